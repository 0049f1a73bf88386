"""The forest plot."""

from collections.abc import Iterator, Sequence
from typing import Any

from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.result.whole import AnalysisResult
from doseswitch.reports import words
from doseswitch.reports.addons import sections_of
from doseswitch.reports.marks import (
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
from doseswitch.reports.statements import effect_title

_WIDTH = 210


def forest(request: AnalysisRequest, result: AnalysisResult) -> Spec:
    sections = sections_of(request, result)
    rows = [{"place": place, **row} for place, row in enumerate(_rows(request, result, sections))]
    count, drawn = len(rows), [row for row in rows if "estimate" in row]
    y = in_rows(count)
    legend = [line for section in sections for text in section.forest_legend() for line in words.wrapped(text, 80)]
    size = {"condition": {"test": "datum.primary", "value": 190}, "value": 55}
    x = axis("lower", effect_title(request), 36, tickCount=4, grid=False)
    return chart(
        "Each estimate with its confidence interval. The big square is the primary analysis.",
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
        **({"title": {"text": legend, "orient": "bottom", "fontSize": 12, "offset": 12}} if legend else {}),
    )


def _rows(request: AnalysisRequest, result: AnalysisResult, sections: Sequence[Section[Any]]) -> Iterator[Row]:
    scale = result.estimates[request.estimators[0]].std_error

    def row(entry: ForestRow) -> Row:
        found, start = entry.found, {"label": entry.label, "heading": False, "primary": entry.primary}
        if found is None or found.estimate is None or found.ci is None:
            return start | {"figures": entry.why.replace("_", " ")}
        figures = f"{words.number(found.estimate, scale)} ({words.interval(found.ci, scale)})"
        return start | {
            "estimate": found.estimate,
            "lower": found.ci.lower,
            "upper": found.ci.upper,
            "figures": figures,
        }

    yield {
        "label": "Estimator",
        "figures": f"Estimate ({words.level(request.inference.level)} interval)",
        "heading": True,
    }
    for name in request.estimators:
        why = result.unavailable[name].code if name in result.unavailable else ""
        yield row(ForestRow(words.ESTIMATORS[name], result.estimates.get(name), name == request.estimators[0], why))
    for section in sorted(sections, key=lambda section: bool(section.forest_heading)):
        if section.forest_heading:
            yield {"label": section.forest_heading, "figures": "", "heading": True}
        yield from map(row, section.forest_rows())
