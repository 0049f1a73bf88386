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
    nominal,
    series_in,
)
from doseswitch.reports.section import Section
from doseswitch.reports.tables.tabular import TableLine, Tabular
from doseswitch.reports.text import words
from doseswitch.reports.text.prose import in_prose
from doseswitch.stats.rounding import round_step

# In pixels.
_WIDTH = 380
_HEIGHT = 300
_LETTER_WIDTH = 7.5
_LINE_HEIGHT = 15

_POINTS_PER_CONTOUR = 60
_COLOURS = {"Estimate could be 0": VERMILION, "Interval could reach 0": ORANGE, "Benchmark": BLUE, "Scenario": GREEN}
_TEMPLATE = """\
{% from "parts.html" import figure, tabular %}
<h3>An omitted covariate</h3>
<p>Suppose that a covariate is in no model. It would explain a share R of the residual variance of the source arm's
outcome model, and weighting for it would cut the effective sample size by a share r. Then the bias is at most
{{ wording.figure(reported.scale) }} × √(R × r / (1 − r)){{ wording.effect_unit }},
if the selection model is otherwise right.</p>
<p>{{ section.verdict() }}</p>
{{ figure(drawings, "omitted_covariate", "Grey lines are marked with their bound. The table names every benchmark.") }}
{% if reported.benchmarks or reported.scenarios %}{{ tabular(section.table()) }}{% endif %}
"""


class OmittedCovariateSection(Section[OmittedCovariate]):
    """How strong an omitted covariate would have to be to explain the effect away."""

    template = _TEMPLATE

    def method(self) -> str:
        """Where the bound comes from."""
        return (
            "The bias from an omitted covariate was bounded after Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis, "
            "“Long Story Short”, with the observed covariates as benchmarks."
        )

    def verdict(self) -> str:
        """The robustness values, and how the observed covariates compare with them."""
        reported = self.reported
        if reported.robustness_value is None:
            return in_prose(reported.absent["robustness_value"])
        text = f"The robustness value is {words.percent(reported.robustness_value)}: with R and r both at that, "
        text += "the bound equals the estimate's size."
        if reported.interval_robustness_value:
            text += f" At {words.percent(reported.interval_robustness_value)}, the interval could reach 0."
        else:
            text += " The interval already holds 0."
        return " ".join([text, *self._against_benchmarks()])

    def _against_benchmarks(self) -> Iterator[str]:
        benchmarks = self.reported.benchmarks
        biases = [
            (self.names.column(benchmark.covariate), benchmark.bias)
            for benchmark in benchmarks
            if benchmark.bias is not None
        ]
        size = abs(self.primary.estimate)
        reaching_estimate = [name for name, bias in biases if bias >= size]
        if reaching_estimate:
            yield f"A covariate as strong as {' or '.join(reaching_estimate)} could account for the whole estimate."
        elif biases and len(biases) == len(benchmarks):
            yield "No covariate as strong as one of those in the table could account for the whole estimate."
        margin = self.primary.ci.distance_to_zero
        reaching_interval = [name for name, bias in biases if margin and margin <= bias < size]
        if reaching_interval:
            yield f"One as strong as {' or '.join(reaching_interval)} could take the interval to 0."

    def summary(self) -> Iterator[str]:
        """The table and the verdict."""
        yield from self.table().as_text()
        yield words.paragraph(self.verdict())

    def table(self) -> Tabular:
        """The bound on the bias for each benchmark and each scenario."""
        lines = []
        notes = ["The last column holds no sampling error."]
        for benchmark in self.reported.benchmarks:
            name = self.names.column(benchmark.covariate)
            label = f"As strong as {name}"
            lines.append(self._line(label, benchmark.outcome_share, benchmark.weight_share, benchmark.bias))
            if benchmark.bias is None:
                notes.append(f"{name}: {in_prose(benchmark.absent['bias'])}")
        for number, scenario in enumerate(self.reported.scenarios, 1):
            lines.append(self._line(f"Scenario {number}", scenario.outcome_share, scenario.weight_share, scenario.bias))
        head = ["Omitted covariate", "R", "r", "Bias at most", "Estimate ± bound"]
        return Tabular(f"Bounds on the bias from an omitted covariate{self.wording.in_units}", head, lines, notes)

    def _line(
        self, label: str, outcome_share: float | None, weight_share: float | None, bias: float | None
    ) -> TableLine:
        estimate = self.primary.estimate
        scale = self.primary.std_error
        span = words.NONE
        if bias is not None:
            span = f"{self.wording.figure(estimate - bias, scale)} to {self.wording.figure(estimate + bias, scale)}"
        cells = [words.percent(outcome_share), words.percent(weight_share), self.wording.figure(bias, scale), span]
        return TableLine(label, cells)

    def plots(self) -> dict[str, Callable[[], Spec]]:
        """The contours of the bound, unless it is 0 everywhere."""
        return {"omitted_covariate": self._contours} if self.reported.scale else {}

    def _benchmark_rows(self) -> list[Row]:
        """The strongest come first, since they have the first claim to room for their names."""
        strongest_first = sorted(self.reported.benchmarks, key=lambda benchmark: -(benchmark.bias or 0))
        return [
            {
                "r": benchmark.weight_share,
                "R": benchmark.outcome_share,
                "series": "Benchmark",
                "label": words.shortened(self.names.column(benchmark.covariate), 20),
            }
            for benchmark in strongest_first
            if benchmark.bias is not None
        ]

    def _axis_end(self, points: list[Row], share: str) -> float:
        """The axis of "r" or "R" ends a little beyond every point and the robustness value."""
        largest = max(0.02, self.reported.robustness_value or 0, *(point[share] for point in points))
        return min(1.0, 1.4 * largest)

    def _contours(self) -> Spec:
        scale = self.reported.scale
        benchmarks = self._benchmark_rows()
        scenarios: list[Row] = [
            {"r": scenario.weight_share, "R": scenario.outcome_share, "series": "Scenario"}
            for scenario in self.reported.scenarios
        ]
        right = self._axis_end(benchmarks + scenarios, "r")
        top = self._axis_end(benchmarks + scenarios, "R")

        # Coloured contours mark the biases that change the conclusion, and grey ones mark round numbers.
        tipping_biases = {
            "Estimate could be 0": abs(self.primary.estimate),
            "Interval could reach 0": self.primary.ci.distance_to_zero,
        }
        coloured = []
        for name, bias in tipping_biases.items():
            coloured += [row | {"series": name} for row in _contour(bias / scale, right, top)]
        grey = []
        grey_labels = []
        for bias in _round_biases(scale, right, top):
            contour = _contour(bias / scale, right, top)
            grey += [row | {"bias": bias} for row in contour]
            if contour:
                grey_labels.append(contour[0] | {"label": f"{100 * bias if self.request.outcome.is_risk else bias:g}"})

        colour = series_in(coloured + benchmarks + scenarios, _COLOURS)
        x = axis("r", "r: the cut in the effective sample size", scale=_from_zero(right), format="~%", grid=False)
        y = axis("R", "R: the share of the residual variance", scale=_from_zero(top), format="~%", grid=False)
        grey_label_style = {"color": GREY, "baseline": "bottom", "dy": -3, "fontSize": 11}
        scenario_style = {"shape": "diamond", "filled": True, "size": 80, "opacity": 1}
        name_style = {"align": "left", "dx": 7, "dy": -7, "fontSize": 12}
        layers = [
            layer(grey, "line", {"color": "#c8c8c8", "strokeWidth": 1}, detail=along("bias"), x=x, y=y),
            layer(grey_labels, "text", grey_label_style, text=nominal("label"), x=x, y=y),
            layer(coloured, "line", {}, color=colour, x=x, y=y),
            layer(scenarios, "point", scenario_style, color=colour, x=x, y=y),
            layer(benchmarks, "circle", {"size": 70, "opacity": 1}, color=colour, x=x, y=y),
            layer(_with_room(benchmarks, right, top), "text", name_style, text=nominal("label"), x=x, y=y),
        ]
        description = "The bound on the bias, by the omitted covariate's strength."
        return chart(description, layers, width=_WIDTH, height=_HEIGHT)


def _from_zero(end: float) -> Spec:
    return {"domain": [0, end], "nice": False}


def _contour(size: float, right: float, top: float) -> list[Row]:
    """The points at which √(R · r / (1 − r)) is `size`, from the plot's top edge to its right one."""
    start = size**2 / (top + size**2)
    if not 0 < start < right:
        return []
    # The points are closer together where the contour is steep.
    shares = (start * (right / start) ** (place / _POINTS_PER_CONTOUR) for place in range(_POINTS_PER_CONTOUR + 1))
    return [{"r": share, "R": min(top, size**2 * (1 - share) / share)} for share in shares]


def _round_biases(scale: float, right: float, top: float) -> list[float]:
    """A few round biases, whose contours meet the top edge far enough apart to be labelled there."""
    edge = min(right, 0.8)
    most = scale * math.sqrt(top * edge / (1 - edge))
    step = round_step(most / 6)
    biases = [float(f"{place * step:.2g}") for place in range(1, 7)]
    return [bias for bias in biases if bias < most]


def _with_room(benchmarks: list[Row], right: float, top: float) -> Iterator[Row]:
    """The benchmarks whose names would run neither into an earlier one's, nor into the labels along the top."""
    # The start, the end and the height of each line of text, in pixels.
    taken = [(0.0, math.inf, _HEIGHT + 2.0)]
    for row in benchmarks:
        start = row["r"] / right * _WIDTH
        end = start + _LETTER_WIDTH * (len(row["label"]) + 1)
        height = row["R"] / top * _HEIGHT
        is_clear = all(
            end < other_start or other_end < start or abs(height - other_height) > _LINE_HEIGHT
            for other_start, other_end, other_height in taken
        )
        if is_clear:
            taken.append((start, end, height))
            yield row
