"""What a set of rows can tell about a design: which columns are aliased, and which predictions are estimable.

Every tolerance is relative to the numbers that had to cancel, so no decision depends on a covariate's unit.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from doseswitch.arrays import Bools, Floats
from doseswitch.stats.batch import row_blocks

# A column is aliased when what earlier columns leave of it is this small: float64 rounding, with room.
ALIAS_TOLERANCE = 1e-12
# Looser, since extrapolating to other rows magnifies the rounding.
ESTIMABLE_TOLERANCE = 1e-10
# A column whose diagonal cell in the triangular factor is this small beside its length is probably aliased.
_PROBABLY_ALIASED = 1e-9


@dataclass(frozen=True)
class Basis:
    """The row space of a design with p columns and rank r."""

    kept: Bools
    """(p,). The columns that are not aliased. As in R, of two aliased columns the earlier one stays."""
    transform: Floats
    """(p, r). x @ transform has orthonormal columns on the rows; the first is the intercept's."""
    null_space: Floats
    """(p, p − r). x @ null_space is zero on the rows."""
    sizes: Floats
    """(p,). Each column's root mean square on the rows."""
    cancellation: float
    """How many times larger the columns are than what tells them apart. Rounding grows by as much."""

    def departures(self, x: Floats) -> Floats:
        """How far each of the (n, p) rows lies outside the row space, as (n, p − r), with rounding set to 0."""
        departures = x @ self.null_space
        if departures.size:
            rounding = ESTIMABLE_TOLERANCE * ((np.abs(x) + self.sizes) @ np.abs(self.null_space))
            departures[np.abs(departures) <= rounding] = 0
        return departures

    def spans(self, x: Floats) -> Bools:
        """Whether each of the (n, p) rows lies in the row space, so that its prediction is estimable."""
        return np.asarray(~self.departures(x).any(axis=1))

    def identifies(self) -> Bools:
        """(p,). Whether the rows determine each coefficient, which is the prediction for that column alone."""
        return self.kept & self.spans(np.diag(self.sizes))


class _Orthogonalised(NamedTuple):
    mixes: Floats
    """(p, p). Column j is the mix of columns 0 to j that is orthogonal to the earlier ones. If kept, of length 1."""
    kept: Bools
    """(p,). Whether anything is left of the column in that mix."""


def find_basis(x: Floats) -> Basis:
    """The basis of the rows of the design x, which is (n, p)."""
    triangle = _triangular_factor(x)
    norms = np.hypot.reduce(triangle, axis=0, initial=0.0)
    # Three ways to one answer, the quickest first. The first two may decline.
    mixes, kept = (
        _invert_if_full_rank(triangle, norms) or _by_the_diagonal(triangle, norms) or _gram_schmidt(triangle, norms)
    )
    transform = mixes[:, kept]
    return Basis(
        kept=kept,
        transform=transform,
        null_space=mixes[:, ~kept],
        sizes=norms / np.sqrt(max(len(x), 1)),
        cancellation=float(np.max(norms @ np.abs(transform), initial=1.0)),
    )


def _invert_if_full_rank(triangle: Floats, norms: Floats) -> _Orthogonalised | None:
    if len(triangle) < len(norms):
        return None
    if not (np.abs(triangle.diagonal()) > ALIAS_TOLERANCE * norms).all():
        return None
    mixes = np.asarray(np.linalg.inv(triangle), dtype=float)
    kept = ALIAS_TOLERANCE * (norms @ np.abs(mixes)) < 1
    return _Orthogonalised(mixes, kept) if kept.all() else None


def _by_the_diagonal(triangle: Floats, norms: Floats) -> _Orthogonalised | None:
    """The diagonal usually shows the aliased columns. Checking that guess is cheaper than finding them."""
    if len(triangle) < len(norms):
        return None
    kept = np.abs(triangle.diagonal()) > _PROBABLY_ALIASED * norms
    if not kept.any():
        return None
    directions, kept_triangle = np.linalg.qr(triangle[:, kept])
    inverted = _invert_if_full_rank(kept_triangle, norms[kept])
    if inverted is None:
        return None

    is_earlier = np.flatnonzero(kept)[:, None] < np.flatnonzero(~kept)
    shares = directions.T @ triangle[:, ~kept] * is_earlier
    mixes = np.eye(len(norms))
    mixes[np.ix_(kept, kept)] = inverted.mixes
    mixes[np.ix_(kept, ~kept)] = -inverted.mixes @ shares

    left_over = np.hypot.reduce(triangle @ mixes[:, ~kept], axis=0)
    rounding = ALIAS_TOLERANCE * (norms @ np.abs(mixes[:, ~kept]))
    return _Orthogonalised(mixes, kept) if (left_over <= rounding).all() else None


def _gram_schmidt(triangle: Floats, norms: Floats) -> _Orthogonalised:
    p = len(norms)
    directions = np.zeros((len(triangle), p))
    mixes = np.eye(p)
    kept = np.zeros(p, dtype=bool)
    for column in range(p):
        rest = triangle[:, column]
        for _ in range(2):  # the second pass removes what rounding left of the first
            shares = rest @ directions
            rest = rest - directions @ shares
            mixes[:, column] -= mixes @ shares
        length = np.hypot.reduce(rest, initial=0.0)
        if length > ALIAS_TOLERANCE * (norms @ np.abs(mixes[:, column])):
            kept[column] = True
            directions[:, column] = rest / length
            mixes[:, column] /= length
    return _Orthogonalised(mixes, kept)


def _triangular_factor(x: Floats) -> Floats:
    """R of x = QR. It takes a block of rows at a time, so that a large design is never copied whole."""
    triangle = x[:0]
    for block in row_blocks(*x.shape):
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, x[block]]), mode="r"))
    return triangle
