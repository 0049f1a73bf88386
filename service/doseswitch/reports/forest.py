"""The forest plot."""

from collections.abc import Iterator

from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.result.estimates import Quantity
from doseswitch.analysis.result.sensitivity import GridCell
from doseswitch.analysis.result.whole import AnalysisResult
from doseswitch.reports import words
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
from doseswitch.reports.statements import effect_title

_WIDTH = 210
_SYMBOLS = {"target_outcome": "h", "source_outcome": "m", "selection": "π"}


def grid_key(cells: list[GridCell]) -> dict[str, dict[str, str]]:
    """For each model that varies over the grid, a short name for each of its formulas."""
    formulas = {model: list(dict.fromkeys(getattr(cell, model) or "" for cell in cells)) for model in _SYMBOLS}
    varying = {model: texts for model, texts in formulas.items() if len(texts) > 1} or {
        "source_outcome": formulas["source_outcome"]
    }
    return {
        model: {text: f"{_SYMBOLS[model]}{n}" for n, text in enumerate(texts, 1)} for model, texts in varying.items()
    }


def cell_name(cell: GridCell, key: dict[str, dict[str, str]]) -> str:
    return " ".join(names[getattr(cell, model) or ""] for model, names in key.items())


def forest(request: AnalysisRequest, result: AnalysisResult) -> Spec:
    rows = [{"place": place, **row} for place, row in enumerate(_rows(request, result))]
    count, drawn = len(rows), [row for row in rows if "estimate" in row]
    y, key = in_rows(count), grid_key(result.sensitivity.models) if result.sensitivity.models else {}
    legend = [
        line
        for names in key.values()
        for text, name in names.items()
        for line in words.wrapped(f"{name}: {words.shortened(text, 400)}", 80)
    ]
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


def _rows(request: AnalysisRequest, result: AnalysisResult) -> Iterator[Row]:
    scale = result.estimates[request.estimators[0]].std_error

    def row(label: str, found: Quantity | GridCell | None, *, primary: bool = False, why: str = "") -> Row:
        start = {"label": label, "heading": False, "primary": primary}
        if found is None or found.estimate is None or found.ci is None:
            return start | {"figures": why.replace("_", " ")}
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
        yield row(words.ESTIMATORS[name], result.estimates.get(name), primary=name == request.estimators[0], why=why)
    if placebo := result.sensitivity.placebo:
        yield row("Placebo-anchored", placebo.anchored)
    if cells := result.sensitivity.models:
        yield {"label": "Working models", "figures": "", "heading": True}
        key = grid_key(cells)
        for cell in cells:
            yield row(cell_name(cell, key), cell, primary=cell.primary, why=cell.error.code if cell.error else "")
