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
    """Draws bootstrap replicates within strata. `strata` numbers each patient's stratum from 0.

    The `stratified` method draws patients with replacement (Efron 1979). The `bayesian` method gives each patient a
    Dirichlet weight (Rubin 1981). Each replicate has a fixed stretch of one random stream, so it is the same in
    whichever batch it is drawn.
    """

    def __init__(self, strata: Indices, method: Method, seed: int) -> None:
        self._strata = strata
        self._method = method
        self._seed = seed
        self._sizes = np.bincount(strata)
        # The patients sorted by stratum, and for each patient the place where their stratum starts in that order.
        self._order = np.argsort(strata, kind="stable")
        self._starts = (np.cumsum(self._sizes) - self._sizes)[strata]

    def counts(self, replicates: range) -> Floats:
        """The (B, n) case weights of these replicates. Within each stratum they sum to its size."""
        n = len(self._strata)
        stream = np.random.PCG64(self._seed).advance(replicates.start * n)
        uniform = np.random.Generator(stream).random((len(replicates), n))
        return self._dirichlet(uniform) if self._method == "bayesian" else self._multinomial(uniform)

    def _dirichlet(self, uniform: Floats) -> Floats:
        exponential = -np.log1p(-uniform)
        totals = np.array([np.bincount(self._strata, row) for row in exponential])
        return np.asarray(exponential * (self._sizes / totals)[:, self._strata])

    def _multinomial(self, uniform: Floats) -> Floats:
        """Each patient's number picks one patient of the same stratum. It works in place, as the arrays are large."""
        replicates, n = uniform.shape
        uniform *= self._sizes[self._strata]
        places = uniform.astype(np.intp)
        places += self._starts
        drawn = self._order.take(places)
        # With a range of numbers for each replicate, one call counts them all.
        drawn += np.arange(replicates)[:, None] * n
        return np.bincount(drawn.ravel(), minlength=drawn.size).reshape(drawn.shape).astype(float)


def acceleration(influence: Floats, strata: Indices) -> float:
    """The acceleration of a BCa interval, Σu³ / (6 (Σu²)^1.5), from (n,) influence values (Efron 1987).

    Each u is measured from its stratum's mean.
    """
    stratum_means = np.bincount(strata, influence) / np.bincount(strata)
    centred = influence - stratum_means[strata]
    spread = np.linalg.norm(centred)
    return float(np.sum((centred / spread) ** 3) / 6) if spread else 0.0


def percentile_interval(replicates: Floats, level: float) -> Floats:
    """The lower and upper limit of the percentile interval, from an estimate's (B,) replicates."""
    return quantiles_of(replicates, _tails(level))


def bca_interval(replicates: Floats, estimate: float, skew: float, level: float) -> Floats:
    """The limits of the bias-corrected and accelerated interval (Efron 1987). NaN where the corrections do not exist.

    `skew` is the acceleration. A replicate that equals the estimate counts half as below it.
    """
    below = (np.count_nonzero(replicates < estimate) + np.count_nonzero(replicates <= estimate)) / 2
    bias = ndtri(below / len(replicates))
    z = bias + ndtri(_tails(level))
    if not np.isfinite(bias) or (skew * z >= 1).any():
        return np.full(2, np.nan)
    return quantiles_of(replicates, ndtr(bias + z / (1 - skew * z)))


def monte_carlo_error(statistic: Callable[[Floats], Floats], replicates: Floats) -> Floats:
    """The standard error that other seeds would show in each figure that `statistic` makes of the (B,) replicates.

    It is the jackknife that leaves out one group of replicates at a time.
    """
    group_count = min(MONTE_CARLO_GROUPS, len(replicates))
    order = np.argsort(replicates)  # once, so that no quantile has to sort again
    ordered = replicates[order]
    groups = order % group_count
    without_each = np.array([statistic(ordered[groups != group]) for group in range(group_count)])
    return np.asarray(np.sqrt((group_count - 1) * without_each.var(axis=0)))


def _tails(level: float) -> Floats:
    return np.array([(1 - level) / 2, (1 + level) / 2])
