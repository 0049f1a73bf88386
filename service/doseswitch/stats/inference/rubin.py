"""Rubin's rules, which pool the analyses of M imputed copies of the data.

They are from Rubin (1987), "Multiple imputation for nonresponse in surveys". With Ū the mean of a figure's variances
and B the variance of its estimates, the pooled estimate has the variance T = Ū + (1 + 1/M)·B.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from doseswitch.arrays import Floats
from doseswitch.stats.inference.intervals import WaldTest, wald_test

# Copies that add a smaller share of the total variance differ only by rounding.
_ROUNDING = 1e-14
# With fewer degrees of freedom, a quantile of Student's t can overflow.
_FEWEST_DEGREES = 0.1


@dataclass(frozen=True)
class Moments:
    """What one copy says about k figures."""

    values: Floats
    """(k,)."""
    covariance: Floats
    """(k, k)."""
    degrees_of_freedom: int | None
    """Those of the covariance matrix. None stands for the normal."""


class RubinPool:
    """k figures over the copies that have been added. It keeps running sums, so its size does not grow with them."""

    def __init__(self, size: int = 1) -> None:
        self.copies = 0
        self.mean: Floats = np.zeros(size)
        self._covariance_sum: Floats = np.zeros((size, size))
        self._deviation_products: Floats = np.zeros((size, size))
        self._complete_df: int | None = None

    def add(self, moments: Moments) -> None:
        """Add one copy, by the update of Welford (1962), which loses no digits to cancellation."""
        self.copies += 1
        deviation = moments.values - self.mean
        self.mean += deviation / self.copies
        self._deviation_products += deviation[:, None] * (moments.values - self.mean)
        self._covariance_sum += moments.covariance
        df = moments.degrees_of_freedom
        if df is not None:
            self._complete_df = df if self._complete_df is None else min(df, self._complete_df)

    @property
    def within(self) -> Floats:
        """Ū, (k, k)."""
        return self._covariance_sum / self.copies

    @property
    def between(self) -> Floats:
        """B, (k, k)."""
        return self._deviation_products / (self.copies - 1)

    @property
    def added_by_gaps(self) -> Floats:
        """(1 + 1/M)·B, (k, k)."""
        return (1 + 1 / self.copies) * self.between

    @property
    def total(self) -> Floats:
        """T, (k, k)."""
        return self.within + self.added_by_gaps

    @property
    def degrees_of_freedom(self) -> float | None:
        """Those of Student's t for the first figure. None stands for the normal.

        If each copy's own are finite, they are those of Barnard and Rubin (1999). If the copies agree, nothing about
        the figure was imputed, and they are each copy's own.
        """
        share = self._share_from_gaps
        if not share:
            return self._complete_df
        return _within_complete_df((self.copies - 1) / share**2, self._complete_df, share)

    @property
    def missing_information(self) -> float:
        """Rubin's fraction of the information about the first figure that is missing."""
        share = self._share_from_gaps
        if not share:
            return 0.0
        df = (self.copies - 1) / share**2
        return share + (1 - share) * 2 / (df + 3)

    @property
    def monte_carlo_error(self) -> float:
        """√(B / M): how much the first figure's pooled estimate would vary from one set of copies to another."""
        return float(np.sqrt(self.between[0, 0] / self.copies)) if self._share_from_gaps else 0.0

    def test(self) -> tuple[float, float, float | None] | None:
        """Test that all k figures are 0, by D₁ of Li, Raghunathan and Rubin (1991). None if there is no such test.

        Returns k·D₁, which is on the chi-squared scale, the p-value, and the denominator's degrees of freedom. With
        clusters, the statistic is scaled as Hotelling's is, and those degrees are cut as Barnard and Rubin's are.
        """
        size = len(self.mean)
        complete = wald_test(self.mean, self.within, self._complete_df)
        if complete is None:
            return None
        increase = float(np.trace(np.linalg.solve(self.within, self.added_by_gaps))) / size
        if increase < _ROUNDING:
            return complete.statistic, complete.p_value, complete.denominator_df
        statistic = complete.statistic / (1 + increase)
        df = _degrees_of_d1(size, self.copies, increase)
        df = _within_complete_df(df, complete.denominator_df, increase / (1 + increase))
        f_statistic = statistic / size * self._hotelling_factor(complete)
        return statistic, float(fdtrc(size, df, f_statistic)), df

    def _hotelling_factor(self, complete: WaldTest) -> float:
        if complete.denominator_df is None or self._complete_df is None:
            return 1.0
        return complete.denominator_df / self._complete_df

    @property
    def _share_from_gaps(self) -> float:
        """λ = (1 + 1/M)·B / T, of the first figure."""
        added = float(self.added_by_gaps[0, 0])
        total = float(self.total[0, 0])
        is_rounding = added <= _ROUNDING * total or added <= (_ROUNDING * self.mean[0]) ** 2
        return 0.0 if is_rounding else added / total


def _within_complete_df(large_sample_df: float, complete_df: int | None, share_from_gaps: float) -> float:
    """Barnard and Rubin's degrees of freedom, which never pass those that complete data would have."""
    if complete_df is None:
        return large_sample_df
    observed_df = (complete_df + 1) / (complete_df + 3) * complete_df * (1 - share_from_gaps)
    return max(_FEWEST_DEGREES, large_sample_df * observed_df / (large_sample_df + observed_df))


def _degrees_of_d1(figures: int, copies: int, increase: float) -> float:
    """`increase` is the mean relative increase in variance that the gaps cause."""
    between_df = figures * (copies - 1)
    if between_df > 4:
        return 4 + (between_df - 4) * (1 + (1 - 2 / between_df) / increase) ** 2
    return between_df * (1 + 1 / figures) * (1 + 1 / increase) ** 2 / 2
