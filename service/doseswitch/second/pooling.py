"""Rubin's rules, from the figures of every copy at once."""

import math
import statistics
from collections.abc import Sequence


def pooled_estimate(estimates: Sequence[float]) -> float:
    """The mean over the copies."""
    return statistics.fmean(estimates)


def pooled_std_error(estimates: Sequence[float], std_errors: Sequence[float]) -> float:
    """The root of the mean variance within the M copies, plus 1 + 1/M times the variance between them."""
    within = statistics.fmean(error**2 for error in std_errors)
    between = statistics.variance(estimates)
    return math.sqrt(within + between + between / len(estimates))
