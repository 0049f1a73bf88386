"""Measures of how far the weights can be trusted."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from doseswitch.arrays import Floats
from doseswitch.stats.rounding import TOLERANCE, alike


@dataclass(frozen=True)
class Moments:
    """Each is (covariates, groups), over the values that are present. A figure that does not exist is NaN."""

    sizes: Floats
    means: Floats
    deviations: Floats


def quantiles_of(values: Floats, shares: ArrayLike) -> Floats:
    """Interpolated linearly, as R does by default. NumPy's own takes several times as long as a sort."""
    ordered = values if (values[1:] >= values[:-1]).all() else np.sort(values)
    places = np.multiply(shares, len(values) - 1)
    below, above = ordered[places.astype(np.intp)], ordered[np.ceil(places).astype(np.intp)]
    return np.asarray(below + (above - below) * (places % 1))


def effective_sample_size(weights: Floats) -> Floats:
    """Kish's (Σw)² / Σw², over the last axis."""
    shares = weights / weights.sum(axis=-1, keepdims=True)
    return np.asarray(1 / np.vecdot(shares, shares))


def weighted_moments(values: Floats, weights: Floats) -> Moments:
    """Of (covariates, n) values under (groups, n) weights. The first group's mean is taken out, to keep the digits."""
    present = np.abs(values) < 1e150
    values, counted = np.where(present, values, 0), present.astype(float)
    with np.errstate(all="ignore"):
        totals = counted @ weights.T
        centres = np.nan_to_num(values @ weights[0] / totals[:, 0])[:, None]
        centred = values - centres * counted
        first, second = centred @ weights.T / totals, centred**2 @ weights.T / totals
        spread = np.where(second - first**2 > 1e-14 * second, second - first**2, 0)
        deviations = np.sqrt(spread / (1 - counted @ weights.T**2 / totals**2))
        return Moments(counted @ np.sign(weights.T), values @ weights.T / totals, deviations)


def standardised_differences(means: Floats, deviations: Floats) -> Floats:
    """Each is (covariates, groups): the target, the source, and any weighted source. Target minus each of the others.

    They share one denominator, the root of the mean of the two unweighted variances, so that only a change in the means
    can pass for better balance.
    """
    spread = np.sqrt((deviations[:, :2] ** 2).mean(axis=1))
    # The same constant in both groups is perfect balance, and two different ones have no measure.
    is_constant = spread <= TOLERANCE * np.abs(means[:, :2]).max(axis=1)
    spread = np.where(is_constant, np.where(alike(means[:, 0], means[:, 1]), np.inf, np.nan), spread)
    return np.asarray((means[:, :1] - means[:, 1:]) / spread[:, None])
