"""What a set of rows can tell about a design: which columns are aliased, which predictions estimable.

Every tolerance is relative to the numbers that had to cancel, so no decision depends on a unit.
"""

from dataclasses import dataclass

import numpy as np

from doseswitch.arrays import Bools, Floats
from doseswitch.stats.batch import row_blocks

# A column is aliased when what earlier columns leave of it is this small: float64 rounding, with room.
ALIAS_TOLERANCE = 1e-12
# Looser, since extrapolating to other rows magnifies the rounding.
ESTIMABLE_TOLERANCE = 1e-10


@dataclass(frozen=True)
class Basis:
    """The row space of a design with p columns and rank r."""

    kept: Bools
    """(p,). As in R, of two aliased columns the earlier one stays."""
    transform: Floats
    """(p, r). x @ transform has orthonormal columns on the rows; the first is the intercept's."""
    null_space: Floats
    """(p, p − r). x @ null_space is zero on the rows."""
    sizes: Floats
    """(p,). Each column's root mean square on the rows."""
    cancellation: float
    """How many times larger the columns are than what tells them apart. Rounding grows by as much."""

    def departures(self, x: Floats) -> Floats:
        """(n, p) to (n, p − r): how far each row lies outside the row space, with rounding set to 0."""
        departures = x @ self.null_space
        if departures.size:
            rounding = ESTIMABLE_TOLERANCE * ((np.abs(x) + self.sizes) @ np.abs(self.null_space))
            departures[np.abs(departures) <= rounding] = 0
        return departures

    def spans(self, x: Floats) -> Bools:
        """(n, p) to (n,): whether each row's prediction is estimable."""
        return np.asarray(~self.departures(x).any(axis=1))


def find_basis(x: Floats) -> Basis:
    """The basis of the rows of x, (n, p)."""
    triangle = _triangular_factor(x)
    norms = np.hypot.reduce(triangle, axis=0, initial=0.0)
    recipes, kept = (
        _invert_if_full_rank(triangle, norms) or _by_the_diagonal(triangle, norms) or _gram_schmidt(triangle, norms)
    )
    cancellation = float(np.max(norms @ np.abs(recipes[:, kept]), initial=1.0))
    return Basis(kept, recipes[:, kept], recipes[:, ~kept], norms / np.sqrt(max(len(x), 1)), cancellation)


def _invert_if_full_rank(triangle: Floats, norms: Floats) -> tuple[Floats, Bools] | None:
    if len(triangle) < len(norms) or not (np.abs(triangle.diagonal()) > ALIAS_TOLERANCE * norms).all():
        return None
    recipes = np.asarray(np.linalg.inv(triangle), dtype=float)
    kept = ALIAS_TOLERANCE * (norms @ np.abs(recipes)) < 1
    return (recipes, kept) if kept.all() else None


def _by_the_diagonal(triangle: Floats, norms: Floats) -> tuple[Floats, Bools] | None:
    """The diagonal usually shows the aliased columns. Checking that guess is cheaper than finding them."""
    if len(triangle) < len(norms) or not (kept := np.abs(triangle.diagonal()) > 1e-9 * norms).any():
        return None
    directions, smaller = np.linalg.qr(triangle[:, kept])
    if (inverted := _invert_if_full_rank(smaller, norms[kept])) is None:
        return None
    recipes, is_earlier = np.eye(len(norms)), np.flatnonzero(kept)[:, None] < np.flatnonzero(~kept)
    recipes[np.ix_(kept, kept)] = inverted[0]
    recipes[np.ix_(kept, ~kept)] = -inverted[0] @ (directions.T @ triangle[:, ~kept] * is_earlier)
    left = np.hypot.reduce(triangle @ recipes[:, ~kept], axis=0)
    return (recipes, kept) if (left <= ALIAS_TOLERANCE * (norms @ np.abs(recipes[:, ~kept]))).all() else None


def _gram_schmidt(triangle: Floats, norms: Floats) -> tuple[Floats, Bools]:
    """For each column, the mix of it and earlier ones that is orthogonal to those; and whether any is left."""
    p = len(norms)
    directions, recipes, kept = np.zeros((len(triangle), p)), np.eye(p), np.zeros(p, dtype=bool)
    for column in range(p):
        rest = triangle[:, column]
        for _ in range(2):  # the second pass removes what rounding left of the first
            shares = rest @ directions
            rest = rest - directions @ shares
            recipes[:, column] -= recipes @ shares
        length = np.hypot.reduce(rest, initial=0.0)
        if length > ALIAS_TOLERANCE * (norms @ np.abs(recipes[:, column])):
            kept[column] = True
            directions[:, column] = rest / length
            recipes[:, column] /= length
    return recipes, kept


def _triangular_factor(x: Floats) -> Floats:
    """R of x = QR, a block of rows at a time."""
    triangle = x[:0]
    for block in row_blocks(*x.shape):
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, x[block]]), mode="r"))
    return triangle
