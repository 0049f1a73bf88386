"""Cox's model of censoring, with Breslow's ties and baseline, on a batch."""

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
    """The partial likelihood at some coefficients. With no columns, `baseline` is d / n at each time."""

    sets: RiskSets
    x: Floats
    """(m, r), with no intercept."""
    counts: Floats
    """(B, m)."""
    coefficients: Floats
    """(B, r)."""

    @cached_property
    def eta(self) -> Floats:
        """(B, m), at most 0."""
        eta = times(self.x, self.coefficients)
        largest = np.max(eta, axis=1, keepdims=True, where=self.counts > 0, initial=-np.inf)
        return np.asarray(np.minimum(eta - largest, 0))

    @cached_property
    def risk(self) -> Floats:
        return np.exp(self.eta.astype(np.longdouble) if self.eta.min() < _FAR_BELOW else self.eta)

    @cached_property
    def censorings(self) -> Floats:
        """(B, K)."""
        return self.sets.leaving(self.counts * self.sets.lost)

    @cached_property
    def totals(self) -> Floats:
        """(B, K). The risk in each set; 1 where a replicate has nobody in it."""
        totals = self.sets.at_risk(self.counts * self.risk)
        return np.where(self.sets.at_risk(self.counts) > 0, totals, 1)

    @cached_property
    def baseline(self) -> Floats:
        """(B, K)."""
        return self.censorings / self.totals

    @cached_property
    def cumulative(self) -> Floats:
        """(B, m). Each patient's own hazard, summed over their times at risk."""
        return np.asarray(self.risk * self.sets.accrued(self.baseline), dtype=float)

    @cached_property
    def means(self) -> Floats:
        """(B, K, r). Of x in each set, weighted by risk."""
        totals = self.sets.at_risk((self.counts * self.risk)[..., None] * self.x)
        return np.asarray(totals / self.totals[..., None], dtype=float)

    @cached_property
    def log_likelihood(self) -> Floats:
        own = np.vecdot(self.counts * self.sets.lost, self.eta)
        return np.asarray(own - np.vecdot(self.censorings, np.log(self.totals)), dtype=float)

    @cached_property
    def score(self) -> Floats:
        return transposed_times(self.x, self.counts * (self.sets.lost - self.cumulative))

    @cached_property
    def covariance(self) -> Floats:
        """(B, r, r). The information's pseudo-inverse."""
        between = (self.means * self.censorings[..., None]).mT @ self.means
        sizes, directions = np.linalg.eigh(np.nan_to_num(Gram(self.x)(self.counts * self.cumulative) - between))
        informed = sizes > NO_INFORMATION * self.censorings.sum(axis=1, keepdims=True)
        return np.asarray((directions / np.where(informed, sizes, np.inf)[:, None]) @ directions.mT)

    def at(self, coefficients: Floats) -> "Hazards":
        return Hazards(self.sets, self.x, self.counts, coefficients)


@dataclass(frozen=True)
class CoxFit:
    hazards: Hazards
    basis: Basis
    transform: Floats
    """(p, r). From the solver's coordinates to the design's, whose intercept means nothing here."""
    drift: Floats
    """(B, r). The last step: next to nothing, unless some coefficient is running off to infinity."""
    converged: Bools


def fit_cox(sets: RiskSets, design: Floats, counts: Floats) -> CoxFit:
    """`design` is (n, p) with the intercept first, and `counts` (B, n)."""
    basis = find_basis(design[sets.rows])
    transform = basis.transform[:, 1:] * np.sqrt(len(sets.rows))
    step = np.zeros((len(counts), transform.shape[1]))
    hazards, going = Hazards(sets, design[sets.rows] @ transform, counts[:, sets.rows], step), np.ones(len(step), bool)
    drift = step.copy()
    with np.errstate(all="ignore"):
        for _ in range(MAX_ITERATIONS):
            step = np.where(going[:, None], times(hazards.covariance, hazards.score), 0)
            drift[going], going = step[going], going & ~(np.vecdot(step, hazards.score) < LEAST_GAIN)
            hazards = _climb(hazards, step)
            if not going.any():
                break
    return CoxFit(hazards, basis, transform, drift, ~going)


def _climb(hazards: Hazards, step: Floats) -> Hazards:
    """Halve each step until it lowers the likelihood by no more than rounding."""
    floor = hazards.log_likelihood - 1e-12 * (1 + np.abs(hazards.log_likelihood))
    for _ in range(MOST_HALVINGS):
        moved = hazards.at(hazards.coefficients + step)
        if not (fell := ~((moved.log_likelihood >= floor) & np.isfinite(moved.log_likelihood))).any():
            return moved
        step = np.where(fell[:, None], step / 2, step)
    return hazards.at(hazards.coefficients + np.where(fell[:, None], 0, step))
