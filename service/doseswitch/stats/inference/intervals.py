"""Wald and Fieller intervals. Given degrees of freedom they use Student's t, and otherwise the normal."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import chdtrc, fdtrc, ndtr, ndtri, stdtr, stdtrit

from doseswitch.arrays import Floats


def critical_value(level: float, df: float | None = None) -> float:
    """How many standard errors a two-sided interval of this level reaches to each side: 1.96 for 0.95 and no `df`."""
    tail = (1 - level) / 2
    lower_quantile = ndtri(tail) if df is None else stdtrit(df, tail)
    return float(-lower_quantile)


def wald_interval(estimate: Floats, std_error: Floats, level: float) -> tuple[Floats, Floats]:
    """The lower and upper limits of the two-sided normal interval."""
    half_width = critical_value(level) * std_error
    return estimate - half_width, estimate + half_width


def wald_p_value(estimate: Floats, std_error: Floats, df: float | None = None) -> Floats:
    """The two-sided p-value of the hypothesis that the true value is 0."""
    tail = -abs(estimate / std_error)
    return np.asarray(2 * (ndtr(tail) if df is None else stdtr(df, tail)), dtype=float)


@dataclass(frozen=True)
class WaldTest:
    """The test that q estimates are all 0."""

    statistic: float
    """On the chi-squared scale."""
    p_value: float
    denominator_df: int | None
    """Of the F distribution that gave the p-value. None if chi-squared did."""


def wald_test(estimates: Floats, covariance: Floats, df: int | None = None) -> WaldTest | None:
    """Test that q estimates are all 0, given their (q, q) covariance matrix. None if that is singular.

    If that matrix has `df` degrees of freedom, the statistic is the T² of Hotelling (1931), and
    T² · (df − q + 1) / (q · df) is F(q, df − q + 1). With G clusters, df is G − 1.
    """
    count = len(estimates)
    spread = np.sqrt(covariance.diagonal())
    if not spread.all() or (df is not None and df < count):
        return None
    correlation = covariance / np.outer(spread, spread)
    if np.linalg.eigvalsh(correlation)[0] < 1e-10:
        return None
    standardised = estimates / spread
    statistic = float(standardised @ np.linalg.solve(correlation, standardised))
    if df is None:
        return WaldTest(statistic, float(chdtrc(count, statistic)), None)
    denominator_df = df - count + 1
    f_statistic = statistic * denominator_df / (count * df)
    return WaldTest(statistic, float(fdtrc(count, denominator_df, f_statistic)), denominator_df)


FiellerShape = Literal["bounded", "two_rays", "whole_line"]


def fieller_set(
    ratio: float, denominator: float, variance: float, covariance: float, denominator_variance: float, critical: float
) -> tuple[FiellerShape, float, float]:
    """The confidence set of Fieller (1954) for a ratio: its shape, and its lower and upper limit.

    It holds each θ for which numerator − θ·denominator = 0 is not rejected. Those lie between the limits if the shape
    is `bounded`, and beyond them if it is `two_rays`. `variance` is the ratio's, and `covariance` is the ratio's with
    the denominator.
    """
    # In u = θ − ratio the test is a·u² + 2b·u − c ≤ 0. Unlike its form in θ, that loses no digits to cancellation.
    z_squared = critical**2
    a = 1 - z_squared * denominator_variance / denominator**2
    b = z_squared * covariance / denominator
    c = z_squared * variance
    discriminant = b * b + a * c
    if a == 0 or (a < 0 and discriminant <= 0):
        return "whole_line", -math.inf, math.inf
    root = math.sqrt(discriminant)
    lower, upper = sorted([ratio + (-root - b) / a, ratio + (root - b) / a])
    shape: FiellerShape = "bounded" if a > 0 else "two_rays"
    return shape, lower, upper
