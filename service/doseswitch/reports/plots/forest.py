"""Forest plots."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.result.estimates import EffectEstimate
from doseswitch.analysis.result.whole import AnalysisResult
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
from doseswitch.reports.text.names import Names

_WIDTH = 210


@dataclass(frozen=True)
class ForestHeading:
    label: str
    figures: str = ""


def forest(request: AnalysisRequest, result: AnalysisResult, sections: Sequence[Section[Any]]) -> Spec:
    """Of every estimator, and of what the add-ons set beside them."""
    return forest_plot(
        "Each estimate with its confidence interval. The big square is the primary analysis.",
        "Estimator",
        list(_entries(request, result, sections)),
        [text for section in sections for text in section.forest_legend()],
        Names.of(request, result),
        result.estimates[request.estimators[0]],
    )


def forest_plot(
    description: str,
    heading: str,
    entries: Sequence[ForestRow | ForestHeading],
    legend: Sequence[str],
    names: Names,
    first: EffectEstimate,
) -> Spec:
    entries = [ForestHeading(heading, f"Estimate ({words.interval_head(first.ci)})"), *entries]
    rows = [{"place": place, **_row(entry, first.std_error)} for place, entry in enumerate(entries)]
    count, drawn = len(rows), [row for row in rows if "estimate" in row]
    y, lines = in_rows(count), [line for text in legend for line in words.wrapped(text, 80)]
    size = {"condition": {"test": "datum.primary", "value": 190}, "value": 55}
    x = axis("lower", names.effect_title, 36, tickCount=4, grid=False)
    return chart(
        description,
        [
            line_at("x", 0, colour=GREY),
            layer(drawn, "rule", {"color": BLUE, "strokeWidth": 2}, x=x, x2={"field": "upper"}, y=y),
            layer(drawn, "square", {"color": BLUE, "opacity": 1}, x=along("estimate"), y=y, size=size),
            *(
                captions(
                    [row for row in rows if row["heading"] == bold], field, at, count, fontWeight=700 if bold else 400
                )
                for field, at in (("label", -12), ("figures", _WIDTH + 12))
                for bold in (False, True)
            ),
        ],
        width=_WIDTH,
        height=ROW_HEIGHT * count,
        **({"title": {"text": lines, "orient": "bottom", "fontSize": 12, "offset": 12}} if lines else {}),
    )


def _row(entry: ForestRow | ForestHeading, scale: float) -> Row:
    if isinstance(entry, ForestHeading):
        return {"label": entry.label, "figures": entry.figures, "heading": True}
    found, start = entry.found, {"label": entry.label, "heading": False, "primary": entry.primary}
    if found is None or found.estimate is None or found.ci is None:
        return start | {"figures": entry.why.replace("_", " ")}
    figures = f"{words.number(found.estimate, scale)} ({words.interval(found.ci, scale)})"
    return start | {"estimate": found.estimate, "lower": found.ci.lower, "upper": found.ci.upper, "figures": figures}


def _entries(
    request: AnalysisRequest, result: AnalysisResult, sections: Sequence[Section[Any]]
) -> Iterator[ForestRow | ForestHeading]:
    for name in request.estimators:
        why = result.unavailable[name].code if name in result.unavailable else ""
        yield ForestRow(words.ESTIMATORS[name], result.estimates.get(name), name == request.estimators[0], why)
    for section in sorted(sections, key=lambda section: bool(section.forest_heading)):
        if section.forest_heading:
            yield ForestHeading(section.forest_heading)
        yield from section.forest_rows()
