"""The kinds of uncertainty. Each gives any two figures a covariance, and any figure its degrees of freedom.

Every standard error, interval and test in a result is made from those two things alone.
"""

from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from doseswitch.arrays import Floats
from doseswitch.stats.inference.influence import Estimate, Variance

VarianceMethod = Literal["hc3", "sandwich", "paper", "cluster"]


class Uncertainty(Protocol):
    """How figures would vary from sample to sample. The figures are of the data themselves: a batch of one."""

    @property
    def method(self) -> VarianceMethod:
        """Its name in a result."""

    def covariance(self, first: Estimate, second: Estimate) -> float:
        """That of a figure with itself is its variance."""

    def degrees_of_freedom(self, *figures: Estimate) -> int | None:
        """Those of Student's t for one figure, or of the covariance matrix of several. None stands for the normal."""


@dataclass(frozen=True)
class Sandwich:
    """For independent patients: sums of products of their influence values."""

    method: Variance
    counts: Floats
    """(1, n). The patients' case weights."""

    def covariance(self, first: Estimate, second: Estimate) -> float:
        return float(first.covariance(second, self.method, self.counts)[0])

    def degrees_of_freedom(self, *figures: Estimate) -> None:
        return None


@dataclass(frozen=True)
class ClusterJackknife:
    """For G independent clusters: (G − 1) / G · Σ (θ₍₋g₎ − θ̂)², where θ₍₋g₎ is the refit without cluster g."""

    clusters: int
    method: VarianceMethod = "cluster"

    def covariance(self, first: Estimate, second: Estimate) -> float:
        if first.refits is None or second.refits is None:
            return 0.0
        products = (first.refits.values - first.value) @ (second.refits.values - second.value)
        return float(products * (1 - 1 / self.clusters))

    def degrees_of_freedom(self, *figures: Estimate) -> int:
        """One fewer than the clusters that hold the figures' patients, which for a subgroup may be few."""
        informative = [figure.refits.informative for figure in figures if figure.refits]
        if not informative:
            return self.clusters - 1
        return int(np.logical_or.reduce(informative).sum()) - 1
