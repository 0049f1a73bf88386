"""Choose a flexible model's penalties by marginal likelihood.

The update is that of Wood and Fasiolo, "A generalized Fellner-Schall method for smoothing parameter optimization"
(Biometrics, 2017). Where a group's penalty is λ times the sum of its squared coefficients γ, it is

    λ ← dispersion · (the group's effective degrees of freedom) / Σ γ².

For least squares its fixed point maximises the restricted likelihood. In another family it is applied to the working
least-squares problem of the current fit, and the two are repeated in turn.
"""

from dataclasses import dataclass, replace

import numpy as np

from doseswitch.arrays import Floats, Indices
from doseswitch.stats.glm.basis import find_basis
from doseswitch.stats.glm.families import BINOMIAL, GAUSSIAN, Family
from doseswitch.stats.glm.fitting import Fit, Regression, fit_glm
from doseswitch.stats.glm.penalised import Penalty
from doseswitch.stats.glm.summaries import residual_variance
from doseswitch.work.checkpoints import pause

# The columns are standardised, so these have no unit. The floor keeps a curve that separates the outcomes finite.
WEAKEST = 1e-3
STRONGEST = 1e12
_FIRST_STRENGTH = 10.0
_LENGTHENING = 1.6
_LONGEST_STEP = 2.0
# The search has settled once no group's effective degrees of freedom would move by more than this.
_SETTLED = 1e-3
_SETTLED_BETWEEN_FITS = 1e-2
_MOST_UPDATES = 200
_MOST_FITS = 15


def choose_penalty(model: Regression, columns: Floats, groups: Indices) -> Penalty:
    """The penalty for adding `columns`, (n, q), to a single unweighted regression that has none.

    `groups` is (q,), and numbers each column's group from 0. A group's columns share one strength.
    """
    strengths = np.full(groups.max() + 1, _FIRST_STRENGTH)
    spent = np.zeros(len(strengths))
    for _ in range(_MOST_FITS):
        fit = fit_glm(model, exact_root=False)
        if not fit.converged[0]:
            break  # the analysis's own fit will fail too, and say so
        spent_before = spent
        strengths, spent = _WorkingProblem.of(fit, columns).settle(strengths, groups)
        if model.family is GAUSSIAN or np.abs(spent - spent_before).max() < _SETTLED_BETWEEN_FITS:
            break
        model = replace(model, penalty=Penalty(columns, strengths[groups]))
    return Penalty(columns, strengths[groups])


@dataclass(frozen=True)
class _WorkingProblem:
    """A fit's least-squares problem in the q penalised columns, with the model's own columns projected out.

    It has no row for each patient, so an update costs the same however many they are.
    """

    family: Family
    gram: Floats
    """(q, q)."""
    cross_products: Floats
    """(q,). Of the columns with the working response."""
    sum_of_squares: float
    """Of the working response."""
    residual_df: int
    """The rows, less the rank of the own columns."""

    @classmethod
    def of(cls, fit: Fit, columns: Floats) -> "_WorkingProblem":
        model = fit.model
        variances = model.family.slope(fit.fitted[0])
        informative = variances > 0  # a separated row says nothing of the curves
        rows = model.rows[informative]
        root_weights = np.sqrt(variances[informative])

        added = columns[rows] * root_weights[:, None]
        response = fit.residuals[0, informative] / root_weights
        if model.family is GAUSSIAN and residual_variance(fit) == 0:
            response = np.zeros_like(response)  # or curves would be found in the rounding of an exact fit
        if fit.penalised_coefficients is not None:
            response = response + added @ fit.penalised_coefficients[0]
        unpenalised = model.x[rows] * root_weights[:, None]
        directions = unpenalised @ find_basis(unpenalised).transform
        added -= directions @ (directions.T @ added)
        response = response - directions @ (directions.T @ response)
        residual_df = len(rows) - directions.shape[1]
        return cls(model.family, added.T @ added, response @ added, float(response @ response), residual_df)

    def settle(self, strengths: Floats, groups: Indices) -> tuple[Floats, Floats]:
        """Repeat the update from these strengths. Returns each group's strength and effective degrees of freedom.

        The plain update creeps where the likelihood is flat, as it is for a curve that the data do not want. So a
        group's step in log λ is lengthened for as long as it keeps its direction.
        """
        stride = np.ones(len(strengths))
        previous_step = np.zeros(len(strengths))
        for _ in range(_MOST_UPDATES):
            pause()
            updated, spent = self._update(strengths, groups)
            step = np.log(updated / strengths)
            # A rising penalty cannot take away more than the group spends, but a falling one may give it much more.
            at_stake = np.where(step > 0, spent, np.maximum(spent, 0.1))
            if np.abs(step * at_stake).max() < _SETTLED:
                break
            stride = np.where(step * previous_step > 0, stride * _LENGTHENING, 1)
            lengthened = (step * stride).clip(-_LONGEST_STEP, _LONGEST_STEP)
            strengths = (strengths * np.exp(lengthened)).clip(WEAKEST, STRONGEST)
            previous_step = step
        return strengths, spent

    def _update(self, strengths: Floats, groups: Indices) -> tuple[Floats, Floats]:
        """Each group's updated strength, and the effective degrees of freedom that it spends at the given ones."""
        ridge = strengths[groups]
        inverse = np.linalg.inv(self.gram + np.diag(ridge))
        coefficients = inverse @ self.cross_products
        spent = np.bincount(groups, np.vecdot(inverse, self.gram)).astype(float)
        sizes = np.bincount(groups, coefficients**2)
        residual_squares = self.sum_of_squares - coefficients @ self.cross_products - strengths @ sizes
        dispersion = self._dispersion(float(residual_squares), spent.sum())
        # A group that the rows say nothing of is penalised away.
        updated = np.full(len(strengths), STRONGEST)
        np.divide(dispersion * spent, sizes, out=updated, where=(sizes > 0) & (spent > 1 / STRONGEST))
        return updated.clip(WEAKEST, STRONGEST), spent

    def _dispersion(self, residual_squares: float, spent: float) -> float:
        """Pearson's estimate. Counts are often overdispersed, and their noise would otherwise pass for curves."""
        if self.family is BINOMIAL:
            return 1.0
        estimate = residual_squares / max(self.residual_df - spent, 1)
        return max(estimate, 0.0 if self.family is GAUSSIAN else 1.0)
