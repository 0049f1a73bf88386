"""Wald intervals and tests."""

from scipy.special import ndtr, ndtri

from doseswitch.stats.batch import Floats


def wald_interval(estimate: Floats, std_error: Floats, level: float) -> tuple[Floats, Floats]:
    half_width = -ndtri((1 - level) / 2) * std_error
    return estimate - half_width, estimate + half_width


def wald_p_value(estimate: Floats, std_error: Floats) -> Floats:
    """Two-sided, against 0."""
    return 2 * ndtr(-abs(estimate / std_error))
