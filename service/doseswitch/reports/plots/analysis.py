"""The plots of an analysis."""

from collections.abc import Callable
from functools import partial

from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.result.diagnostics import CovariateBalance, InfluentialRow, Overlap, WeightSummary
from doseswitch.analysis.result.estimates import EffectEstimate, Histogram
from doseswitch.analysis.result.whole import AnalysisResult
from doseswitch.analysis.thresholds import IMBALANCE
from doseswitch.reports.addons import sections_of
from doseswitch.reports.outcomes.base import OutcomeWording
from doseswitch.reports.outcomes.catalogue import wording_of
from doseswitch.reports.plots.curves import curve_plots
from doseswitch.reports.plots.forest import main_forest
from doseswitch.reports.plots.marks import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    ROW_HEIGHT,
    VERMILION,
    WIDTH,
    Row,
    Spec,
    along,
    axis,
    captions,
    chart,
    in_rows,
    layer,
    line_at,
    series,
    series_in,
)
from doseswitch.reports.text import words
from doseswitch.reports.text.names import DisplayNames

MOST_BALANCE_ROWS = 40
_BAR = {"stroke": "white", "strokeWidth": 0.5}
# Beside a bar of more patients than this, a lone large weight, which is what matters, would have no height.
_TALLEST_LINEAR_BAR = 200
_GROUP_COLOURS = {
    "Target arm": BLUE,
    "Source arm": ORANGE,
    "Target trial, other arm": GREEN,
    "Source trial, other arm": GREY,
}


def analysis_plots(
    request: AnalysisRequest, result: AnalysisResult, *, row_numbers: bool = True
) -> dict[str, Callable[[], Spec]]:
    """What makes each plot that this result has, by name. Without `row_numbers`, no plot names a row of the data."""
    diagnostics = result.diagnostics
    primary = result.estimates[request.estimators[0]]
    wording = wording_of(request, result)
    names = wording.names
    sections = sections_of(wording, result)

    plots: dict[str, Callable[[], Spec]] = {"forest": partial(main_forest, wording, result, sections)}
    if diagnostics.overlap:
        plots["overlap"] = partial(_overlap, names, diagnostics.overlap)
    if any(row.before is not None for row in diagnostics.balance):
        plots["balance"] = partial(_balance, names, diagnostics.balance)
    if diagnostics.weights:
        plots["weights"] = partial(_weights, diagnostics.weights)
    if diagnostics.influential:
        plots["influence"] = partial(_influence, wording, diagnostics.influential, row_numbers=row_numbers)
    for name in plots.keys() - {"forest"}:
        plots[name] = _marked(plots[name], result)
    for section in sections:
        plots |= section.plots()
    if primary.bootstrap and primary.bootstrap.histogram:
        plots["bootstrap"] = partial(_bootstrap, wording, primary)
    return plots | {name: _marked(make, result) for name, make in curve_plots(names, result).items()}


def _marked(make: Callable[[], Spec], result: AnalysisResult) -> Callable[[], Spec]:
    """What makes the same diagnostic plot, whose description names its copy if the result is pooled."""
    imputation = result.differing_copies
    if imputation is None:
        return make

    def make_marked() -> Spec:
        spec = make()
        return spec | {"description": f"{spec['description']} It shows imputed copy {imputation.diagnostics_copy}."}

    return make_marked


def _overlap(names: DisplayNames, overlap: Overlap) -> Spec:
    """The two trials' histograms of the selection probability: the target's upwards, and the source's downwards."""
    rows = []
    for name, trial, sign in (("Target trial", overlap.target, 1), ("Source trial", overlap.source, -1)):
        if not trial:
            continue
        bins = len(trial.histogram)
        for place, patients in enumerate(trial.histogram):
            share = sign * patients / trial.n
            rows.append({"series": name, "from": place / bins, "to": (place + 1) / bins, "share": share})
    title = f"Probability of being in the target trial, {words.shortened(names.trials[0], 60)}"
    encoding = {
        "x": axis("from", title, scale={"domain": [0, 1]}),
        "x2": {"field": "to"},
        "y": axis("share", "Share of the trial's patients", labelExpr="format(abs(datum.value), '.0%')"),
        "y2": {"datum": 0},
        "color": series({"Target trial": BLUE, "Source trial": ORANGE}),
    }
    layers = [layer(rows, "rect", _BAR, **encoding), line_at("y", 0)]
    return chart("The target and the source patients' selection probabilities, mirrored.", layers)


def _balance(names: DisplayNames, balance: list[CovariateBalance]) -> Spec:
    """A Love plot, with the largest differences at the top."""
    known = [row for row in balance if row.before is not None]
    shown = sorted(known, key=_largest_difference, reverse=True)[:MOST_BALANCE_ROWS]
    colours = {"Before weighting": ORANGE, "After weighting": BLUE}
    labels = []
    points = []
    for place, row in enumerate(shown):
        label = {"place": place, "label": _covariate_name(names.term(row.covariate), row.level)}
        labels.append(label)
        for stage, difference in zip(colours, (row.before, row.after), strict=True):
            if difference is not None:
                points.append({**label, "series": stage, "difference": difference})

    x = axis("difference", "Standardised difference: target trial minus source arm", 44)
    y = in_rows(len(shown))
    shape = {**series(colours), "scale": {"domain": list(colours), "range": ["diamond", "circle"]}}
    point_style = {"filled": True, "size": 70, "opacity": 0.9}
    layers = [
        layer(labels, "rule", {"color": "#ececec"}, y=y),
        line_at("x", 0),
        line_at("x", -IMBALANCE, IMBALANCE, colour=GREY, dashed=True),
        layer(points, "point", point_style, x=x, y=y, color=series(colours), shape=shape),
        captions(labels, "label", -10, len(shown)),
    ]
    spec = chart("Standardised differences before and after weighting.", layers, width=280, height=20 * len(shown))
    if len(shown) < len(known):
        spec["title"] = f"The largest {len(shown)} of {len(known)}"
    return spec


def _largest_difference(row: CovariateBalance) -> float:
    return max(abs(row.before or 0), abs(row.after or 0))


def _covariate_name(covariate: str, level: str | None) -> str:
    """At most 36 characters, which the covariate and any level share."""
    if level is None:
        return words.shortened(covariate, 36)
    covariate = words.shortened(covariate, max(14, 34 - len(level)))
    return f"{covariate}: {words.shortened(level, 34 - len(covariate))}"


def _bars(histogram: Histogram, x: Spec, y: Spec) -> Spec:
    """A histogram's layer. Its rows have the fields `from`, `to` and `count`."""
    bins = zip(histogram.edges, histogram.edges[1:], histogram.counts, strict=False)
    rows = [{"from": low, "to": high, "count": count} for low, high, count in bins if count]
    return layer(rows, "rect", {"color": BLUE, **_BAR}, x=x, x2={"field": "to"}, y=y, y2={"datum": 0})


def _weights(weights: WeightSummary) -> Spec:
    patients = weights.patients
    x = axis("from", "Weight in the source arm", scale={"zero": True})
    if max(weights.histogram.counts) > _TALLEST_LINEAR_BAR:
        ticks = [0, *(10**power for power in range(len(str(patients))))]
        y = axis("count", "Patients, on a log scale", scale={"type": "symlog", "zero": True}, values=ticks, format=",d")
    else:
        y = axis("count", "Patients", scale={"zero": True}, tickMinStep=1)
    title = f"Effective sample size {weights.effective_sample_size:,.1f}, of {patients:,} patients"
    return chart("The source arm's weights.", [_bars(weights.histogram, x, y)], title=title)


def _influence(wording: OutcomeWording, influential: list[InfluentialRow], *, row_numbers: bool) -> Spec:
    rows = [
        {
            "place": place,
            "label": f"Row {row.row}" if row_numbers else f"Rank {place + 1}",
            "series": row.group.replace("_trial", " trial, other arm").replace("_", " ").capitalize(),
            "influence": row.influence,
            "share": f"{words.percent(row.variance_share)} of the variance",
        }
        for place, row in enumerate(influential)
    ]
    count = len(rows)
    colour = series_in(rows, _GROUP_COLOURS)
    title = f"About how far the estimate would fall without the row{words.shortened(wording.in_units, 30)}"
    x = axis("influence", title, 44, scale={"zero": True}, **wording.ticks)
    layers = [
        layer(rows, "rule", {"strokeWidth": 12}, x=x, x2={"datum": 0}, y=in_rows(count), color=colour),
        line_at("x", 0),
        captions(rows, "label", -10, count),
        captions(rows, "share", 290, count, color=GREY),
    ]
    return chart("The rows that move the estimate most.", layers, width=280, height=ROW_HEIGHT * count)


def _bootstrap(wording: OutcomeWording, primary: EffectEstimate) -> Spec:
    """The histogram of the replicates, with each kind of interval as a line above it."""
    bootstrap = primary.bootstrap
    assert bootstrap is not None
    histogram = bootstrap.histogram
    assert histogram is not None

    intervals = {"Wald": primary.ci, "Percentile": bootstrap.percentile, "BCa": bootstrap.bca}
    tallest_bar = max(histogram.counts)
    rows: list[Row] = [
        {
            "lower": limits.lower,
            "upper": limits.upper,
            "count": tallest_bar * (1.36 - 0.12 * place),
            "label": name,
            "figures": f"{name}: {wording.limits(limits, primary.std_error)}",
        }
        for place, (name, limits) in enumerate(intervals.items())
        if limits
    ]
    x = axis("from", wording.effect_title, 48, grid=False, **wording.ticks)
    y = axis("count", "Replicates", scale={"zero": True}, grid=False)
    height = along("count")
    layers = [
        _bars(histogram, x, y),
        layer(rows, "rule", {"color": INK, "strokeWidth": 2}, x=along("lower"), x2={"field": "upper"}, y=height),
        layer(rows, "text", {"align": "left"}, x={"value": WIDTH - 92}, y=height, text={"field": "figures"}),
        line_at("x", primary.estimate, colour=VERMILION, dashed=True),
    ]
    outside = f", {histogram.outside:,} beyond the plot" if histogram.outside else ""
    title = f"{bootstrap.succeeded:,} replicates{outside}; the dashed line is the estimate"
    return chart("The bootstrap's replicates, with the intervals.", layers, width=WIDTH - 100, title=title)
