"""Matrix products for a batch of B replicates, on a design of n rows and p columns.

The design is (n, p) if the replicates share it, as in a bootstrap, and (B, n, p) if each has its own, as in a
simulation.
"""

from contextlib import suppress
from functools import cached_property, lru_cache, reduce

import numpy as np

from doseswitch.arrays import Floats, Indices

# The most cells that a temporary array may add to the inputs' own size.
SCRATCH_CELLS = 2_000_000
# From this many columns on, it pays to let BLAS use the symmetry of x' diag(w) x.
_WIDE_DESIGN = 30


def times(x: Floats, vectors: Floats) -> Floats:
    """x v for each replicate. x is (n, p) or (B, n, p), `vectors` is (B, p), and the result is (B, n)."""
    return vectors @ x.T if x.ndim == 2 else np.matvec(x, vectors)


def transposed_times(x: Floats, vectors: Floats) -> Floats:
    """x' v for each replicate. x is (n, p) or (B, n, p), `vectors` is (B, n), and the result is (B, p)."""
    return vectors @ x if x.ndim == 2 else np.vecmat(vectors, x)


def inverse_root(gram: Floats) -> Floats:
    """For (B, p, p) symmetric matrices, the upper triangular W with W W' = gram⁻¹.

    W is not finite for a replicate whose matrix is singular.
    """
    # LAPACK stops at the first singular matrix, and on many small ones it spends more time on calls than on work.
    if len(gram) <= 3 * gram.shape[-1]:
        with suppress(np.linalg.LinAlgError):
            return np.asarray(np.linalg.inv(np.linalg.cholesky(gram).mT), dtype=float)
    return _inverse_root_by_columns(gram)


def _inverse_root_by_columns(gram: Floats) -> Floats:
    """Build the inverse Cholesky factor a column at a time, for all replicates at once."""
    gram = np.ascontiguousarray(gram.transpose(1, 2, 0))
    root = np.zeros_like(gram)
    for j in range(len(gram)):
        shares = np.einsum("ikb,ib->kb", root[:j, :j], gram[j, :j])
        root[j, j] = (gram[j, j] - np.einsum("kb,kb->b", shares, shares)) ** -0.5
        root[:j, j] = np.einsum("ikb,kb->ib", root[:j, :j], shares) * -root[j, j]
    return root.transpose(2, 0, 1)


def row_blocks(rows: int, cells_per_row: int) -> list[slice]:
    """Slices that together cover `rows` rows, each small enough to copy."""
    step = max(1, SCRATCH_CELLS // max(1, cells_per_row))
    return [slice(start, start + step) for start in range(0, rows, step)]


class Gram:
    """The weighted Gram matrix x' diag(w) x of one design, for many vectors of weights."""

    def __init__(self, x: Floats) -> None:
        self._x = x

    def __call__(self, weights: Floats) -> Floats:
        """The (B, p, p) matrices for (B, n) weights, none of them negative."""
        n, p = self._x.shape[-2:]
        if self._x.ndim == 2 and len(weights) > 1 and n * p * p <= SCRATCH_CELLS:
            products, pair_of_cell = self._column_products
            totals = products @ weights.T
            # The replicate axis stays last in memory, which is how `inverse_root` wants it.
            return np.asarray(totals[pair_of_cell].transpose(2, 0, 1))
        blocks = row_blocks(n, p * len(weights)) or [slice(0)]
        parts = (_weighted_square(self._x[..., block, :], weights[:, block]) for block in blocks)
        return reduce(np.add, parts)

    @cached_property
    def _column_products(self) -> tuple[Floats, Indices]:
        """The product of each pair of columns, and each cell's pair. A whole batch is then one matrix product."""
        columns = np.ascontiguousarray(self._x.T)
        first, second, pair_of_cell = _pairs(len(columns))
        return columns[first] * columns[second], pair_of_cell


def _weighted_square(x: Floats, weights: Floats) -> Floats:
    if x.shape[-1] < _WIDE_DESIGN:
        return (x.mT * weights[:, None]) @ x
    scaled = x.mT * np.sqrt(weights)[:, None]
    return scaled @ scaled.mT


@lru_cache(64)
def _pairs(columns: int) -> tuple[Indices, Indices, Indices]:
    """Both members of each unordered pair of columns, and a (p, p) table of the pairs' numbers."""
    first, second = np.triu_indices(columns)
    numbers = np.arange(len(first))
    pair_of_cell = np.empty((columns, columns), dtype=np.intp)
    pair_of_cell[first, second] = numbers
    pair_of_cell[second, first] = numbers
    return first, second, pair_of_cell
