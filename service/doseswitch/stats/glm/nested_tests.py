"""Tests between nested models: the F test for least squares, and otherwise the likelihood-ratio test.

They are those of R's `anova` (McCullagh and Nelder 1989, section 2.3).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtrc, fdtrc

from doseswitch.stats.glm.families import GAUSSIAN
from doseswitch.stats.glm.fitting import Fit
from doseswitch.stats.glm.summaries import deviance, rank_of

# As a share of the deviance, so small a gain is rounding.
NO_GAIN = 1e-13


@dataclass(frozen=True)
class NestedFit:
    """What a test between nested models needs to know of each fit."""

    deviance: float
    rank: int
    residual_df: float
    gaussian: bool

    @classmethod
    def of(cls, fit: Fit) -> "NestedFit":
        """From a single fit that has case weights only."""
        rank = rank_of(fit)
        patients = float(fit.model.counts.sum())
        return cls(deviance(fit), rank, patients - rank, fit.model.family is GAUSSIAN)

    def reduced(self, new_deviance: float, lost_rank: int) -> "NestedFit":
        """The fit of a smaller model to the same patients."""
        return NestedFit(new_deviance, self.rank - lost_rank, self.residual_df + lost_rank, self.gaussian)

    def test_against(self, smaller: "NestedFit") -> tuple[float, float]:
        """The p-value and the statistic of `test_gains`, for a model within this one."""
        df = self.rank - smaller.rank
        gain = smaller.deviance - self.deviance
        if not (df and gain > NO_GAIN * self.deviance):
            return 1.0, 0.0
        p_value, statistic = self.test_gains(gain, df)
        return float(p_value), float(statistic)

    def test_gains(self, gains: Any, df: int) -> tuple[Any, Any]:
        """Test that this model's deviance is lower by `gains`, a number or an array, at the price of `df` coefficients.

        Returns the p-values, and the statistics for each degree of freedom: F, or the likelihood ratio over `df`.
        """
        if not self.gaussian:
            return chdtrc(df, gains), gains / df
        scale = self.residual_df / df / self.deviance if self.deviance else np.inf
        statistics = gains * scale
        return fdtrc(df, self.residual_df, statistics), statistics
