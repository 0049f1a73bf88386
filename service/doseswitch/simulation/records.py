"""What is kept of each run: one row of numbers, which is all that travels between workers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np

from doseswitch.analysis.describe.diagnostics import QUANTILES
from doseswitch.analysis.fit.figures import SUCCEEDED, Figure
from doseswitch.arrays import Bools, Floats
from doseswitch.stats.diagnostics import effective_sample_size
from doseswitch.stats.inference.influence import Variance
from doseswitch.stats.inference.intervals import critical_value
from doseswitch.stats.inference.uncertainty import Uncertainty
from doseswitch.stats.working_models import WorkingModels

VARIANCES: tuple[Variance, ...] = get_args(Variance)
_WEIGHT_COLUMNS = 1 + len(QUANTILES)


@dataclass(frozen=True)
class FigureRuns:
    """One figure over the runs. `reasons` has every run, and the other arrays only those that succeeded."""

    reasons: Floats
    """Why each run failed, as `Figure.reasons` has it."""
    estimates: Floats
    half_widths: Mapping[str, Floats]
    """Of the confidence interval under each variance. NaN where the figure has no such variance."""


@dataclass(frozen=True)
class RunRecord:
    """The layout of a run's row.

    Each figure has a block of columns: why it failed, its estimate, its standard error under each of VARIANCES and,
    with the jackknife, the half width of that interval. Last come the weights' effective sample size and quantiles.
    """

    figure_names: Sequence[str]
    level: float
    has_jackknife: bool
    weighted_estimator: str | None
    """The first estimator that has weights, if any has."""

    @property
    def _block_width(self) -> int:
        return 2 + len(VARIANCES) + self.has_jackknife

    def rows(
        self,
        figures: Mapping[str, Figure],
        models: WorkingModels,
        *,
        observed: Bools | None = None,
        jackknife: Uncertainty | None = None,
    ) -> Floats:
        """(B, columns). `observed` is (B, n), and is needed if patients with no outcome have rows in the fits."""
        blocks = [self._block(figures[name], models.counts, jackknife) for name in self.figure_names]
        if self.weighted_estimator:
            model = models.weighted_source_outcome.on_data.fit.model
            succeeded = figures[self.weighted_estimator].reasons == SUCCEEDED
            present = np.broadcast_to(succeeded[:, None], model.counts.shape)
            if observed is not None:
                present = present & observed[:, model.rows]
            blocks.append(_weight_columns(np.broadcast_to(model.weights, present.shape), present))
        return np.hstack(blocks)

    def failed_row(self, reason: int) -> Floats:
        """(1, columns). For a run in which every figure fails for one reason."""
        figure_columns = self._block_width * len(self.figure_names)
        row = np.full((1, figure_columns + (_WEIGHT_COLUMNS if self.weighted_estimator else 0)), np.nan)
        row[0, : figure_columns : self._block_width] = reason
        return row

    def figure(self, rows: Floats, name: str) -> FigureRuns:
        """Read one figure back from the rows of all the runs."""
        start = self.figure_names.index(name) * self._block_width
        block = rows[:, start : start + self._block_width]
        reasons = block[:, 0]
        _, estimates, *spreads = block[reasons == SUCCEEDED].T
        half_widths: dict[str, Floats] = {
            variance: critical_value(self.level) * spreads[place] for place, variance in enumerate(VARIANCES)
        }
        if self.has_jackknife:
            half_widths["cluster"] = spreads[-1]
        return FigureRuns(reasons, estimates, half_widths)

    def weights(self, rows: Floats) -> Floats:
        """(runs that have weights, columns). The effective sample size, and then each of QUANTILES."""
        columns = rows[:, self._block_width * len(self.figure_names) :]
        return columns[np.isfinite(columns).all(axis=1)]

    def _block(self, figure: Figure, counts: Floats, jackknife: Uncertainty | None) -> Floats:
        estimate = figure.estimate
        block = np.full((len(counts), self._block_width), np.nan)
        block[:, 0] = figure.reasons
        block[:, 1] = estimate.value
        for place, variance in enumerate(VARIANCES, start=2):
            if variance in estimate.influence:
                block[:, place] = np.sqrt(estimate.variance(variance, counts))
        if jackknife is not None and figure.reasons[0] == SUCCEEDED:
            # The degrees of freedom differ between runs, since a small site may recruit nobody.
            critical = critical_value(self.level, jackknife.degrees_of_freedom(estimate))
            block[:, -1] = critical * np.sqrt(jackknife.covariance(estimate, estimate))
        return block


def _weight_columns(weights: Floats, present: Bools) -> Floats:
    """For each run, the effective sample size and the quantiles of the weights that are present. Both are (B, m)."""
    if not weights.size:
        return np.full((len(weights), _WEIGHT_COLUMNS), np.nan)
    # NumPy's quantiles of rows with gaps take one row at a time, so they are interpolated here.
    ordered = np.sort(np.where(present, weights, np.inf), axis=1)
    last_place = np.maximum(present.sum(axis=1, keepdims=True) - 1, 0)
    places = last_place * np.array(list(QUANTILES.values()))
    below = np.take_along_axis(ordered, np.floor(places).astype(np.intp), axis=1)
    above = np.take_along_axis(ordered, np.ceil(places).astype(np.intp), axis=1)
    with np.errstate(all="ignore"):
        quantiles = below + (above - below) * (places % 1)
        return np.column_stack([effective_sample_size(weights * present), quantiles])
