"""An omitted covariate: the bound on its bias, and a map of that bound."""

import math
from collections.abc import Callable, Iterator

from doseswitch.analysis.addons.omitted_covariate import OmittedCovariate
from doseswitch.reports.plots.marks import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    VERMILION,
    Row,
    Spec,
    along,
    axis,
    chart,
    layer,
    series,
)
from doseswitch.reports.section import Section
from doseswitch.reports.tables.tabular import Line, Tabular
from doseswitch.reports.text import words
from doseswitch.stats.rounding import round_step

_WIDTH, _HEIGHT, _LETTER, _LINE = 380, 300, 7.5, 15
_POINTS = 60
_TEMPLATE = """\
{% from "parts.html" import figure, tabular %}
<h3>An omitted covariate</h3>
<p>Suppose that a covariate is in no model. It would explain a share R of the residual variance of the source arm's
outcome model, and weighting for it would cut the effective sample size by a share r. Then the bias is at most
{{ own.scale|number }} × √(R × r / (1 − r)), if the selection model is otherwise right.</p>
<p>{{ section.verdict() }}</p>
{{ figure(figures, "omitted_covariate", "Grey lines are marked with their bound. The table names every benchmark.") }}
{% if own.benchmarks or own.scenarios %}{{ tabular(section.table()) }}{% endif %}
"""


class OmittedCovariateSection(Section[OmittedCovariate]):
    template = _TEMPLATE

    def method(self) -> str:
        return (
            "The bias from an omitted covariate was bounded after Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis, "
            "“Long Story Short”, with the observed covariates as benchmarks."
        )

    def verdict(self) -> str:
        own = self.own
        if own.robustness_value is None:
            return own.absent["robustness_value"]
        text = f"The robustness value is {words.percent(own.robustness_value)}: with R and r both at that, "
        text += "the bound equals the estimate's size."
        if own.interval_robustness_value:
            text += f" At {words.percent(own.interval_robustness_value)}, the interval could reach 0."
        else:
            text += " The interval already holds 0."
        return " ".join([text, *self._against_benchmarks()])

    def _against_benchmarks(self) -> Iterator[str]:
        known = [(self.names.column(own.covariate), own.bias) for own in self.own.benchmarks if own.bias is not None]
        size, margin = abs(self.first.estimate), self.first.ci.distance_to_zero
        if whole := [name for name, bias in known if bias >= size]:
            yield f"A covariate as strong as {' or '.join(whole)} could account for the whole estimate."
        elif known and len(known) == len(self.own.benchmarks):
            yield "No covariate as strong as one of those in the table could account for the whole estimate."
        if part := [name for name, bias in known if margin and margin <= bias < size]:
            yield f"One as strong as {' or '.join(part)} could take the interval to 0."

    def summary(self) -> Iterator[str]:
        yield from self.table().as_text()
        yield words.paragraph(self.verdict())

    def table(self) -> Tabular:
        lines = [
            self._line(
                f"As strong as {self.names.column(own.covariate)}", own.outcome_share, own.weight_share, own.bias
            )
            for own in self.own.benchmarks
        ]
        lines += [
            self._line(f"Scenario {number}", own.outcome_share, own.weight_share, own.bias)
            for number, own in enumerate(self.own.scenarios, 1)
        ]
        head = ["Omitted covariate", "R", "r", "Bias at most", "Estimate ± bound"]
        notes = ["The last column holds no sampling error."]
        notes += [
            f"{self.names.column(own.covariate)}: {own.absent['bias']}"
            for own in self.own.benchmarks
            if own.bias is None
        ]
        return Tabular("Bounds on the bias from an omitted covariate", head, lines, notes)

    def _line(self, label: str, outcome_share: float | None, weight_share: float | None, bias: float | None) -> Line:
        estimate, scale = self.first.estimate, self.first.std_error
        span = words.NONE if bias is None else " to ".join(words.number(estimate + own, scale) for own in (-bias, bias))
        return Line(label, [words.percent(outcome_share), words.percent(weight_share), words.number(bias, scale), span])

    def plots(self) -> dict[str, Callable[[], Spec]]:
        return {"omitted_covariate": self._contours} if self.own.scale else {}

    def _contours(self) -> Spec:
        own = self.own
        benchmarks: list[Row] = [
            {
                "r": b.weight_share,
                "R": b.outcome_share,
                "series": "Benchmark",
                "label": words.shortened(self.names.column(b.covariate), 20),
            }
            for b in sorted(own.benchmarks, key=lambda b: -(b.bias or 0))
            if b.bias is not None
        ]
        scenarios: list[Row] = [
            {"r": s.weight_share, "R": s.outcome_share, "series": "Scenario"} for s in own.scenarios
        ]
        right, top = (
            min(1.0, 1.4 * max(0.02, own.robustness_value or 0, *(row[share] for row in benchmarks + scenarios)))
            for share in "rR"
        )
        tipping = {
            "Estimate could be 0": abs(self.first.estimate),
            "Interval could reach 0": self.first.ci.distance_to_zero,
        }
        marked = [
            row | {"series": name} for name, bias in tipping.items() for row in _contour(bias / own.scale, right, top)
        ]
        plain = {bias: _contour(bias / own.scale, right, top) for bias in _round_biases(own.scale, right, top)}
        ends = [rows[0] | {"label": f"{bias:g}"} for bias, rows in plain.items() if rows]
        palette = {
            "Estimate could be 0": VERMILION,
            "Interval could reach 0": ORANGE,
            "Benchmark": BLUE,
            "Scenario": GREEN,
        }
        shown = {row["series"] for row in marked + benchmarks + scenarios}
        colour = series({name: own for name, own in palette.items() if name in shown})
        x = axis("r", "r: the cut in the effective sample size", scale=_from_zero(right), format="~%", grid=False)
        y = axis("R", "R: the share of the residual variance", scale=_from_zero(top), format="~%", grid=False)
        at, text = {"x": x, "y": y}, {"field": "label", "type": "nominal"}
        grey = [row | {"bias": bias} for bias, rows in plain.items() for row in rows]
        return chart(
            "The bound on the bias, by the omitted covariate's strength.",
            [
                layer(grey, "line", {"color": "#c8c8c8", "strokeWidth": 1}, detail=along("bias"), **at),
                layer(ends, "text", {"color": GREY, "baseline": "bottom", "dy": -3, "fontSize": 11}, text=text, **at),
                layer(marked, "line", {}, color=colour, **at),
                layer(
                    scenarios,
                    "point",
                    {"shape": "diamond", "filled": True, "size": 80, "opacity": 1},
                    color=colour,
                    **at,
                ),
                layer(benchmarks, "circle", {"size": 70, "opacity": 1}, color=colour, **at),
                layer(
                    _with_room(benchmarks, right, top),
                    "text",
                    {"align": "left", "dx": 7, "dy": -7, "fontSize": 12},
                    text=text,
                    **at,
                ),
            ],
            width=_WIDTH,
            height=_HEIGHT,
        )


def _from_zero(end: float) -> Spec:
    return {"domain": [0, end], "nice": False}


def _contour(size: float, right: float, top: float) -> list[Row]:
    """Where √(R · r / (1 − r)) is `size`, from the plot's top edge to its right one."""
    start = size**2 / (top + size**2)
    if not 0 < start < right:
        return []
    # Closer together where it is steep.
    shares = (start * (right / start) ** (place / _POINTS) for place in range(_POINTS + 1))
    return [{"r": share, "R": min(top, size**2 * (1 - share) / share)} for share in shares]


def _round_biases(scale: float, right: float, top: float) -> list[float]:
    """A few, whose contours meet the top edge far enough apart to be labelled there."""
    edge = min(right, 0.8)
    most = scale * math.sqrt(top * edge / (1 - edge))
    step = round_step(most / 6)
    return [bias for place in range(1, 7) if (bias := float(f"{place * step:.2g}")) < most]


def _with_room(benchmarks: list[Row], right: float, top: float) -> Iterator[Row]:
    """Those whose names would not run into an earlier one's, nor into the labels along the top."""
    boxes = [(0.0, math.inf, _HEIGHT + 2.0)]
    for row in benchmarks:
        left, height = row["r"] / right * _WIDTH, row["R"] / top * _HEIGHT
        end = left + _LETTER * (len(row["label"]) + 1)
        if all(end < start or stop < left or abs(height - other) > _LINE for start, stop, other in boxes):
            boxes.append((left, end, height))
            yield row
