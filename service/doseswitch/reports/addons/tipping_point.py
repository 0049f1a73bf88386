"""The tipping point, and its curve."""

from collections.abc import Callable, Iterator

from doseswitch.analysis.addons.tipping_point import TippingPoint
from doseswitch.reports.plots.marks import BLUE, GREY, VERMILION, Spec, along, axis, chart, layer, line_at, series
from doseswitch.reports.section import Section
from doseswitch.reports.text import words

_TEMPLATE = """\
{% from "parts.html" import figure %}
{% set scale, source = first.components.difference.std_error, names.arms[1] %}
<h3>Tipping point</h3>
<p>The data are compatible with no effect if the true figure on {{ source }} differs from the transported one by
{{ own.null_compatible_shifts|interval(scale) }}. The estimate is 0 at {{ own.shift_to_zero|number(scale) }}.</p>
{{ figure(figures, "tipping_point") }}
"""


class TippingPointSection(Section[TippingPoint]):
    template = _TEMPLATE

    def method(self) -> str:
        return "A tipping-point analysis shifted the transported mean."

    def summary(self) -> Iterator[str]:
        yield f"Shifts compatible with no effect: {words.interval(self.own.null_compatible_shifts)}"

    def plots(self) -> dict[str, Callable[[], Spec]]:
        return {"tipping_point": self._curve}

    def _curve(self) -> Spec:
        tipping, placebo = self.own, self.result.sensitivity.placebo
        curve = [
            {
                "shift": p.shift,
                "estimate": p.estimate,
                "lower": p.ci.lower,
                "upper": p.ci.upper,
                "series": "Estimate and interval",
            }
            for p in tipping.curve
        ]
        edges = (tipping.null_compatible_shifts.lower, tipping.null_compatible_shifts.upper)
        marks = [{"shift": edge, "series": "Tipping points"} for edge in edges]
        marks += [{"shift": placebo.gap.estimate, "series": "Placebo gap"}] if placebo else []
        colour = series(
            {"Estimate and interval": BLUE, "Tipping points": GREY} | ({"Placebo gap": VERMILION} if placebo else {})
        )
        x = axis(
            "shift",
            f"δ: how far the true mean on {words.shortened(self.names.arms[1], 60)} is above the transported",
        )
        dashes = {"condition": {"test": "datum.series == 'Placebo gap'", "value": [1, 0]}, "value": [5, 4]}
        band = {"y": axis("lower", "Effect"), "y2": {"field": "upper"}}
        return chart(
            "The estimate and its interval, if transportability is off by δ.",
            [
                layer(curve, "area" if len(curve) > 1 else "rule", {"color": BLUE, "opacity": 0.2}, x=x, **band),
                layer(curve, "line", {"point": len(curve) < 10}, x=along("shift"), y=along("estimate"), color=colour),
                line_at("y", 0),
                layer(marks, "rule", {"strokeWidth": 2}, x=along("shift"), color=colour, strokeDash=dashes),
            ],
        )
