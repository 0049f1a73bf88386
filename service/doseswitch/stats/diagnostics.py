"""Descriptions of weights and weighted covariates: quantiles, effective sample size, moments and balance."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from doseswitch.arrays import Floats
from doseswitch.stats.rounding import TOLERANCE, alike


@dataclass(frozen=True)
class Moments:
    """Weighted moments of covariates, over the values that are present.

    Each array is (covariates, groups). A figure that does not exist is NaN.
    """

    sizes: Floats
    """How many patients with any weight have a value."""
    means: Floats
    deviations: Floats
    """Standard deviations."""


def quantiles_of(values: Floats, shares: ArrayLike) -> Floats:
    """Quantiles of (n,) values, interpolated linearly: R's default, type 7 of Hyndman and Fan (1996).

    NumPy's function gives the same, but takes several times as long as a sort.
    """
    is_sorted = (values[1:] >= values[:-1]).all()
    ordered = values if is_sorted else np.sort(values)
    places = np.multiply(shares, len(values) - 1)
    below = ordered[places.astype(np.intp)]
    above = ordered[np.ceil(places).astype(np.intp)]
    return np.asarray(below + (above - below) * (places % 1))


def effective_sample_size(weights: Floats) -> Floats:
    """The effective sample size (Σw)² / Σw² of Kish (1965), over the last axis."""
    shares = weights / weights.sum(axis=-1, keepdims=True)
    return np.asarray(1 / np.vecdot(shares, shares))


def weighted_moments(values: Floats, weights: Floats) -> Moments:
    """The moments of (covariates, n) values under each of the (groups, n) weights.

    The variance is Σw(x − mean)² · Σw / ((Σw)² − Σw²), as in Austin and Stuart (2015). With equal weights, that is the
    usual divisor of n − 1.
    """
    is_present = np.abs(values) < 1e150  # which NaN is not
    present = is_present.astype(float)
    values = np.where(is_present, values, 0)
    with np.errstate(all="ignore"):
        totals = present @ weights.T
        # The first group's mean is taken out, so that the squares keep their digits.
        centres = np.nan_to_num(values @ weights[0] / totals[:, 0])[:, None]
        centred = values - centres * present
        first_moments = centred @ weights.T / totals
        second_moments = centred**2 @ weights.T / totals
        variances = second_moments - first_moments**2
        variances = np.where(variances > 1e-14 * second_moments, variances, 0)  # less is rounding
        correction = 1 - present @ weights.T**2 / totals**2
        return Moments(
            sizes=present @ np.sign(weights.T),
            means=values @ weights.T / totals,
            deviations=np.sqrt(variances / correction),
        )


def standardised_differences(means: Floats, deviations: Floats) -> Floats:
    """The standardised mean differences of the target from each other group, as (covariates, groups − 1).

    Both arguments are (covariates, groups). The groups are the target, the source, and any weighted source. All
    differences share one denominator, the root of the mean of the two unweighted variances, so that only a change in
    the means can pass for better balance (Stuart 2010).
    """
    spread = np.sqrt((deviations[:, :2] ** 2).mean(axis=1))
    # The same constant in both groups is perfect balance, and two different ones have no measure.
    is_constant = spread <= TOLERANCE * np.abs(means[:, :2]).max(axis=1)
    spread_if_constant = np.where(alike(means[:, 0], means[:, 1]), np.inf, np.nan)
    spread = np.where(is_constant, spread_if_constant, spread)
    return np.asarray((means[:, :1] - means[:, 1:]) / spread[:, None])
