"""A design in coordinates that are safe to compute in. Predictions do not depend on the coordinates."""

import numpy as np
from scipy.linalg import solve_triangular, svdvals

from doseswitch.second.inputs import Bools, Floats

# Unit columns that some mix of them cancels to within this are aliased.
_ALIASED = 1e-12
# The same, for some of the rows of orthonormal columns, which carry the rounding of having been made so.
_FLAT = 1e-9


def standardised(design: Floats, rows: Bools) -> Floats:
    """(n, p) to (n, rank): columns that are orthogonal on these rows, with mean square 1."""
    x = design[:, _unaliased(design[rows])]
    x[:, 1:] -= x[rows, 1:].mean(axis=0)  # or a date would spend its digits on the year
    return orthonormal(x, rows / rows.sum())


def orthonormal(x: Floats, weights: Floats) -> Floats:
    """The same span, with xᵀWx = I."""
    rows = weights > 0
    triangle = np.linalg.qr(x[rows] * np.sqrt(weights[rows])[:, None], mode="r")
    return np.asarray(solve_triangular(triangle, x.T, trans="T").T)


def seen_and_unseen(x: Floats) -> tuple[Floats, Floats]:
    """The directions in which these rows of standardised columns vary, (p, r), and those in which none does."""
    padded = np.vstack([x, np.zeros((x.shape[1], x.shape[1]))])
    _, sizes, directions = np.linalg.svd(padded, full_matrices=False)
    seen = sizes > _FLAT * np.sqrt(max(len(x), 1))
    return directions[seen].T, directions[~seen].T


def _unaliased(x: Floats) -> list[int]:
    """Of columns that cannot be told apart, the earlier ones."""
    triangle = np.linalg.qr(x, mode="r")
    lengths = np.hypot.reduce(triangle, axis=0, initial=0.0)
    unit, kept = triangle / np.where(lengths > 0, lengths, 1), list[int]()
    for column in range(x.shape[1]):
        if len(kept) < len(unit) and svdvals(unit[:, [*kept, column]])[-1] > _ALIASED:
            kept.append(column)
    return kept
