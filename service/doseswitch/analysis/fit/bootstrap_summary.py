"""Sum up a figure's bootstrap replicates, and warn when too many of them failed."""

from collections.abc import Iterator, Mapping

import numpy as np

from doseswitch.analysis.core_request import CoreRequest
from doseswitch.analysis.fit.estimates import NO_CLUSTERS
from doseswitch.analysis.fit.figures import (
    DIFFERENCE,
    SUCCEEDED,
    count_failures,
)
from doseswitch.analysis.result.estimates import BootstrapErrors, BootstrapSummary, Histogram, Interval
from doseswitch.analysis.result.warnings import AnalysisWarning
from doseswitch.analysis.study.study import Study
from doseswitch.arrays import Floats
from doseswitch.errors import listing
from doseswitch.stats.diagnostics import quantiles_of
from doseswitch.stats.inference.resampling import (
    bca_interval,
    monte_carlo_error,
    percentile_interval,
)

# Shares of failed replicates. Above the first there is a warning, and above the second no interval.
WARN_FAILED = 0.01
MOST_FAILED = 0.10
HISTOGRAM_BINS = 40

_STATISTICS = ("std_error", "percentile_lower", "percentile_upper", "bca_lower", "bca_upper")
_NO_BCA = "The replicates lie too far to one side of the estimate for BCa's corrections."


def summarise_figure(values: Floats, reasons: Floats, estimate: float, skew: float, study: Study) -> BootstrapSummary:
    """The standard error, intervals and histogram of one figure.

    `values` and `reasons` are (B,): each replicate's value, and its place in `REASONS` or `SUCCEEDED`. `estimate` is
    the figure on the data themselves, and `skew` the acceleration of its BCa interval.
    """
    request = study.plan.request
    assert request.inference.bootstrap is not None
    level = request.inference.level
    values = values[reasons == SUCCEEDED]
    about = {
        **dict(request.inference.bootstrap),
        "succeeded": len(values),
        "failed": count_failures(reasons),
        "cluster": study.clusters.column.name if study.clusters else None,
    }
    no_clusters = {"cluster": NO_CLUSTERS}
    if len(reasons) - len(values) > MOST_FAILED * len(reasons):
        blank = dict.fromkeys(("std_error", "percentile", "bca", "monte_carlo_error", "histogram"))
        reason = f"More than {MOST_FAILED:.0%} of the replicates failed. {_cure(request)}"
        return BootstrapSummary.explained(reason, no_clusters, **about, **blank)

    def statistics(sample: Floats) -> Floats:
        """In the order of `_STATISTICS`."""
        percentile = percentile_interval(sample, level)
        bca = bca_interval(sample, estimate, skew, level)
        return np.concatenate([[sample.std(ddof=1)], percentile, bca])

    std_error, percentile_lower, percentile_upper, bca_lower, bca_upper = statistics(values)
    errors = dict(zip(_STATISTICS, monte_carlo_error(statistics, values).tolist(), strict=True))
    return BootstrapSummary.explained(
        _NO_BCA,
        no_clusters,
        **about,
        std_error=std_error,
        percentile=_interval(percentile_lower, percentile_upper, level),
        bca=_interval(bca_lower, bca_upper, level),
        monte_carlo_error=BootstrapErrors.explained(_NO_BCA, **errors),
        histogram=_histogram(values),
    )


def bootstrap_warnings(summaries: Mapping[str, BootstrapSummary], request: CoreRequest) -> Iterator[AnalysisWarning]:
    """One warning for all the figures of which more than a few replicates failed."""
    failing = {
        name: summary
        for name, summary in summaries.items()
        if name != DIFFERENCE and summary.replicates - summary.succeeded > WARN_FAILED * summary.replicates
    }
    if not failing:
        return
    shares = [f"{1 - summary.succeeded / summary.replicates:.1%} for {name}" for name, summary in failing.items()]
    reasons = sorted({reason for summary in failing.values() for reason in summary.failed})
    yield AnalysisWarning(
        code="bootstrap_failures",
        message=f"Some bootstrap replicates failed ({listing(reasons)}): {listing(shares)}. The rest are not a fair "
        f"sample, and above {MOST_FAILED:.0%} no interval is given. {_cure(request)}",
    )


def _cure(request: CoreRequest) -> str:
    bootstrap = request.inference.bootstrap
    if bootstrap is None or bootstrap.method != "bayesian":
        return 'Set method to "bayesian", which keeps every patient in every replicate.'
    if request.weights.method == "calibrated":
        return "Use smaller models, or logistic weights."
    return "Use smaller models."


def _interval(lower: float, upper: float, level: float) -> Interval | None:
    return Interval(lower=lower, upper=upper, level=level) if np.isfinite(lower) else None


def _histogram(values: Floats) -> Histogram:
    """It reaches beyond the middle 98% by at most half their range, so that a few wild values cannot flatten it."""
    low, high = quantiles_of(values, [0.01, 0.99])
    margin = (high - low) / 2
    start = max(values.min(), low - margin)
    end = min(values.max(), high + margin)
    least_width = 1e-9 * max(abs(low), abs(high)) or 1.0
    counts, edges = np.histogram(values, HISTOGRAM_BINS, (start, max(end, start + least_width)))
    return Histogram(edges=edges.tolist(), counts=counts.tolist(), outside=len(values) - int(counts.sum()))
