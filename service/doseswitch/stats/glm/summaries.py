"""The coefficient table and fit statistics of a single fit, as R's lm and glm report them.

They are read off the very fit that the estimate used. A figure that does not exist is NaN.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtrc, fdtrc, gammaln, xlogy

from doseswitch.arrays import Bools, Floats
from doseswitch.stats.batch import Gram
from doseswitch.stats.glm.families import BINOMIAL, GAUSSIAN, Family
from doseswitch.stats.glm.fitting import Fit
from doseswitch.stats.inference.intervals import wald_p_value
from doseswitch.stats.outcomes.cox import CoxFit

# Residuals this small beside the outcome are rounding: the fit is exact.
EXACT_FIT = 1e-12
# As a share of the deviance, so small a gain is rounding.
NO_GAIN = 1e-13


@dataclass(frozen=True)
class CoefficientTable:
    """Each is (p,)."""

    estimates: Floats
    std_errors: Floats
    p_values: Floats


def residual_df(fit: Fit) -> int:
    return int(np.count_nonzero(fit.model.counts * fit.model.weights) - (~fit.aliased[0]).sum())


def residual_variance(fit: Fit) -> float:
    """Of the response, in any family, over n − p. Weights count by their shares."""
    model, df = fit.model, residual_df(fit)
    if not (df and fit.converged[0]):
        return np.nan
    weights, squares = (model.counts * model.weights)[0], (model.y - fit.fitted)[0] ** 2
    exact = weights @ squares <= EXACT_FIT**2 * (weights @ model.y[0] ** 2)
    return 0.0 if exact else float(np.average(squares, weights=weights) * np.count_nonzero(weights) / df)


def coefficient_table(fit: Fit) -> CoefficientTable:
    """For an unweighted fit: model-based standard errors, and t tests if the family is gaussian."""
    variances = np.vecdot(fit.covariance_root[0], fit.covariance_root[0])
    if fit.model.family is not GAUSSIAN:
        return _table(fit, variances)
    df = residual_df(fit)
    return _table(fit, variances * (_residual_squares(fit) / df if df else np.nan), df)


def weighted_coefficient_table(fit: Fit) -> CoefficientTable:
    """For probability weights, which make model-based errors wrong: HC0, taking the weights as given."""
    root = fit.covariance_root[0]
    meat = Gram(fit.model.x[fit.model.rows] @ root)(fit.residuals**2)[0]
    return _table(fit, np.vecdot(root @ meat, root) * (1 if residual_df(fit) else np.nan))


def cox_table(fit: CoxFit) -> CoefficientTable:
    """Log hazard ratios, with model-based errors. The intercept's place is NaN."""
    transform = fit.transform
    identified = fit.basis.kept & (np.abs(transform @ fit.drift[0]) * fit.basis.sizes < 1e-3) & fit.converged[0]
    identified[0] = False
    variances = np.vecdot(transform @ fit.hazards.covariance[0], transform)
    return _identified_table(transform @ fit.hazards.coefficients[0], variances, identified)


def fit_statistics(fit: Fit) -> dict[str, float]:
    """For an unweighted fit."""
    y, rank = fit.model.y[0], int((~fit.aliased[0]).sum())
    if fit.model.family is GAUSSIAN:
        return _least_squares_statistics(fit, rank)
    constant = 0 if fit.model.family is BINOMIAL else gammaln(y + 1).sum()
    log_likelihood = float(_log_likelihoods(fit.model.family, y, y).sum()) - constant - deviance(fit) / 2
    return {"log_likelihood": log_likelihood, "aic": 2 * rank - 2 * log_likelihood, "deviance": deviance(fit)}


def deviance(fit: Fit) -> float:
    """For a fit with case weights only."""
    if fit.model.family is GAUSSIAN:
        return float(_residual_squares(fit))
    family, y = fit.model.family, fit.model.y[0]
    return 2 * float(
        fit.model.counts[0] @ (_log_likelihoods(family, y, y) - _log_likelihoods(family, y, fit.fitted[0]))
    )


def deviances(family: Family, y: Floats, eta: Floats, counts: Floats) -> Floats:
    """For (B, m) counts, and as many finite predictors."""
    if family is GAUSSIAN:
        return np.asarray(np.vecdot(counts, (y - eta) ** 2))
    return np.asarray(2 * np.vecdot(counts, _log_likelihoods(family, y, y) - y * eta + family.cumulant(eta)))


def _log_likelihoods(family: Family, y: Floats, mean: Floats) -> Floats:
    """Without the terms in y alone."""
    return np.asarray(xlogy(y, mean) + (xlogy(1 - y, 1 - mean) if family is BINOMIAL else -mean), dtype=float)


@dataclass(frozen=True)
class NestedFit:
    """What a test between nested models needs of each."""

    deviance: float
    rank: int
    residual_df: float
    gaussian: bool

    @classmethod
    def of(cls, fit: Fit) -> "NestedFit":
        rank = int((~fit.aliased[0]).sum())
        return cls(deviance(fit), rank, float(fit.model.counts.sum()) - rank, fit.model.family is GAUSSIAN)

    def changed(self, deviance: float, more_rank: int) -> "NestedFit":
        return NestedFit(deviance, self.rank + more_rank, self.residual_df - more_rank, self.gaussian)

    def test_against(self, smaller: "NestedFit") -> tuple[float, float]:
        df, gain = self.rank - smaller.rank, smaller.deviance - self.deviance
        if not (df and gain > NO_GAIN * self.deviance):
            return 1.0, 0.0
        p_value, statistic = nested_tests(self, gain, df)
        return float(p_value), float(statistic)


def nested_tests(larger: NestedFit, gains: Any, df: int) -> tuple[Any, Any]:
    """Of one gain or an array: the p-value, and the statistic for each degree of freedom, F or likelihood ratio."""
    if not larger.gaussian:
        return chdtrc(df, gains), gains / df
    statistics = gains * (larger.residual_df / df / larger.deviance if larger.deviance else np.inf)
    return fdtrc(df, larger.residual_df, statistics), statistics


def _least_squares_statistics(fit: Fit, rank: int) -> dict[str, float]:
    y = fit.model.y[0]
    n, df = len(y), residual_df(fit) or np.nan
    residual, total = _residual_squares(fit), np.sum((y - y.mean()) ** 2) if np.ptp(y) else np.nan
    with np.errstate(all="ignore"):
        log_likelihood = -n / 2 * (np.log(2 * np.pi * residual / n) + 1)
        f_statistic = max(total - residual, 0) / (rank - 1 or np.nan) / (residual / df)
        return {
            "log_likelihood": log_likelihood,
            "aic": 2 * (rank + 1) - 2 * log_likelihood,  # the residual variance is a parameter too
            "deviance": residual,
            "r_squared": 1 - residual / total,
            "adjusted_r_squared": 1 - residual / total * (n - 1) / df,
            "residual_std_error": np.sqrt(residual / df),
            "f_statistic": f_statistic,
            "f_p_value": fdtrc(rank - 1, df, f_statistic) if np.isfinite(f_statistic) else np.nan,
        }


def _residual_squares(fit: Fit) -> np.float64:
    squares = np.sum(fit.model.counts[0] * fit.residuals[0] ** 2)
    return squares if squares > EXACT_FIT**2 * np.sum(fit.model.y[0] ** 2) else np.float64(0)


def _table(fit: Fit, variances: Floats, df: int | None = None) -> CoefficientTable:
    return _identified_table(fit.coefficients[0], variances, fit.identified[0], df)


def _identified_table(values: Floats, variances: Floats, identified: Bools, df: int | None = None) -> CoefficientTable:
    estimates = np.where(identified, values, np.nan)
    with np.errstate(all="ignore"):
        std_errors = np.where(identified, np.sqrt(variances), np.nan)
        spread = np.where(std_errors > 0, std_errors, np.nan)
        p_values = wald_p_value(estimates, spread, df)
    return CoefficientTable(estimates, std_errors, p_values)
