"""The bootstrap of an analysis: draw its replicates in batches, and compute every figure in each."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from doseswitch.analysis.checks.cost import check_bootstrap_time
from doseswitch.analysis.fit.bootstrap_summary import summarise_figure
from doseswitch.analysis.fit.figures import (
    REASONS,
    Estimands,
    Figure,
    MakeFigures,
)
from doseswitch.analysis.fit.fits import Fits, Fitted
from doseswitch.analysis.fit.reselect import reselected
from doseswitch.analysis.result.estimates import BootstrapSummary
from doseswitch.analysis.study.study import Study
from doseswitch.arrays import Floats, Indices
from doseswitch.errors import refusal
from doseswitch.stats.inference.resampling import (
    Resampler,
    acceleration,
)
from doseswitch.stats.trials import Trials
from doseswitch.stats.working_models import WorkingModels
from doseswitch.work.chunks import CHUNK_SECONDS, Layout, largest_batch, lay_out
from doseswitch.work.costs import CALL_SECONDS, resample_seconds

# How many replicates are run to learn the nominal cost of one.
PILOT_REPLICATES = 20
SEARCHING_PILOT_REPLICATES = 2
# A batch with searches may be longer, since a search pauses often, and so lets short jobs pass.
SEARCHING_BATCH_SECONDS = 4 * CHUNK_SECONDS

Reselect = Callable[[Floats], tuple[Iterator[Estimands | None], float]]
"""From replicates' case weights, the estimands under the models that each chooses, and the nominal cost."""


def plan_bootstrap(fits: Fits, addons: Sequence[MakeFigures]) -> "Resampling | None":
    """The bootstrap of the fitted analysis and of its add-ons' figures. None unless the request asks for one."""
    study = fits.primary.study
    searcher = fits.searcher
    options = study.plan.request.inference.bootstrap
    if options is None:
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
    """The bootstrap of one analysis. `models` are the fits to the data themselves.

    With clusters, whole clusters are drawn, and otherwise patients within each arm of each trial.
    """

    def __init__(self, study: Study, estimands: Estimands, models: WorkingModels, reselect: Reselect | None) -> None:
        options = study.plan.request.inference.bootstrap
        assert options is not None
        self._study = study
        self._estimands = estimands
        self._models = models
        self._reselect = reselect
        self._replicates = options.replicates
        self._strata = _strata(study)
        self._resampler = Resampler(self._strata, options.method, options.seed)

    def lay_out(self) -> Layout:
        """Cut the replicates into chunks, by the nominal cost of the first few. Refuses what is plainly too long."""
        fits = self._models.fits
        cells = sum(fit.eta.size + fit.size.columns**2 for fit in fits) / min(len(fits), 5)
        most_per_batch = largest_batch(cells * 0.75)
        pilot = min(SEARCHING_PILOT_REPLICATES if self._reselect else PILOT_REPLICATES, most_per_batch)
        _, seconds = self.run_batch(range(pilot))
        seconds_each = seconds / pilot
        # What a search chooses, and which replicates leave their batch, shows only now.
        check_bootstrap_time(self._study.plan, seconds_each)
        batch_seconds = SEARCHING_BATCH_SECONDS if self._reselect else CHUNK_SECONDS
        return lay_out(self._replicates, most_per_batch, seconds_each, batch_seconds)

    def draw(self, replicates: range) -> Floats:
        """The patients' (B, n) case weights in these replicates."""
        counts = self._resampler.counts(replicates)
        clusters = self._study.clusters
        return counts[:, clusters.owners] if clusters else counts

    def run_batch(self, replicates: range) -> tuple[Floats, float]:
        """Compute these replicates, and return their table and their nominal cost.

        The table is (B, figures, 2). It has each figure's value, and the reason why it has none.
        """
        counts = self.draw(replicates)
        table = np.full((len(counts), len(self._figures), 2), [np.nan, REASONS.index("not_estimable")])
        if self._reselect is None:
            return table, self._fill(table, self._estimands, counts)
        chosen, seconds = self._reselect(counts)
        for place, estimands in enumerate(chosen):
            if estimands is not None:
                # It has its own models, so it is a batch of one, and pays for a call of the solver for each.
                alone = slice(place, place + 1)
                seconds += self._fill(table[alone], estimands, counts[alone]) + 3 * CALL_SECONDS
        return table, seconds

    def summarise(self, replicates: Floats) -> dict[str, BootstrapSummary]:
        """Each figure's summary, from the tables of all the batches, one after another."""
        summaries = {}
        for place, (name, figure) in enumerate(self._figures.items()):
            values, reasons = replicates[:, place].T
            estimate = figure.estimate.value[0]
            summaries[name] = summarise_figure(values, reasons, estimate, self._acceleration(figure), self._study)
        return summaries

    @cached_property
    def _figures(self) -> dict[str, Figure]:
        """The figures on the data themselves. Their order is that of a table's columns."""
        return self._estimands.compute(self._models, lambda _: ["hc3"])

    def _acceleration(self, figure: Figure) -> float:
        # hc3's influence values stand in for the jackknife's, which would take a refit for each patient.
        influence = figure.estimate.influence["hc3"][0]
        clusters = self._study.clusters
        return acceleration(clusters.totals(influence) if clusters else influence, self._strata)

    def _fill(self, table: Floats, estimands: Estimands, counts: Floats) -> float:
        """Write the figures under these case weights into the table, and return the nominal cost."""
        models = WorkingModels(estimands.trials, counts, for_variances=False)
        found = estimands.compute(models)
        for place, name in enumerate(self._figures):
            if name in found:
                table[:, place, 0] = found[name].estimate.value
                table[:, place, 1] = found[name].reasons
        return resample_seconds([fit.size for fit in models.fits], len(found), counts.size)


def _strata(study: Study) -> Indices:
    """The stratum of each cluster, or with no clusters of each patient, numbered from 0."""
    cohort = study.cohort
    if study.clusters:
        return study.clusters.strata(cohort.trials)
    _, arms = np.unique(cohort.table[study.plan.request.arm.column].values, return_inverse=True)
    trials = [*cohort.source_trials, cohort.in_target_trial]
    _, strata = np.unique(len(trials) * arms + np.argmax(trials, axis=0), return_inverse=True)
    return strata
