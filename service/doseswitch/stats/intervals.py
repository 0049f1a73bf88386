"""Wald and Fieller intervals. Given degrees of freedom they use Student's t, and otherwise the normal."""

import math
from typing import Literal

import numpy as np
from scipy.special import chdtrc, fdtrc, ndtr, ndtri, stdtr, stdtrit

from doseswitch.stats.batch import Floats


def critical_value(level: float, df: int | None = None) -> float:
    return float(-(ndtri((1 - level) / 2) if df is None else stdtrit(df, (1 - level) / 2)))


def wald_interval(estimate: Floats, std_error: Floats, level: float) -> tuple[Floats, Floats]:
    half_width = critical_value(level) * std_error
    return estimate - half_width, estimate + half_width


def wald_p_value(estimate: Floats, std_error: Floats, df: int | None = None) -> Floats:
    """Two-sided, against 0."""
    tail = -abs(estimate / std_error)
    return 2 * (ndtr(tail) if df is None else stdtr(df, tail))


def wald_test(estimates: Floats, covariance: Floats, df: int | None = None) -> tuple[float, float] | None:
    """The chi-squared statistic for all being 0, and its p-value. None if the covariance is singular."""
    spread, count = np.sqrt(covariance.diagonal()), len(estimates)
    if not spread.all() or np.linalg.eigvalsh(correlation := covariance / np.outer(spread, spread))[0] < 1e-10:
        return None
    statistic = float(estimates / spread @ np.linalg.solve(correlation, estimates / spread))
    return statistic, float(chdtrc(count, statistic) if df is None else fdtrc(count, df, statistic / count))


FiellerShape = Literal["bounded", "two_rays", "whole_line"]


def fieller_set(
    ratio: float, denominator: float, variance: float, covariance: float, denominator_variance: float, critical: float
) -> tuple[FiellerShape, float, float]:
    """The θ for which numerator − θ·denominator = 0 is not rejected: between the two limits, or beyond them.

    `variance` is the ratio's, and `covariance` the ratio's with the denominator. In u = θ − ratio the test is
    a·u² + 2b·u − c ≤ 0, which unlike its form in θ loses no digits to cancellation.
    """
    z_squared = critical**2
    a = 1 - z_squared * denominator_variance / denominator**2
    b, c = z_squared * covariance / denominator, z_squared * variance
    if a == 0 or (a < 0 and b * b + a * c <= 0):
        return "whole_line", -math.inf, math.inf
    lower, upper = sorted(ratio + (sign * math.sqrt(b * b + a * c) - b) / a for sign in (-1, 1))
    return "bounded" if a > 0 else "two_rays", lower, upper
