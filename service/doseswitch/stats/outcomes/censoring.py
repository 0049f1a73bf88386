"""Weights 1 / G, where G is the probability of no censoring before the outcome is known."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from doseswitch.arrays import Bools, Floats
from doseswitch.stats.batch import times, transposed_times
from doseswitch.stats.inference.influence import Variance
from doseswitch.stats.outcomes.cox import CoxFit, fit_cox
from doseswitch.stats.outcomes.risk_sets import FollowUp, RiskSets


@dataclass(frozen=True)
class Censoring:
    """One arm's model. In the stack of equations its η is the log of the weight."""

    fit: CoxFit
    product_limit: bool
    """G is Kaplan and Meier's Π(1 − λ), and not Cox's exp(−Σλ)."""
    patients: int

    @classmethod
    def of(cls, follow_up: FollowUp, arm: Bools, counts: Floats) -> "Censoring":
        """The arm must have a patient who is lost."""
        design = np.ones((len(arm), 1)) if follow_up.design is None else follow_up.design
        return cls(fit_cox(RiskSets.of(follow_up, arm), design, counts), follow_up.design is None, len(arm))

    @property
    def designs(self) -> list[Floats]:
        """That of its one regression."""
        return [self.fit.hazards.x]

    @cached_property
    def eta(self) -> Floats:
        """(B, n). −log G at each patient's own time. It has a meaning for those with an outcome."""
        hazards = self.fit.hazards
        eta = np.zeros((len(self.fit.converged), self.patients))
        with np.errstate(all="ignore"):
            if self.product_limit:
                eta[:, hazards.sets.rows] = hazards.sets.accrued(-np.log1p(-hazards.baseline))
            else:
                eta[:, hazards.sets.rows] = hazards.cumulative
        return eta

    def stranded(self, among: Bools | None = None) -> Floats:
        """(B,). Of the arm or a part of it, how many were censored with nobody left to stand for them."""
        sets = self.fit.hazards.sets
        counts = self.fit.hazards.counts
        if among is not None:
            counts = counts * among[sets.rows]
        nobody_is_left = sets.at_risk(counts * ~sets.lost) == 0
        return np.asarray(np.vecdot(sets.leaving(counts * sets.lost), nobody_is_left))

    def add_influence(self, influence: Mapping[Variance, Floats], sensitivity: Floats) -> None:
        """Add, in place, what reaches an estimate through the hazard λ at each time, and through the coefficients."""
        hazards = self.fit.hazards
        sets = hazards.sets
        sensitivity = sensitivity[:, sets.rows]
        by_hazard = sets.at_risk(sensitivity * hazards.risk) / (1 - hazards.baseline if self.product_limit else 1)
        by_means = np.asarray(by_hazard * hazards.baseline, dtype=float)
        gradient = transposed_times(hazards.x, sensitivity * hazards.cumulative) - np.vecmat(by_means, hazards.means)
        direction = times(hazards.covariance, gradient)

        # Both routes integrate something against the patient's martingale of censoring.
        shared = by_hazard / hazards.totals - times(hazards.means, direction)
        scores = sets.lost * shared[:, sets.last] - hazards.risk * sets.accrued(shared * hazards.baseline)
        scores += times(hazards.x, direction) * (sets.lost - hazards.cumulative)
        for values in influence.values():
            values[:, sets.rows] += scores.astype(float)
