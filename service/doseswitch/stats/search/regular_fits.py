"""The deviances of all the candidate models of one round of a search, fitted as one batch.

It answers only for a regular fit: one that is clearly of full rank, converged, and not exact. Any other is left to the
general solver. Without this shortcut, a bootstrap that repeats its searches takes more than twice as long.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from doseswitch.arrays import Bools, Floats, Indices
from doseswitch.stats.glm.families import GAUSSIAN
from doseswitch.stats.glm.fitting import Regression
from doseswitch.stats.glm.likelihood import Likelihood
from doseswitch.stats.glm.newton import ORDINARY_CONDITION, maximise
from doseswitch.stats.glm.summaries import deviances
from doseswitch.work.checkpoints import pause
from doseswitch.work.chunks import BATCH_CELLS

# A column of which its margins leave less than this share is too near to being aliased.
CLEARLY_NEW = 1e-5
# A deviance below this share of the outcome's sum of squares may be an exact fit, which the general solver rounds to 0.
CLEARLY_INEXACT = 1e-14
# A linear predictor beyond this may overflow for some patient who was not fitted.
LARGEST_ETA = 500
# The number of the intercept's column in a pool.
INTERCEPT = 0


class ColumnPool:
    """The columns of every term that the searches for one model have met. A design is a list of their numbers.

    Each column is scaled, and freed of its term's margins. That conditions the fits well, and changes no model's
    span, since a model has the margins of all its terms.
    """

    def __init__(self, model: Regression, needed: Bools) -> None:
        """Of `model`, only the family, rows, response and offset are read. `needed`, (n,), must get a prediction."""
        self.model = model
        only_predicted = np.setdiff1d(np.flatnonzero(needed), model.rows, assume_unique=True)
        self._patients = np.concatenate([model.rows, only_predicted])
        # A row of this array is a column of the pool. It has room to grow.
        self._columns = np.ones((16, len(self._patients)))
        # Each column's largest absolute value.
        self._largest = [1.0]

    def add(self, block: Floats, margins: Sequence[int]) -> list[int] | None:
        """Add a term's (n, w) columns, given the numbers of its margins' columns, and return their numbers.

        A column that is 0 throughout is left out. None if any other is nearly aliased with the margins.
        """
        fitted = len(self.model.rows)
        columns = block[self._patients]
        columns = columns[:, columns.any(axis=0)]
        earlier = self._columns[[INTERCEPT, *margins]].T
        residuals = columns - earlier @ np.linalg.lstsq(earlier[:fitted], columns[:fitted])[0]
        sizes = _root_mean_squares(residuals[:fitted])
        if not (sizes > CLEARLY_NEW * _root_mean_squares(columns[:fitted])).all():
            return None

        scaled = residuals / sizes
        start = len(self._largest)
        end = start + scaled.shape[1]
        if end > len(self._columns):
            self._columns = np.pad(self._columns, ((0, end), (0, 0)))
        self._columns[start:end] = scaled.T
        self._largest += np.abs(scaled).max(axis=0).tolist()
        return list(range(start, end))

    def deviances(self, designs: Sequence[Sequence[int]], counts: Floats) -> Floats:
        """Each design's deviance under the fitted rows' case weights, (m,). NaN where the fit is not regular."""
        by_width: dict[int, list[int]] = defaultdict(list)
        for place, design in enumerate(designs):
            by_width[len(design)].append(place)
        fit_batch = self._least_squares if self.model.family is GAUSSIAN else self._maximum_likelihood
        found = np.empty(len(designs))
        for width, places in by_width.items():
            size = max(1, BATCH_CELLS // (width * len(counts)))
            for start in range(0, len(places), size):
                batch = places[start : start + size]
                found[batch] = fit_batch(np.array([designs[place] for place in batch]), counts)
                pause()
        return np.where(found > CLEARLY_INEXACT * (counts @ self.model.y[0] ** 2), found, np.nan)

    def _least_squares(self, designs: Indices, counts: Floats) -> Floats:
        """The residual sums of squares of (B, p) designs. No coefficient is needed, so the solver is not called.

        In the QR decomposition of [x, y], each diagonal cell of R is the length of what the earlier columns leave of
        that column. So the last one is the length of the residuals.
        """
        x_and_y = np.empty((len(designs), designs.shape[1] + 1, len(counts)))
        x_and_y[:, :-1] = self._columns[designs, : len(counts)]
        x_and_y[:, -1] = self.model.y
        x_and_y *= np.sqrt(counts)
        packed_factor, _ = np.linalg.qr(x_and_y.mT, mode="raw")
        squares = packed_factor.diagonal(axis1=1, axis2=2) ** 2
        # Every column has a mean square of about 1, and the intercept's square is the number of patients.
        has_full_rank = squares[:, :-1].min(axis=1) * ORDINARY_CONDITION > squares[:, 0]
        return np.where(has_full_rank, squares[:, -1], np.nan)

    def _maximum_likelihood(self, designs: Indices, counts: Floats) -> Floats:
        """The deviances of (B, p) designs. Each design takes the place of a replicate in the solver."""
        model = self.model
        x = self._columns[designs, : len(counts)].mT
        weights = counts[None].repeat(len(designs), axis=0)
        likelihood = Likelihood(model.family, x, model.y, weights, model.offset)
        solution = maximise(likelihood, stop_when_flat=True, exact_root=False)
        with np.errstate(all="ignore"):
            found = deviances(model.family, model.y[0], likelihood.predictor(solution.coefficients), weights)
            largest_eta = np.vecdot(np.abs(solution.coefficients), np.array(self._largest)[designs])
        is_regular = (solution.condition < ORDINARY_CONDITION) & (largest_eta < LARGEST_ETA)
        return np.where(is_regular, found, np.nan)


def _root_mean_squares(columns: Floats) -> Floats:
    return np.asarray(np.sqrt((columns**2).mean(axis=0)))
