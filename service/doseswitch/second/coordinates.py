"""Changes of a design's basis that keep the arithmetic well conditioned. Predictions do not depend on the basis."""

import numpy as np
from scipy.linalg import solve_triangular, svdvals

from doseswitch.second.inputs import Bools, Floats

# Columns of unit length are aliased if their smallest singular value is below this.
_ALIASED = 1e-12
# The same limit for a subset of the rows of standardised columns. It is looser, since standardising rounds them.
_FLAT = 1e-9


def standardised(design: Floats, rows: Bools) -> Floats:
    """From an (n, p) design, (n, rank) columns that are orthogonal on the marked rows, with mean square 1."""
    x = design[:, _unaliased(design[rows])]
    x[:, 1:] -= x[rows, 1:].mean(axis=0)  # or a date would spend its digits on the year
    return orthonormal(x, rows / rows.sum())


def orthonormal(x: Floats, weights: Floats) -> Floats:
    """Columns with the same span as the (n, p) matrix `x`, for which xᵀWx = I under the (n,) weights."""
    rows = weights > 0
    triangle = np.linalg.qr(x[rows] * np.sqrt(weights[rows])[:, None], mode="r")
    return np.asarray(solve_triangular(triangle, x.T, trans="T").T)


def seen_and_unseen(x: Floats) -> tuple[Floats, Floats]:
    """Split the space of coefficients by whether some rows `x` of standardised columns vary along it.

    Returns a basis of their row space, (p, r), and a basis of their null space, (p, p − r).
    """
    # Rows of zeros make the decomposition give all p directions, even when there are fewer rows than columns.
    padded = np.vstack([x, np.zeros((x.shape[1], x.shape[1]))])
    _, singular_values, directions = np.linalg.svd(padded, full_matrices=False)
    seen = singular_values > _FLAT * np.sqrt(max(len(x), 1))
    return directions[seen].T, directions[~seen].T


def _unaliased(x: Floats) -> list[int]:
    """The indices of the columns to keep. Of columns that cannot be told apart, the earlier ones stay."""
    triangle = np.linalg.qr(x, mode="r")
    lengths = np.hypot.reduce(triangle, axis=0, initial=0.0)
    unit = triangle / np.where(lengths > 0, lengths, 1)
    kept: list[int] = []
    for column in range(x.shape[1]):
        if len(kept) < len(unit) and svdvals(unit[:, [*kept, column]])[-1] > _ALIASED:
            kept.append(column)
    return kept
