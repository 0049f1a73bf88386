"""The plots of an analysis."""

from collections.abc import Callable
from functools import partial

from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.result.diagnostics import CovariateBalance, InfluentialRow, Overlap, WeightSummary
from doseswitch.analysis.result.estimates import EffectEstimate, Histogram
from doseswitch.analysis.result.whole import AnalysisResult
from doseswitch.analysis.thresholds import IMBALANCE
from doseswitch.reports.addons import sections_of
from doseswitch.reports.plots.forest import forest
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
)
from doseswitch.reports.text import words
from doseswitch.reports.text.names import Names

MOST_BALANCE_ROWS = 40
_BAR = {"stroke": "white", "strokeWidth": 0.5}


def analysis_plots(
    request: AnalysisRequest, result: AnalysisResult, *, row_numbers: bool = True
) -> dict[str, Callable[[], Spec]]:
    """Those that this result has."""
    diagnostics, first = result.diagnostics, result.estimates[request.estimators[0]]
    names, sections = Names.of(request, result), sections_of(request, result)
    plots: dict[str, Callable[[], Spec]] = {"forest": partial(forest, request, result, sections)}
    if diagnostics.overlap:
        plots["overlap"] = partial(_overlap, names, diagnostics.overlap)
    if any(row.before is not None for row in diagnostics.balance):
        plots["balance"] = partial(_balance, names, diagnostics.balance)
    if diagnostics.weights:
        plots["weights"] = partial(_weights, diagnostics.weights)
    if diagnostics.influential:
        plots["influence"] = partial(_influence, diagnostics.influential, row_numbers=row_numbers)
    for section in sections:
        plots |= section.plots()
    if first.bootstrap and first.bootstrap.histogram:
        plots["bootstrap"] = partial(_bootstrap, names, first)
    return plots


def _overlap(names: Names, overlap: Overlap) -> Spec:
    sides = {"Target trial": (overlap.target, 1), "Source trial": (overlap.source, -1)}
    rows = [
        {
            "series": name,
            "from": at / len(side.histogram),
            "to": (at + 1) / len(side.histogram),
            "share": sign * n / side.n,
        }
        for name, (side, sign) in sides.items()
        if side
        for at, n in enumerate(side.histogram)
    ]
    title = f"Probability of being in the target trial, {words.shortened(names.trials[0], 60)}"
    encoding = {
        "x": axis("from", title, scale={"domain": [0, 1]}),
        "x2": {"field": "to"},
        "y": axis("share", "Share of the trial's patients", labelExpr="format(abs(datum.value), '.0%')"),
        "y2": {"datum": 0},
        "color": series({"Target trial": BLUE, "Source trial": ORANGE}),
    }
    return chart(
        "The two trials' selection probabilities, mirrored.", [layer(rows, "rect", _BAR, **encoding), line_at("y", 0)]
    )


def _balance(names: Names, balance: list[CovariateBalance]) -> Spec:
    known = [row for row in balance if row.before is not None]
    shown = sorted(known, key=lambda row: -max(abs(row.before or 0), abs(row.after or 0)))[:MOST_BALANCE_ROWS]
    labels = [
        {"place": place, "label": _covariate_name(names.term(row.covariate), row.level)}
        for place, row in enumerate(shown)
    ]
    colours = {"Before weighting": ORANGE, "After weighting": BLUE}
    points = [
        {**name, "series": which, "difference": value}
        for name, row in zip(labels, shown, strict=True)
        for which, value in zip(colours, (row.before, row.after), strict=True)
        if value is not None
    ]
    x, y = axis("difference", "Standardised difference: target trial minus source arm", 44), in_rows(len(shown))
    shape = {**series(colours), "scale": {"domain": list(colours), "range": ["diamond", "circle"]}}
    more = {"title": f"The largest {len(shown)} of {len(known)}"} if len(shown) < len(known) else {}
    return chart(
        "Standardised differences before and after weighting.",
        [
            layer(labels, "rule", {"color": "#ececec"}, y=y),
            line_at("x", 0),
            line_at("x", -IMBALANCE, IMBALANCE, colour=GREY, dashed=True),
            layer(
                points,
                "point",
                {"filled": True, "size": 70, "opacity": 0.9},
                x=x,
                y=y,
                color=series(colours),
                shape=shape,
            ),
            captions(labels, "label", -10, len(shown)),
        ],
        width=280,
        height=20 * len(shown),
        **more,
    )


def _covariate_name(covariate: str, level: str | None) -> str:
    if level is None:
        return words.shortened(covariate, 36)
    covariate = words.shortened(covariate, max(14, 34 - len(level)))
    return f"{covariate}: {words.shortened(level, 34 - len(covariate))}"


def _bins(histogram: Histogram) -> list[Row]:
    bins = zip(histogram.edges, histogram.edges[1:], histogram.counts, strict=False)
    return [{"from": low, "to": high, "count": count} for low, high, count in bins if count]


def _weights(weights: WeightSummary) -> Spec:
    patients = sum(weights.histogram.counts)
    # A lone large weight is what matters, and beside thousands of small ones it would have no height.
    steep = max(weights.histogram.counts) > 200
    powers = [0, *(10**power for power in range(len(str(patients))))]
    y = axis("count", "Patients, on a log scale", scale={"type": "symlog", "zero": True}, values=powers, format=",d")
    y = y if steep else axis("count", "Patients", scale={"zero": True}, tickMinStep=1)
    x = axis("from", "Weight in the source arm", scale={"zero": True})
    return chart(
        "The source arm's weights.",
        [
            layer(
                _bins(weights.histogram), "rect", {"color": BLUE, **_BAR}, x=x, x2={"field": "to"}, y=y, y2={"datum": 0}
            )
        ],
        title=f"Effective sample size {weights.effective_sample_size:,.1f}, of {patients:,} patients",
    )


def _influence(influential: list[InfluentialRow], *, row_numbers: bool) -> Spec:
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
    palette = {
        "Target arm": BLUE,
        "Source arm": ORANGE,
        "Target trial, other arm": GREEN,
        "Source trial, other arm": GREY,
    }
    colours = {name: colour for name, colour in palette.items() if any(row["series"] == name for row in rows)}
    x, count = axis("influence", "About how far the estimate would fall without the row", 44, {"zero": True}), len(rows)
    return chart(
        "The rows that move the estimate most.",
        [
            layer(rows, "rule", {"strokeWidth": 12}, x=x, x2={"datum": 0}, y=in_rows(count), color=series(colours)),
            line_at("x", 0),
            captions(rows, "label", -10, count),
            captions(rows, "share", 290, count, color=GREY),
        ],
        width=280,
        height=ROW_HEIGHT * count,
    )


def _bootstrap(names: Names, first: EffectEstimate) -> Spec:
    assert first.bootstrap is not None
    assert first.bootstrap.histogram is not None
    histogram, named = (
        first.bootstrap.histogram,
        {"Wald": first.ci, "Percentile": first.bootstrap.percentile, "BCa": first.bootstrap.bca},
    )
    top = max(histogram.counts)
    rows = [
        {"lower": limits.lower, "upper": limits.upper, "count": top * (1.36 - 0.12 * place), "label": name}
        | {"figures": f"{name}: {words.interval(limits, first.std_error)}"}
        for place, (name, limits) in enumerate(named.items())
        if limits
    ]
    x, y = (
        axis("from", names.effect_title, 48, grid=False),
        axis("count", "Replicates", scale={"zero": True}, grid=False),
    )
    outside = f", {histogram.outside:,} beyond the plot" if histogram.outside else ""
    return chart(
        "The bootstrap's replicates, with the intervals.",
        [
            layer(_bins(histogram), "rect", {"color": BLUE, **_BAR}, x=x, x2={"field": "to"}, y=y, y2={"datum": 0}),
            layer(
                rows,
                "rule",
                {"color": INK, "strokeWidth": 2},
                x=along("lower"),
                x2={"field": "upper"},
                y=along("count"),
            ),
            layer(
                rows, "text", {"align": "left"}, x={"value": WIDTH - 92}, y=along("count"), text={"field": "figures"}
            ),
            line_at("x", first.estimate, colour=VERMILION, dashed=True),
        ],
        width=WIDTH - 100,
        title=f"{first.bootstrap.succeeded:,} replicates{outside}; the dashed line is the estimate",
    )
