"""Fit one replicate that has lost rank or is separated, on the rows and columns that remain.

This is the general way, which handles every case. It costs about a hundred times a replicate's share of a batch.
"""

from dataclasses import dataclass

import numpy as np

from doseswitch.arrays import Bools, Floats, Indices
from doseswitch.stats.glm.basis import Basis, find_basis
from doseswitch.stats.glm.likelihood import Likelihood
from doseswitch.stats.glm.newton import maximise
from doseswitch.stats.glm.separation import find_separation

# Beyond this condition number too few digits are left, and the fit counts as not converged.
HOPELESS_CONDITION = 1e11


@dataclass(frozen=True)
class FinitePart:
    """The fit to the rows that are not separated. Their rank is r."""

    coefficients: Floats
    """(p,)."""
    transform: Floats
    """(p, r). From the solver's coordinates to the design's."""
    root: Floats
    """(r, r). root @ root' is the inverse of the information, in the solver's coordinates."""

    @classmethod
    def empty(cls, columns: int) -> "FinitePart":
        """A fit of rank 0, whose coefficients are all 0."""
        return cls(np.zeros(columns), np.zeros((columns, 0)), np.zeros((0, 0)))


@dataclass(frozen=True)
class SingleFit:
    """One replicate's row of each array of `fitting.Fit`, which describes them."""

    finite: FinitePart
    eta: Floats
    estimable: Bools
    aliased: Bools
    identified: Bools
    converged: bool


def fit_single(x: Floats, rows: Indices, likelihood: Likelihood, highest_rank: int) -> SingleFit:
    """Fit the one replicate of `likelihood`, which is that of x[rows], and predict for all of x, (n, p).

    `highest_rank` is the rank of its batch. Only rounding can make a replicate's higher, and it then fails.
    """
    used = np.flatnonzero(likelihood.weights[0] > 0)
    basis = find_basis(x[rows[used]])
    kept = basis.kept
    identified = kept
    estimable = basis.spans(x)
    limit = np.zeros(len(x))  # the sign of η where it is infinite

    separation = find_separation(x, rows[used], likelihood.y[0, used], likelihood.family, basis)
    if separation:
        used = used[~separation.separated]
        basis = find_basis(x[rows[used]] * kept)
        identified = basis.identifies()
        # A row that the remaining rows do not determine has a prediction only if the separation sends it to infinity.
        undetermined = ~basis.spans(x * kept)
        limit = np.where(undetermined, separation.direction, 0)
        estimable &= ~undetermined | (limit != 0)

    finite = _solve(likelihood, used, basis, highest_rank)
    converged = finite is not None
    finite = finite or FinitePart.empty(x.shape[1])
    eta = np.where(limit == 0, x @ finite.coefficients, np.copysign(np.inf, limit))
    return SingleFit(finite, eta, estimable, ~kept, identified & converged, converged)


def _solve(likelihood: Likelihood, used: Indices, basis: Basis, highest_rank: int) -> FinitePart | None:
    """The fit to the `used` rows, whose basis is given. None if it does not converge."""
    if not len(used):
        return FinitePart.empty(likelihood.x.shape[-1])
    x = likelihood.x.reshape(likelihood.x.shape[-2:])[used]
    weights = likelihood.weights[:, used]
    offset = None if likelihood.offset is None else likelihood.offset[:, used]
    # Orthonormal under the weights, so that rows of tiny weight can still determine a coefficient.
    triangle = np.linalg.qr(np.sqrt(weights.T) * (x @ basis.transform), mode="r")
    if not np.diagonal(triangle).all():
        return None  # some weights are so small beside the others that their rows are lost in rounding
    transform = basis.transform @ np.linalg.inv(triangle)
    remaining = Likelihood(likelihood.family, x @ transform, likelihood.y[:, used], weights, offset)
    solution = maximise(remaining, stop_when_flat=False)
    if not solution.condition[0] < HOPELESS_CONDITION or transform.shape[1] > highest_rank:
        return None
    return FinitePart(transform @ solution.coefficients[0], transform, solution.root[0])
