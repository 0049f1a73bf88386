"""Measures of how far the weights can be trusted."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from doseswitch.stats.batch import Floats, Indices
from doseswitch.stats.rounding import alike


@dataclass(frozen=True)
class Balance:
    """One covariate. A figure that does not exist is NaN."""

    target_mean: float
    source_mean: float
    weighted_source_mean: float
    before: float
    after: float


def quantiles_of(values: Floats, shares: ArrayLike) -> Floats:
    """Interpolated linearly, as R does by default. NumPy's own takes several times as long as a sort."""
    return np.asarray(np.interp(np.multiply(shares, len(values) - 1), np.arange(len(values)), np.sort(values)))


def effective_sample_size(weights: Floats) -> Floats:
    """Kish's (Σw)² / Σw², over the last axis."""
    shares = weights / weights.sum(axis=-1, keepdims=True)
    return np.asarray(1 / np.vecdot(shares, shares))


def weighted_moments(values: Floats, weights: Floats) -> tuple[Indices, Floats, Floats]:
    """For each of (groups, n) weights: how many values are present, their mean, and their standard deviation."""
    present = np.isfinite(values)
    weights, values = weights * present, np.where(present, values, 0)
    with np.errstate(all="ignore"):
        shares = weights / weights.sum(axis=1, keepdims=True)
        means = shares @ values
        variances = np.vecdot(shares, (values - means[:, None]) ** 2) / (1 - np.vecdot(shares, shares))
        return (weights > 0).sum(axis=1), means, np.sqrt(variances)


def balance(target: Floats, source: Floats, weights: Floats | None) -> Balance:
    """Standardised differences, target minus source, on the values that are present.

    Before and after share one denominator, the root of the mean of the two unweighted variances, so that
    only a change in the means can pass for better balance.
    """
    present = np.isfinite(source)
    target, source = target[np.isfinite(target)], source[present]
    target_mean, source_mean = (float(values.mean()) if len(values) else np.nan for values in (target, source))
    weighted_mean = np.nan
    if weights is not None and weights[present].any():
        weighted_mean = float(np.average(source, weights=weights[present]))

    spread = np.nan
    if min(len(target), len(source)) > 1:
        ends = np.array([[values.min(), values.max()] for values in (target, source)])
        if not alike(ends[:, 0], ends[:, 1]).all():
            spread = float(np.sqrt((target.var(ddof=1) + source.var(ddof=1)) / 2)) or np.nan
        elif alike(target[:1], source[:1]).all():
            spread = np.inf  # the same constant in both groups is perfect balance
    before, after = (target_mean - source_mean) / spread, (target_mean - weighted_mean) / spread
    return Balance(target_mean, source_mean, weighted_mean, before, after)
