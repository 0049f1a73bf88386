"""Wald and Fieller intervals."""

import math
from typing import Literal

from scipy.special import ndtr, ndtri

from doseswitch.stats.batch import Floats


def wald_interval(estimate: Floats, std_error: Floats, level: float) -> tuple[Floats, Floats]:
    half_width = -ndtri((1 - level) / 2) * std_error
    return estimate - half_width, estimate + half_width


def wald_p_value(estimate: Floats, std_error: Floats) -> Floats:
    """Two-sided, against 0."""
    return 2 * ndtr(-abs(estimate / std_error))


FiellerShape = Literal["bounded", "two_rays", "whole_line"]


def fieller_set(
    ratio: float, denominator: float, variance: float, covariance: float, denominator_variance: float, level: float
) -> tuple[FiellerShape, float, float]:
    """The θ for which numerator − θ·denominator = 0 is not rejected: between the two limits, or beyond them.

    `variance` is the ratio's, and `covariance` the ratio's with the denominator. In u = θ − ratio the test is
    a·u² + 2b·u − c ≤ 0, which unlike its form in θ loses no digits to cancellation.
    """
    z_squared = float(ndtri((1 - level) / 2)) ** 2
    a = 1 - z_squared * denominator_variance / denominator**2
    b, c = z_squared * covariance / denominator, z_squared * variance
    if a == 0 or (a < 0 and b * b + a * c <= 0):
        return "whole_line", -math.inf, math.inf
    lower, upper = sorted(ratio + (sign * math.sqrt(b * b + a * c) - b) / a for sign in (-1, 1))
    return "bounded" if a > 0 else "two_rays", lower, upper
