"""Forest plots: a line for each estimate, with its label on the left and its figures on the right."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.result.estimates import EffectEstimate
from doseswitch.analysis.result.whole import AnalysisResult
from doseswitch.reports.outcomes.base import OutcomeWording
from doseswitch.reports.plots.marks import (
    BLUE,
    GREY,
    ROW_HEIGHT,
    Row,
    Spec,
    along,
    axis,
    captions,
    chart,
    in_rows,
    layer,
    line_at,
)
from doseswitch.reports.section import ForestRow, Section
from doseswitch.reports.text import words

_WIDTH = 210


@dataclass(frozen=True)
class ForestHeading:
    """A bold line above a group of estimates. `figures` stands in the column on the right."""

    label: str
    figures: str = ""


def main_forest(wording: OutcomeWording, result: AnalysisResult, sections: Sequence[Section[Any]]) -> Spec:
    """The forest plot of every estimator, and of what the sections set beside them."""
    request = wording.request
    return forest_plot(
        description="Each estimate with its confidence interval. The big square is the primary analysis.",
        heading="Estimator",
        entries=list(_main_entries(request, result, sections)),
        legend=[text for section in sections for text in section.forest_legend()],
        wording=wording,
        primary=result.estimates[request.estimators[0]],
    )


def forest_plot(
    description: str,
    heading: str,
    entries: Sequence[ForestRow | ForestHeading],
    legend: Sequence[str],
    wording: OutcomeWording,
    primary: EffectEstimate,
) -> Spec:
    """A forest plot with `heading` above its labels and `legend` below. `primary` sets the level and the digits."""
    entries = [ForestHeading(heading, f"Estimate ({words.interval_head(primary.ci)})"), *entries]
    rows = [{"place": place, **_row(entry, wording, primary.std_error)} for place, entry in enumerate(entries)]
    estimates = [row for row in rows if "estimate" in row]

    x = axis("lower", wording.effect_title, 36, tickCount=4, grid=False, **wording.ticks)
    y = in_rows(len(rows))
    size = {"condition": {"test": "datum.primary", "value": 190}, "value": 55}
    layers = [
        line_at("x", 0, colour=GREY),
        layer(estimates, "rule", {"color": BLUE, "strokeWidth": 2}, x=x, x2={"field": "upper"}, y=y),
        layer(estimates, "square", {"color": BLUE, "opacity": 1}, x=along("estimate"), y=y, size=size),
    ]
    plain = [row for row in rows if not row["heading"]]
    bold = [row for row in rows if row["heading"]]
    for field, distance in (("label", -12), ("figures", _WIDTH + 12)):
        layers.append(captions(plain, field, distance, len(rows), fontWeight=400))
        layers.append(captions(bold, field, distance, len(rows), fontWeight=700))

    spec = chart(description, layers, width=_WIDTH, height=ROW_HEIGHT * len(rows))
    legend_lines = [line for text in legend for line in words.wrapped(text, 80)]
    if legend_lines:
        spec["title"] = {"text": legend_lines, "orient": "bottom", "fontSize": 12, "offset": 12}
    return spec


def _row(entry: ForestRow | ForestHeading, wording: OutcomeWording, scale: float) -> Row:
    if isinstance(entry, ForestHeading):
        return {"label": entry.label, "figures": entry.figures, "heading": True}
    row = {"label": entry.label, "heading": False, "primary": entry.primary}
    estimated = entry.estimated
    if estimated is None or estimated.estimate is None or estimated.ci is None:
        return row | {"figures": entry.error_code.replace("_", " ")}
    return row | {
        "estimate": estimated.estimate,
        "lower": estimated.ci.lower,
        "upper": estimated.ci.upper,
        "figures": f"{wording.figure(estimated.estimate, scale)} ({wording.limits(estimated.ci, scale)})",
    }


def _main_entries(
    request: AnalysisRequest, result: AnalysisResult, sections: Sequence[Section[Any]]
) -> Iterator[ForestRow | ForestHeading]:
    # The result has doubly_robust beside an extension, even if the request did not list it.
    for name in dict.fromkeys([*request.estimators, *result.estimates]):
        is_primary = name == request.estimators[0]
        error_code = result.unavailable[name].code if name in result.unavailable else ""
        yield ForestRow(words.ESTIMATORS[name], result.estimates.get(name), is_primary, error_code)
    # Rows that have no heading come first, or they would seem to belong under another section's.
    for section in sorted(sections, key=lambda section: bool(section.forest_heading)):
        if section.forest_heading:
            yield ForestHeading(section.forest_heading)
        yield from section.forest_rows()
