"""Score tests of adding columns to a fitted generalised linear model. Nothing is fitted again."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, fdtrc

from doseswitch.arrays import Floats
from doseswitch.stats.glm.basis import find_basis

# A column of which the model's columns leave less than this share adds nothing.
_SPANNED = 1e-6


@dataclass(frozen=True)
class AddedColumns:
    """The evidence against the added columns' coefficients all being 0."""

    df: int
    """How many of them add something."""
    p_value: float
    """The larger of two: that of the F test on Pearson's residuals, which for least squares is the usual F test, and
    that of its robust form. The F test alone rejects too often where the outcome's spread varies."""
    strengths: Floats
    """For each column, the size of its correlation with the residuals, given the model's columns."""


def score_added_columns(x: Floats, added: Floats, residuals: Floats, information: Floats) -> AddedColumns | None:
    """Test the `added` columns by the score test (Rao 1948). None if they add nothing, or leave no degree of freedom.

    `x` is the model's design, (m, p), and `added` is (m, q). For each of the m rows, `residuals` is the weight times
    y − μ, and `information` the weight times the variance function, which must be positive.
    """
    # Scaled by these, the model's last step is ordinary least squares.
    root = np.sqrt(information)[:, None]
    model_space = _orthonormal(root * x)

    def beyond_the_model(columns: Floats) -> Floats:
        return columns - model_space @ (model_space.T @ columns)

    pearson = beyond_the_model(residuals[:, None] / root)[:, 0]
    new_parts = beyond_the_model(root * added)
    lengths = np.linalg.norm(new_parts, axis=0)
    is_new = lengths > _SPANNED * np.linalg.norm(root * added, axis=0)
    if not is_new.any():
        return None
    directions = _orthonormal(new_parts[:, is_new])
    df = directions.shape[1]
    residual_df = len(x) - model_space.shape[1] - df
    total = pearson @ pearson
    if residual_df < 1 or total == 0:
        return None

    projections = pearson @ directions
    explained = float(projections @ projections)
    remaining = pearson - directions @ projections
    unexplained = max(remaining @ remaining, np.finfo(float).eps * total)
    classical_p = fdtrc(df, residual_df, (explained / df) / (unexplained / residual_df))

    # The robust form gives each row the variance of its own residual, corrected for leverage as in HC2.
    leverage = np.sum(model_space**2, axis=1) + np.sum(directions**2, axis=1)
    row_variances = remaining**2 / np.maximum(1 - leverage, _SPANNED)
    robust_p = _rao_scott_p_value(explained, (directions.T * row_variances) @ directions)

    strengths = np.abs(pearson @ new_parts) / np.where(is_new, lengths * np.sqrt(total), np.inf)
    return AddedColumns(df, float(max(classical_p, robust_p)), strengths)


def _rao_scott_p_value(sum_of_squares: float, covariance: Floats) -> float:
    """The p-value of a normal vector's squared length, by a chi-squared distribution that matches two moments.

    Rao and Scott (1984) call it the second-order correction.
    """
    mean = np.trace(covariance)
    if mean == 0:
        return 0.0
    df = mean**2 / np.sum(covariance**2)
    return float(chdtrc(df, sum_of_squares * df / mean))


def _orthonormal(columns: Floats) -> Floats:
    """Orthonormal columns with the same span."""
    return columns @ find_basis(columns).transform
