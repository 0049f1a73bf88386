"""The tipping point, and its curve."""

from collections.abc import Callable, Iterator

from doseswitch.analysis.addons.tipping_point import TippingPoint
from doseswitch.reports.plots.marks import BLUE, GREY, VERMILION, Spec, along, axis, chart, layer, line_at, series
from doseswitch.reports.section import Section
from doseswitch.reports.text import words

_TEMPLATE = """\
{% from "parts.html" import figure %}
{% set scale = primary.components.difference.std_error %}
{% set source = names.arms[1] %}
{% set compatible = wording.limits(reported.null_compatible_shifts, scale) ~ wording.effect_unit %}
<h3>Tipping point</h3>
<p>The data are compatible with no effect if the true figure on {{ source }} differs from the transported one by
{{ compatible }}. The estimate is 0 at {{ wording.figure(reported.shift_to_zero, scale) }}.</p>
{{ figure(drawings, "tipping_point") }}
"""


class TippingPointSection(Section[TippingPoint]):
    """How far the transported mean would have to be off for the conclusion to change."""

    template = _TEMPLATE

    def method(self) -> str:
        """What was shifted."""
        return "A tipping-point analysis shifted the transported mean."

    def summary(self) -> Iterator[str]:
        """The range of shifts under which the data are compatible with no effect."""
        yield f"Shifts compatible with no effect: {words.interval(self.reported.null_compatible_shifts)}"

    def plots(self) -> dict[str, Callable[[], Spec]]:
        """The estimate and its interval against the shift."""
        return {"tipping_point": self._curve}

    def _curve(self) -> Spec:
        curve = [
            {
                "shift": point.shift,
                "estimate": point.estimate,
                "lower": point.ci.lower,
                "upper": point.ci.upper,
                "series": "Estimate and interval",
            }
            for point in self.reported.curve
        ]
        compatible = self.reported.null_compatible_shifts
        marks = [{"shift": edge, "series": "Tipping points"} for edge in (compatible.lower, compatible.upper)]
        colours = {"Estimate and interval": BLUE, "Tipping points": GREY}
        # The placebo gap shows how large a shift is plausible.
        placebo = self.result.sensitivity.placebo
        if placebo:
            marks.append({"shift": placebo.gap.estimate, "series": "Placebo gap"})
            colours["Placebo gap"] = VERMILION

        colour = series(colours)
        source = words.shortened(self.names.arms[1], 60)
        unit = words.shortened(self.wording.in_units, 30)
        x = axis("shift", f"δ: how far the true mean on {source} is above the transported{unit}", **self.wording.ticks)
        dashes = {"condition": {"test": "datum.series == 'Placebo gap'", "value": [1, 0]}, "value": [5, 4]}
        band = {"y": axis("lower", f"Effect{unit}", **self.wording.ticks), "y2": {"field": "upper"}}
        band_mark = "area" if len(curve) > 1 else "rule"
        layers = [
            layer(curve, band_mark, {"color": BLUE, "opacity": 0.2}, x=x, **band),
            layer(curve, "line", {"point": len(curve) < 10}, x=along("shift"), y=along("estimate"), color=colour),
            line_at("y", 0),
            layer(marks, "rule", {"strokeWidth": 2}, x=along("shift"), color=colour, strokeDash=dashes),
        ]
        return chart("The estimate and its interval, if transportability is off by δ.", layers)
