"""Draw the replicates of an analysis in chunks, and sum them up."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial

import numpy as np

from doseswitch.analysis.checks.cost import cures
from doseswitch.analysis.core_request import Bootstrap, CoreRequest
from doseswitch.analysis.fit.estimates import NO_CLUSTERS
from doseswitch.analysis.fit.figures import (
    DIFFERENCE,
    REASONS,
    SUCCEEDED,
    Estimands,
    Figure,
    MakeFigures,
    count_failures,
)
from doseswitch.analysis.fit.fits import Fits, Fitted
from doseswitch.analysis.fit.reselect import reselected
from doseswitch.analysis.result.estimates import BootstrapErrors, BootstrapSummary, Histogram, Interval
from doseswitch.analysis.result.warnings import AnalysisWarning
from doseswitch.analysis.study.study import Study
from doseswitch.arrays import Floats
from doseswitch.errors import listing, refusal
from doseswitch.stats.diagnostics import quantiles_of
from doseswitch.stats.inference.resampling import (
    Resampler,
    acceleration,
    bca_interval,
    monte_carlo_error,
    percentile_interval,
)
from doseswitch.stats.trials import Trials
from doseswitch.stats.working_models import WorkingModels
from doseswitch.work.chunks import CHUNK_SECONDS, Layout, largest_batch, lay_out
from doseswitch.work.costs import CALL_SECONDS, is_plainly_too_long, resample_seconds, too_long

WARN_FAILED, MOST_FAILED = 0.01, 0.10
HISTOGRAM_BINS = 40
PILOT_REPLICATES = 20
# Searches share their fits within a batch, and let short jobs pass by themselves.
SEARCHING_BATCH_SECONDS = 4 * CHUNK_SECONDS

Reselect = Callable[[Floats], tuple[Iterator[Estimands | None], float]]
"""From replicates' case weights, the estimands under the models that each chooses, and the nominal cost."""


def plan_bootstrap(fits: Fits, addons: Sequence[MakeFigures]) -> "Resampling | None":
    """None unless the request has a bootstrap."""
    study, searcher = fits.primary.study, fits.searcher
    if (options := study.plan.request.inference.bootstrap) is None:
        return None
    if options.reselect and len(study.cohort.rows) != len(searcher.study.cohort.rows):
        raise refusal(
            "unsupported_combination",
            "A candidate that was not chosen has gaps, so the search has fewer patients than the estimate. To "
            "use `reselect`, first filter the dataset to the patients who have every candidate.",
            "/inference/bootstrap/reselect",
        )
    succeeded = {name for name in study.variants if isinstance(fits.variant(name), Fitted)}

    def trials_of(name: str) -> Trials | None:
        return study.trials_of(name) if name in succeeded else None

    estimands = Estimands(study.trials, list(fits.estimates), trials_of, addons)
    reselect = partial(reselected, searcher, estimands) if options.reselect else None
    return Resampling(study, estimands, fits.primary.models, reselect)


class Resampling:
    def __init__(self, study: Study, estimands: Estimands, models: WorkingModels, reselect: Reselect | None) -> None:
        """`models` are the fits to the data themselves."""
        request, cohort = study.plan.request, study.cohort
        assert request.inference.bootstrap is not None
        self._options: Bootstrap = request.inference.bootstrap
        self._level, self._estimands, self._models = request.inference.level, estimands, models
        self._reselect, self._cure, self._plan = reselect, _cure(request), study.plan
        self._clusters = study.clusters
        if self._clusters:
            self._strata = self._clusters.strata(cohort.in_target_trial)
        else:
            arms = np.unique(cohort.table[request.arm.column].values, return_inverse=True)[1]
            self._strata = np.unique(2 * arms + cohort.in_target_trial, return_inverse=True)[1]
        self._resampler = Resampler(self._strata, self._options.method, self._options.seed)

    def lay_out(self) -> Layout:
        """From the nominal cost of the first few replicates."""
        fits = self._models.fits
        cells = sum(fit.eta.size + fit.coefficients.size**2 for fit in fits) / min(len(fits), 5)
        batch = largest_batch(cells * 0.75)
        pilot = range(min(PILOT_REPLICATES, batch, 2 if self._reselect else batch))
        each, replicates = self.run_batch(pilot)[1] / len(pilot), self._options.replicates
        # What a search chooses, and which replicates leave their batch, shows only now.
        if is_plainly_too_long(each * replicates):
            raise too_long(each * replicates, " ".join(cures(self._plan, each)), "/inference/bootstrap/replicates")
        return lay_out(replicates, batch, each, SEARCHING_BATCH_SECONDS if self._reselect else CHUNK_SECONDS)

    def summarise(self, replicates: Floats) -> dict[str, BootstrapSummary]:
        summaries = {}
        for place, (name, point) in enumerate(self._points.items()):
            # hc3's values stand in for the jackknife's, which would take a refit for each patient.
            own = point.estimate.influence["hc3"][0]
            skew = acceleration(self._clusters.totals(own) if self._clusters else own, self._strata)
            values, reasons = replicates[:, place].T
            summaries[name] = self._summary(values[reasons == SUCCEEDED], reasons, point.estimate.value[0], skew)
        return summaries

    @cached_property
    def _points(self) -> dict[str, Figure]:
        return self._estimands.compute(self._models, lambda _: ["hc3"])

    def draw(self, replicates: range) -> Floats:
        """(B, n) case weights."""
        counts = self._resampler.counts(replicates)
        return counts[:, self._clusters.owners] if self._clusters else counts

    def run_batch(self, replicates: range) -> tuple[Floats, float]:
        """(replicates, figures, 2): each value, and the reason why it has none. And the nominal cost."""
        counts = self.draw(replicates)
        table = np.full((len(counts), len(self._points), 2), [np.nan, REASONS.index("not_estimable")])
        if self._reselect is None:
            return table, self._fill(table, self._estimands, counts)
        chosen, seconds = self._reselect(counts)
        for place, estimands in enumerate(chosen):
            own = slice(place, place + 1)
            seconds += self._fill(table[own], estimands, counts[own]) + 3 * CALL_SECONDS if estimands else 0
        return table, seconds

    def _fill(self, table: Floats, estimands: Estimands, counts: Floats) -> float:
        """Returns the nominal cost."""
        models = WorkingModels(estimands.trials, counts, for_variances=False)
        found = estimands.compute(models)
        for place, name in enumerate(self._points):
            if name in found:
                table[:, place, 0], table[:, place, 1] = found[name].estimate.value, found[name].reasons
        return resample_seconds([fit.size for fit in models.fits], len(found), counts.size)

    def _summary(self, values: Floats, reasons: Floats, estimate: float, skew: float) -> BootstrapSummary:
        def figures(sample: Floats) -> Floats:
            intervals = percentile_interval(sample, self._level), bca_interval(sample, estimate, skew, self._level)
            return np.concatenate([[sample.std(ddof=1)], *intervals])

        about = {**dict(self._options), "succeeded": len(values), "failed": count_failures(reasons)}
        about |= {"cluster": self._clusters and self._clusters.column.name}
        no_clusters = {"cluster": NO_CLUSTERS}
        if len(reasons) - len(values) > MOST_FAILED * len(reasons):
            blank = dict.fromkeys(("std_error", "percentile", "bca", "monte_carlo_error", "histogram"))
            reason = f"More than {MOST_FAILED:.0%} of the replicates failed. {self._cure}"
            return BootstrapSummary.explained(reason, no_clusters, **about, **blank)
        std_error, *limits = figures(values)
        percentile, bca = (
            Interval(lower=lower, upper=upper, level=self._level) if np.isfinite(lower) else None
            for lower, upper in (limits[:2], limits[2:])
        )
        no_bca = "The replicates lie too far to one side of the estimate for BCa's corrections."
        errors = dict(zip(_FIGURES, monte_carlo_error(figures, values).tolist(), strict=True))
        return BootstrapSummary.explained(
            no_bca,
            no_clusters,
            **about,
            std_error=std_error,
            percentile=percentile,
            bca=bca,
            monte_carlo_error=BootstrapErrors.explained(no_bca, **errors),
            histogram=_histogram(values),
        )


_FIGURES = ("std_error", "percentile_lower", "percentile_upper", "bca_lower", "bca_upper")


def bootstrap_warnings(summaries: Mapping[str, BootstrapSummary], request: CoreRequest) -> Iterator[AnalysisWarning]:
    failing = {
        name: summary
        for name, summary in summaries.items()
        if name != DIFFERENCE and summary.replicates - summary.succeeded > WARN_FAILED * summary.replicates
    }
    if failing:
        shares = listing(
            [f"{1 - summary.succeeded / summary.replicates:.1%} for {name}" for name, summary in failing.items()]
        )
        reasons = listing(sorted({reason for summary in failing.values() for reason in summary.failed}))
        yield AnalysisWarning(
            code="bootstrap_failures",
            message=f"Some bootstrap replicates failed ({reasons}): {shares}. The rest are not a fair sample, and "
            f"above {MOST_FAILED:.0%} no interval is given. {_cure(request)}",
        )


def _cure(request: CoreRequest) -> str:
    if request.inference.bootstrap and request.inference.bootstrap.method == "bayesian":
        return f"Use smaller models{', or logistic weights' * (request.weights.method == 'calibrated')}."
    return 'Set method to "bayesian", which keeps every patient in every replicate.'


def _histogram(values: Floats) -> Histogram:
    low, high = quantiles_of(values, [0.01, 0.99])
    span = (max(values.min(), low - (high - low) / 2), min(values.max(), high + (high - low) / 2))
    least = 1e-9 * max(abs(low), abs(high)) or 1.0
    counts, edges = np.histogram(values, HISTOGRAM_BINS, (span[0], max(span[1], span[0] + least)))
    return Histogram(edges=edges.tolist(), counts=counts.tolist(), outside=len(values) - int(counts.sum()))
