"""Pool one figure of a result over the copies: an estimate with its interval, a ratio, Fieller's set, or a test."""

import math
from typing import Any

import numpy as np

from doseswitch.analysis.fit.estimates import describe_fieller, interval_within_0_and_1
from doseswitch.analysis.imputation.copies import CopyName
from doseswitch.analysis.result.base import Poolable
from doseswitch.analysis.result.estimates import Fieller, Interval, Ratio
from doseswitch.stats.inference.intervals import critical_value, fieller_set, wald_p_value
from doseswitch.stats.inference.rubin import RubinPool

COPIES_AGREE = "The copies agree on it, and the request has no clusters, so the normal distribution is used."


class IntervalPool:
    """An estimate, from the moments behind its Wald interval in each copy."""

    def __init__(self, level: float) -> None:
        self.rubin = RubinPool()
        self._level = level

    def add(self, interval: Interval, copy: CopyName) -> None:
        """Add one copy's interval."""
        self.rubin.add(interval.moments)

    @property
    def estimate(self) -> float:
        """The mean over the copies."""
        return float(self.rubin.mean[0])

    @property
    def std_error(self) -> float:
        """The root of the total variance."""
        return math.sqrt(self.rubin.total[0, 0])

    @property
    def p_value(self) -> float:
        """Two-sided, against 0."""
        return float(wald_p_value(self.rubin.mean, np.array(self.std_error), self.rubin.degrees_of_freedom)[0])

    def pooled(self) -> Interval:
        """The pooled estimate's interval."""
        reach = self._critical_value * self.std_error
        return Interval(lower=self.estimate - reach, upper=self.estimate + reach, level=self._level)

    def bounded(self) -> Interval | None:
        """For a risk or a share: that interval on the logit scale. None if the estimate is not between 0 and 1."""
        return interval_within_0_and_1(self.estimate, self.std_error, self._critical_value, self._level)

    @property
    def _critical_value(self) -> float:
        return critical_value(self._level, self.rubin.degrees_of_freedom)


class RatioPool:
    """A ratio, on the log scale. That is the scale of the moments behind its interval."""

    def __init__(self, level: float) -> None:
        self._logarithm = IntervalPool(level)

    def add(self, ratio: Ratio, copy: CopyName) -> None:
        """Add one copy's ratio."""
        self._logarithm.add(ratio.ci, copy)

    def pooled(self) -> Ratio | None:
        """None if its upper limit overflows."""
        limits = self._logarithm.pooled()
        with np.errstate(over="ignore"):
            estimate, lower, upper = np.exp([self._logarithm.estimate, limits.lower, limits.upper])
        if not np.isfinite(upper):
            return None
        return Ratio(estimate=estimate, ci=Interval(lower=lower, upper=upper, level=limits.level))


class FiellerPool:
    """Fieller's set, from the pooled numerator and share, with the numerator's degrees of freedom.

    So it leaves out 0 exactly when the pooled interval of the numerator does.
    """

    def __init__(self, level: float) -> None:
        self._rubin = RubinPool(2)
        self._level = level

    def add(self, fieller: Fieller, copy: CopyName) -> None:
        """Add one copy's set."""
        self._rubin.add(fieller.moments)

    def pooled(self) -> Fieller:
        """The set under the total covariance matrix."""
        numerator, share = self._rubin.mean.tolist()
        total = self._rubin.total
        ratio = numerator / share
        gradient = np.array([1, -ratio]) / share
        variance = max(0.0, float(gradient @ total @ gradient))
        covariance = float(gradient @ total[:, 1])
        critical = critical_value(self._level, self._rubin.degrees_of_freedom)
        found = fieller_set(ratio, share, variance, covariance, float(total[1, 1]), critical)
        return describe_fieller(*found, self._level)


class JointTestPool:
    """A test that several figures are all 0, such as that of heterogeneity."""

    _COMPUTED = frozenset({"statistic", "p_value", "denominator_df", "absent"})

    def __init__(self, first: Poolable) -> None:
        self._type = type(first)
        self._subject = self._subject_of(first)
        self._rubin = RubinPool(len(first.moments.values))
        self._is_same_test = True

    def add(self, test: Poolable, copy: CopyName) -> None:
        """Add one copy's test."""
        self._is_same_test &= self._subject_of(test) == self._subject
        if self._is_same_test:
            self._rubin.add(test.moments)

    def pooled(self) -> Poolable | None:
        """None if the copies test different things, as when a level can be tested in only some of them."""
        found = self._rubin.test() if self._is_same_test else None
        if found is None:
            return None
        statistic, p_value, df = found
        absent = {"denominator_df": COPIES_AGREE} if df is None else {}
        computed = {"statistic": statistic, "p_value": p_value, "denominator_df": df, "absent": absent}
        return self._type.model_validate(self._subject | computed)

    def _subject_of(self, test: Poolable) -> dict[str, Any]:
        return {name: value for name, value in vars(test).items() if name not in self._COMPUTED}
