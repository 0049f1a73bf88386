"""The proportional hazards model of Cox (1972) for censoring, with the ties and baseline of Breslow (1974).

Being censored is the event here. Shapes are for B replicates, m patients at risk, K times of censoring, and r columns.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from doseswitch.arrays import Bools, Floats
from doseswitch.stats.batch import Gram, times, transposed_times
from doseswitch.stats.glm.basis import Basis, find_basis
from doseswitch.stats.glm.newton import MAX_ITERATIONS
from doseswitch.stats.outcomes.risk_sets import RiskSets

# In log-likelihood. Under separation the weights are then their limits to about as many digits.
LEAST_GAIN = 1e-11
# Information below this, for each censoring, is rounding: the replicate has lost that direction.
NO_INFORMATION = 1e-14
MOST_HALVINGS = 30
# Separation by a number can take η this far below its largest value, where float64's exp underflows.
_FAR_BELOW = -600


@dataclass(frozen=True)
class Hazards:
    """The partial likelihood, its derivatives and the hazards, at some coefficients.

    With no columns, `baseline` is the share of those at risk who are censored at each time, as in Kaplan–Meier.
    """

    sets: RiskSets
    x: Floats
    """(m, r). The design, with no intercept."""
    counts: Floats
    """(B, m). Case weights."""
    coefficients: Floats
    """(B, r)."""

    @cached_property
    def eta(self) -> Floats:
        """(B, m). The linear predictor less its largest value, so that its exponential cannot overflow."""
        eta = times(self.x, self.coefficients)
        largest = np.max(eta, axis=1, keepdims=True, where=self.counts > 0, initial=-np.inf)
        return np.asarray(np.minimum(eta - largest, 0))

    @cached_property
    def risk(self) -> Floats:
        """(B, m). The relative hazard, exp(η)."""
        if self.eta.min() < _FAR_BELOW:
            return np.exp(self.eta.astype(np.longdouble))
        return np.exp(self.eta)

    @cached_property
    def censorings(self) -> Floats:
        """(B, K). How many patients are censored at each time."""
        return self.sets.leaving(self.counts * self.sets.lost)

    @cached_property
    def totals(self) -> Floats:
        """(B, K). The total risk in each risk set; 1 where a replicate has nobody in it."""
        totals = self.sets.at_risk(self.counts * self.risk)
        return np.where(self.sets.at_risk(self.counts) > 0, totals, 1)

    @cached_property
    def baseline(self) -> Floats:
        """(B, K). Breslow's baseline hazard at each time."""
        return self.censorings / self.totals

    @cached_property
    def cumulative(self) -> Floats:
        """(B, m). Each patient's hazard, summed over their times at risk."""
        return np.asarray(self.risk * self.sets.accrued(self.baseline), dtype=float)

    @cached_property
    def means(self) -> Floats:
        """(B, K, r). The mean of x in each risk set, weighted by risk."""
        totals = self.sets.at_risk((self.counts * self.risk)[..., None] * self.x)
        return np.asarray(totals / self.totals[..., None], dtype=float)

    @cached_property
    def log_likelihood(self) -> Floats:
        """(B,). The log partial likelihood."""
        numerators = np.vecdot(self.counts * self.sets.lost, self.eta)
        denominators = np.vecdot(self.censorings, np.log(self.totals))
        return np.asarray(numerators - denominators, dtype=float)

    @cached_property
    def score(self) -> Floats:
        """(B, r). The gradient of the log partial likelihood: x' times the martingale residuals."""
        return transposed_times(self.x, self.counts * (self.sets.lost - self.cumulative))

    @cached_property
    def covariance(self) -> Floats:
        """(B, r, r). The pseudo-inverse of the information."""
        second_moments = Gram(self.x)(self.counts * self.cumulative)
        squared_means = (self.means * self.censorings[..., None]).mT @ self.means
        eigenvalues, directions = np.linalg.eigh(np.nan_to_num(second_moments - squared_means))
        is_informed = eigenvalues > NO_INFORMATION * self.censorings.sum(axis=1, keepdims=True)
        divisors = np.where(is_informed, eigenvalues, np.inf)
        return np.asarray((directions / divisors[:, None]) @ directions.mT)

    def at(self, coefficients: Floats) -> "Hazards":
        """The same patients' hazards at other (B, r) coefficients."""
        return Hazards(self.sets, self.x, self.counts, coefficients)


@dataclass(frozen=True)
class CoxFit:
    """A fitted Cox model."""

    hazards: Hazards
    """At the fitted coefficients, in the solver's coordinates."""
    basis: Basis
    transform: Floats
    """(p, r). From the solver's coordinates to the design's, whose intercept means nothing here."""
    drift: Floats
    """(B, r). The last step: next to nothing, unless some coefficient is running off to infinity."""
    converged: Bools
    """(B,)."""


def fit_cox(sets: RiskSets, design: Floats, counts: Floats) -> CoxFit:
    """Maximise the partial likelihood of each replicate by Newton's method.

    `design` is (n, p), with the intercept first, and the case weights `counts` are (B, n).
    """
    basis = find_basis(design[sets.rows])
    # The solver's columns are orthogonal to the intercept, and have a mean square of 1.
    transform = basis.transform[:, 1:] * np.sqrt(len(sets.rows))
    start = np.zeros((len(counts), transform.shape[1]))
    hazards = Hazards(sets, design[sets.rows] @ transform, counts[:, sets.rows], start)
    drift = np.zeros_like(start)
    active = np.ones(len(counts), dtype=bool)
    with np.errstate(all="ignore"):
        for _ in range(MAX_ITERATIONS):
            step = np.where(active[:, None], times(hazards.covariance, hazards.score), 0)
            drift[active] = step[active]
            has_converged = np.vecdot(step, hazards.score) < LEAST_GAIN
            active &= ~has_converged
            hazards = _climb(hazards, step)
            if not active.any():
                break
    return CoxFit(hazards, basis, transform, drift, converged=~active)


def _climb(hazards: Hazards, step: Floats) -> Hazards:
    """Take each step, halved until it lowers the likelihood by no more than rounding, or else not at all."""
    floor = hazards.log_likelihood - 1e-12 * (1 + np.abs(hazards.log_likelihood))
    for _ in range(MOST_HALVINGS):
        moved = hazards.at(hazards.coefficients + step)
        holds = (moved.log_likelihood >= floor) & np.isfinite(moved.log_likelihood)
        if holds.all():
            return moved
        step = np.where(holds[:, None], step, step / 2)
    return hazards.at(hazards.coefficients + np.where(holds[:, None], step, 0))
