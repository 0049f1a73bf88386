"""Bootstrap replicates as case weights, and intervals from them."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from scipy.special import ndtr, ndtri

from doseswitch.arrays import Floats, Indices
from doseswitch.stats.diagnostics import quantiles_of

Method = Literal["stratified", "bayesian"]
MONTE_CARLO_GROUPS = 20


class Resampler:
    """Each replicate owns a stretch of one random stream, so how they are batched makes no difference."""

    def __init__(self, strata: Indices, method: Method, seed: int) -> None:
        """`strata` numbers each patient's stratum from 0."""
        self._strata, self._method, self._seed = strata, method, seed
        self._sizes = np.bincount(strata)
        self._order = np.argsort(strata, kind="stable")
        self._starts = (np.cumsum(self._sizes) - self._sizes)[strata]

    def counts(self, replicates: range) -> Floats:
        """(B, n). Within each stratum they sum to its size."""
        n, strata = len(self._strata), self._strata
        stream = np.random.PCG64(self._seed).advance(replicates.start * n)
        uniform = np.random.Generator(stream).random((len(replicates), n))
        if self._method == "bayesian":
            weights = -np.log1p(-uniform)
            totals = np.array([np.bincount(strata, row) for row in weights])
            return np.asarray(weights * (self._sizes / totals)[:, strata])
        uniform *= self._sizes[strata]
        drawn = uniform.astype(np.intp)
        drawn += self._starts
        drawn = self._order.take(drawn)
        drawn += np.arange(len(replicates))[:, None] * n
        return np.bincount(drawn.ravel(), minlength=drawn.size).reshape(drawn.shape).astype(float)


def acceleration(influence: Floats, strata: Indices) -> float:
    """Efron's a: a sixth of the skewness of the influence values, each measured from its stratum's mean."""
    centred = influence - (np.bincount(strata, influence) / np.bincount(strata))[strata]
    spread = np.linalg.norm(centred)
    return float(np.sum((centred / spread) ** 3) / 6) if spread else 0.0


def percentile_interval(replicates: Floats, level: float) -> Floats:
    return quantiles_of(replicates, [(1 - level) / 2, (1 + level) / 2])


def bca_interval(replicates: Floats, estimate: float, skew: float, level: float) -> Floats:
    """`skew` is the acceleration. NaN where the corrections do not exist."""
    bias = ndtri(
        (np.count_nonzero(replicates < estimate) + np.count_nonzero(replicates <= estimate)) / 2 / len(replicates)
    )
    z = bias + ndtri(np.array([(1 - level) / 2, (1 + level) / 2]))
    if not np.isfinite(bias) or (skew * z >= 1).any():
        return np.full(2, np.nan)
    return quantiles_of(replicates, ndtr(bias + z / (1 - skew * z)))


def monte_carlo_error(statistic: Callable[[Floats], Floats], replicates: Floats) -> Floats:
    """The standard error that another seed would show, by leaving out a group of replicates at a time."""
    count = min(MONTE_CARLO_GROUPS, len(replicates))
    order = np.argsort(replicates)  # once, so that no quantile needs a sort of its own
    ordered, groups = replicates[order], order % count
    partial = np.array([statistic(ordered[groups != group]) for group in range(count)])
    return np.asarray(np.sqrt((count - 1) * partial.var(axis=0)))
