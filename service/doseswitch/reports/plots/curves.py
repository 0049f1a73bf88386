"""The curves that a flexible model found, as a panel for each covariate."""

from collections.abc import Callable
from functools import partial

from doseswitch.analysis.result.models import ModelSummary, PenalisedGroup
from doseswitch.analysis.result.whole import AnalysisResult
from doseswitch.reports.plots.marks import BLUE, GREY, Spec, along, axis, chart, layer, line_at
from doseswitch.reports.text import words
from doseswitch.reports.text.names import DisplayNames

MOST_PANELS = 15
_PANELS_IN_A_ROW = 3
_SCALES = {"gaussian": "Outcome", "binomial": "Log odds", "poisson": "Log rate"}


def curve_plots(names: DisplayNames, result: AnalysisResult) -> dict[str, Callable[[], Spec]]:
    """What makes the plot of each flexible model that has a curve, under a name such as `selection_curves`."""
    plots: dict[str, Callable[[], Spec]] = {}
    for model in ("target_outcome", "source_outcome", "selection"):
        summary = getattr(result.models, model)
        if summary and any(group.curve for group in summary.flexible):
            plots[f"{model}_curves"] = partial(_curves, names, summary)
    return plots


def _curves(names: DisplayNames, summary: ModelSummary) -> Spec:
    """The panels share their vertical scale, so that the covariates can be compared."""
    curves = [group for group in summary.flexible if group.curve]
    most_bent = sorted(curves, key=lambda group: -group.effective_df)[:MOST_PANELS]
    scale_title = f"{_SCALES[summary.family]}, centred"
    panels = [
        _panel(names, group, "" if place % _PANELS_IN_A_ROW else scale_title)
        for place, group in enumerate(group for group in curves if group in most_bent)
    ]
    level = words.level(names.request.inference.level)
    frame = chart(f"Each covariate's fitted curve, with its pointwise {level} band.", [])
    spec = {key: value for key, value in frame.items() if key not in ("layer", "width", "height")}
    spec |= {"concat": panels, "columns": _PANELS_IN_A_ROW, "resolve": {"scale": {"y": "shared"}}}
    if len(most_bent) < len(curves):
        spec["title"] = f"The {len(most_bent)} most bent of {len(curves)} curves"
    return spec


def _panel(names: DisplayNames, group: PenalisedGroup, scale_title: str) -> Spec:
    rows = [point.model_dump() for point in group.curve]
    title = words.shortened(names.term(group.term), 50)
    x = axis("value", title, 26, scale={"nice": False}, tickCount=4)
    y = axis("lower", scale_title, tickCount=5)
    layers = [
        layer(rows, "area", {"color": BLUE, "opacity": 0.2}, x=x, y=y, y2={"field": "upper"}),
        line_at("y", 0, colour=GREY, dashed=True),
        layer(rows, "line", {"color": BLUE}, x=along("value"), y=along("estimate")),
    ]
    return {"title": f"{group.effective_df:.1f} df beyond a line", "width": 160, "height": 130, "layer": layers}
