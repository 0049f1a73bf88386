"""The coefficient table and fit statistics of a single fit, as R's lm and glm report them.

Each function takes a batch of one: the very fit that the estimate used. A figure that does not exist is NaN.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc, gammaln, xlogy

from doseswitch.arrays import Bools, Floats
from doseswitch.stats.batch import Gram
from doseswitch.stats.glm.families import BINOMIAL, GAUSSIAN, Family
from doseswitch.stats.glm.fitting import Fit
from doseswitch.stats.inference.intervals import wald_p_value
from doseswitch.stats.outcomes.cox import CoxFit

# Residuals this small beside the outcome are rounding: the fit is exact.
EXACT_FIT = 1e-12
# A Cox coefficient whose last step moved η by more than this is running off to infinity.
_COX_DRIFT = 1e-3


@dataclass(frozen=True)
class CoefficientTable:
    """A fit's coefficients with their standard errors and Wald tests. Each array is (p,)."""

    estimates: Floats
    std_errors: Floats
    p_values: Floats


def rank_of(fit: Fit) -> int:
    """The number of columns that are not aliased."""
    return int((~fit.aliased[0]).sum())


def penalised_df(fit: Fit) -> Floats:
    """(q,). The effective degrees of freedom that each penalised column spends, between 0 and 1 (Wood 2017, 6.1.2)."""
    model = fit.model
    if model.penalty is None:
        return np.zeros(0)
    root = fit.covariance_root[0, model.x.shape[-1] :]
    shrinkage = model.mean_weight[0] * model.penalty.strengths * np.vecdot(root, root)
    return np.asarray(1 - shrinkage).clip(0, 1) if fit.converged[0] else np.zeros(len(root))


def spent_df(fit: Fit) -> float:
    """The rank, and in a flexible model also the effective degrees of freedom of its penalised columns."""
    return rank_of(fit) + float(penalised_df(fit).sum())


def residual_df(fit: Fit) -> float:
    """The number of rows that have any weight, less the degrees of freedom that the fit spent."""
    return max(int(np.count_nonzero(fit.model.counts * fit.model.weights)) - spent_df(fit), 0)


def dispersion(fit: Fit) -> float:
    """What an unweighted fit's inverse information is multiplied by, to give its model-based covariance."""
    if fit.model.family is not GAUSSIAN:
        return 1.0
    df = residual_df(fit)
    return float(_residual_squares(fit) / df) if df else np.nan


def residual_variance(fit: Fit) -> float:
    """The variance of y − mean in any family, with the divisor n − p. Weights count by their shares."""
    model = fit.model
    df = residual_df(fit)
    if not (df and fit.converged[0]):
        return np.nan
    weights = (model.counts * model.weights)[0]
    squares = (model.y - fit.fitted)[0] ** 2
    if weights @ squares <= EXACT_FIT**2 * (weights @ model.y[0] ** 2):
        return 0.0
    return float(np.average(squares, weights=weights) * np.count_nonzero(weights) / df)


def coefficient_table(fit: Fit) -> CoefficientTable:
    """The table of an unweighted fit: model-based standard errors, and t tests if the family is gaussian.

    Of a flexible model it has the unpenalised columns, with the Bayesian errors that mgcv prints.
    """
    root = fit.covariance_root[0, : fit.model.x.shape[-1]]
    df = residual_df(fit) if fit.model.family is GAUSSIAN else None
    return _table(fit.coefficients[0], np.vecdot(root, root) * dispersion(fit), fit.identified[0], df)


def weighted_coefficient_table(fit: Fit) -> CoefficientTable:
    """The table of a fit with probability weights, which make model-based errors wrong.

    Its errors are the sandwich HC0 (White 1980), with the weights taken as given.
    """
    root = fit.covariance_root[0]
    meat = Gram(fit.model.all_columns[fit.model.rows] @ root)(fit.residuals**2)[0]
    variances = np.vecdot(root @ meat, root)[: fit.model.x.shape[-1]]
    if not residual_df(fit):
        variances = np.full_like(variances, np.nan)
    return _table(fit.coefficients[0], variances, fit.identified[0])


def cox_table(fit: CoxFit) -> CoefficientTable:
    """The table of a Cox model: log hazard ratios, with model-based errors. The intercept's place is NaN."""
    transform = fit.transform
    is_finite = np.abs(transform @ fit.drift[0]) * fit.basis.sizes < _COX_DRIFT
    identified = fit.basis.kept & is_finite & fit.converged[0]
    identified[0] = False
    variances = np.vecdot(transform @ fit.hazards.covariance[0], transform)
    return _table(transform @ fit.hazards.coefficients[0], variances, identified)


def fit_statistics(fit: Fit) -> dict[str, float]:
    """The log-likelihood, AIC and deviance of an unweighted fit. For least squares, R² and the F test too."""
    family = fit.model.family
    if family is GAUSSIAN:
        return _least_squares_statistics(fit)
    y = fit.model.y[0]
    log_factorials = 0 if family is BINOMIAL else gammaln(y + 1).sum()
    saturated = float(_log_likelihoods(family, y, y).sum()) - log_factorials
    residual_deviance = deviance(fit)
    log_likelihood = saturated - residual_deviance / 2
    return {
        "log_likelihood": log_likelihood,
        "aic": 2 * spent_df(fit) - 2 * log_likelihood,
        "deviance": residual_deviance,
    }


def deviance(fit: Fit) -> float:
    """The residual deviance of a fit that has case weights only. For least squares, the residual sum of squares."""
    family = fit.model.family
    if family is GAUSSIAN:
        return float(_residual_squares(fit))
    y = fit.model.y[0]
    shortfalls = _log_likelihoods(family, y, y) - _log_likelihoods(family, y, fit.fitted[0])
    return 2 * float(fit.model.counts[0] @ shortfalls)


def deviances(family: Family, y: Floats, eta: Floats, counts: Floats) -> Floats:
    """The (B,) deviances of a batch, from the response, (m,), and finite predictors and case weights, both (B, m)."""
    if family is GAUSSIAN:
        return np.asarray(np.vecdot(counts, (y - eta) ** 2))
    shortfalls = _log_likelihoods(family, y, y) - y * eta + family.cumulant(eta)
    return np.asarray(2 * np.vecdot(counts, shortfalls))


def _log_likelihoods(family: Family, y: Floats, mean: Floats) -> Floats:
    """Each row's binomial or Poisson log-likelihood, without the terms in y alone."""
    if family is BINOMIAL:
        return np.asarray(xlogy(y, mean) + xlogy(1 - y, 1 - mean), dtype=float)
    return np.asarray(xlogy(y, mean) - mean, dtype=float)


def _least_squares_statistics(fit: Fit) -> dict[str, float]:
    y = fit.model.y[0]
    n = len(y)
    rank = spent_df(fit)
    # NaN in place of 0 makes each figure that would divide by it NaN too.
    df = residual_df(fit) or np.nan
    model_df = rank - 1 or np.nan
    total = np.sum((y - y.mean()) ** 2) if np.ptp(y) else np.nan
    residual = _residual_squares(fit)
    with np.errstate(all="ignore"):
        log_likelihood = -n / 2 * (np.log(2 * np.pi * residual / n) + 1)
        f_statistic = max(total - residual, 0) / model_df / (residual / df)
        return {
            "log_likelihood": log_likelihood,
            "aic": 2 * (rank + 1) - 2 * log_likelihood,  # the residual variance is a parameter too
            "deviance": residual,
            "r_squared": 1 - residual / total,
            "adjusted_r_squared": 1 - residual / total * (n - 1) / df,
            "residual_std_error": np.sqrt(residual / df),
            "f_statistic": f_statistic,
            "f_p_value": fdtrc(model_df, df, f_statistic) if np.isfinite(f_statistic) else np.nan,
        }


def _residual_squares(fit: Fit) -> np.float64:
    """The residual sum of squares, or 0 if it is only rounding."""
    squares = np.sum(fit.model.counts[0] * fit.residuals[0] ** 2)
    rounding = EXACT_FIT**2 * np.sum(fit.model.y[0] ** 2)
    return squares if squares > rounding else np.float64(0)


def _table(values: Floats, variances: Floats, identified: Bools, df: float | None = None) -> CoefficientTable:
    estimates = np.where(identified, values, np.nan)
    with np.errstate(all="ignore"):
        std_errors = np.where(identified, np.sqrt(variances), np.nan)
        # An exact fit has errors of 0, and no test.
        positive_errors = np.where(std_errors > 0, std_errors, np.nan)
        p_values = wald_p_value(estimates, positive_errors, df)
    return CoefficientTable(estimates, std_errors, p_values)
