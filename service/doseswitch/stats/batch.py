"""Matrix products over the replicate axis, for shared and per-replicate designs alike."""

from contextlib import suppress
from functools import cached_property, lru_cache, reduce

import numpy as np

from doseswitch.arrays import Floats, Indices

# The most cells that a temporary array may add to the inputs' own size.
SCRATCH_CELLS = 2_000_000


def times(x: Floats, vectors: Floats) -> Floats:
    """x v for each replicate: (n, p) or (B, n, p), and (B, p), to (B, n)."""
    return vectors @ x.T if x.ndim == 2 else np.matvec(x, vectors)


def transposed_times(x: Floats, vectors: Floats) -> Floats:
    """x' v for each replicate: (n, p) or (B, n, p), and (B, n), to (B, p)."""
    return vectors @ x if x.ndim == 2 else np.vecmat(vectors, x)


def inverse_root(gram: Floats) -> Floats:
    """(B, p, p) to the triangular W with W W' = gram⁻¹; not finite for a replicate that is singular.

    LAPACK stops at the first singular matrix, and spends longer on calls than on many small ones. For those, this
    builds the inverse Cholesky factor a column at a time, for all replicates at once.
    """
    if len(gram) <= 3 * gram.shape[-1]:
        with suppress(np.linalg.LinAlgError):
            return np.asarray(np.linalg.inv(np.linalg.cholesky(gram).mT), dtype=float)
    gram = np.ascontiguousarray(gram.transpose(1, 2, 0))
    root = np.zeros_like(gram)
    for j in range(len(gram)):
        shares = np.einsum("ikb,ib->kb", root[:j, :j], gram[j, :j])
        root[j, j] = (gram[j, j] - np.einsum("kb,kb->b", shares, shares)) ** -0.5
        root[:j, j] = np.einsum("ikb,kb->ib", root[:j, :j], shares) * -root[j, j]
    return root.transpose(2, 0, 1)


def row_blocks(rows: int, cells_per_row: int) -> list[slice]:
    """Slices that cover the rows, each small enough to copy."""
    step = max(1, SCRATCH_CELLS // max(1, cells_per_row))
    return [slice(start, start + step) for start in range(0, rows, step)]


class Gram:
    """x' diag(w) x for many weight vectors."""

    def __init__(self, x: Floats) -> None:
        self._x = x

    def __call__(self, weights: Floats) -> Floats:
        """(B, n), none negative, to (B, p, p)."""
        n, p = self._x.shape[-2:]
        if self._x.ndim == 2 and len(weights) > 1 and n * p * p <= SCRATCH_CELLS:
            products, places = self._row_products
            return np.asarray((products @ weights.T)[places].transpose(2, 0, 1))  # as inverse_root lays it out
        blocks = row_blocks(n, p * len(weights)) or [slice(0)]
        return reduce(np.add, (_weighted_square(self._x[..., block, :], weights[:, block]) for block in blocks))

    @cached_property
    def _row_products(self) -> tuple[Floats, Indices]:
        """Each pair of columns multiplied, and where each belongs. A whole batch is then one matrix product."""
        columns, (first, second, places) = np.ascontiguousarray(self._x.T), _pairs(self._x.shape[1])
        return columns[first] * columns[second], places


def _weighted_square(x: Floats, weights: Floats) -> Floats:
    if x.shape[-1] < 30:
        return (x.mT * weights[:, None]) @ x
    scaled = x.mT * np.sqrt(weights)[:, None]
    return scaled @ scaled.mT  # which BLAS knows to be symmetric


@lru_cache(64)
def _pairs(columns: int) -> tuple[Indices, Indices, Indices]:
    first, second = np.triu_indices(columns)
    places = np.empty((columns, columns), dtype=np.intp)
    places[first, second] = places[second, first] = np.arange(len(first))
    return first, second, places
