"""Fit a GLM that has penalised columns beside its own: a ridge regression on those columns alone.

The coefficients maximise the log-likelihood less w̄·Σ λⱼ·γⱼ² / 2, where γ are the penalised columns' coefficients and w̄
is the mean weight of the fitted patients. So it is as if the weights had been scaled to a mean of 1.

A penalised coefficient is always finite and determined. Separation and aliasing are therefore matters of the model's
own columns, and the fit to those alone settles them first.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from doseswitch.arrays import Bools, Floats, Indices
from doseswitch.stats.batch import Gram
from doseswitch.stats.glm.basis import Basis
from doseswitch.stats.glm.likelihood import Likelihood
from doseswitch.stats.glm.newton import maximise
from doseswitch.stats.glm.single_replicate import HOPELESS_CONDITION

# In orthonormal columns, a direction in which the remaining rows have less than this sum of squares is open.
_OPEN = 1e-12


@dataclass(frozen=True)
class Penalty:
    """The q penalised columns of a flexible model, with how strongly each is penalised."""

    columns: Floats
    """(n, q)."""
    strengths: Floats
    """(q,). λ, which is positive. It is the same in every replicate."""


class PenalisedSolution(NamedTuple):
    """For p own columns of rank r, followed by q penalised ones."""

    coefficients: Floats
    """(B, p + q)."""
    transform: Floats
    """(p + q, r + q). From the solver's coordinates to the columns'."""
    root: Floats
    """(B, r + q, r + q). root @ root' is the inverse of the penalised information, in the solver's coordinates."""
    converged: Bools
    """(B,)."""


def solve_penalised(
    likelihood: Likelihood,
    basis: Basis,
    penalty: Penalty,
    mean_weight: Floats,
    start: Floats,
    has_open_directions: Bools,
    *,
    exact_root: bool,
) -> PenalisedSolution:
    """The penalised fit of every replicate.

    `likelihood` has the m fitted rows of the own columns, with no weight on a separated row, and `basis` is theirs.
    `penalty` has the same m rows. `mean_weight` is (B, 1), and `start` is the (B, p) fit to the own columns alone.
    `has_open_directions`, (B,), marks the replicates that have lost a level or are separated.
    """
    own_width, rank = basis.transform.shape
    added_width = len(penalty.strengths)
    # With this scale, the information is well conditioned however strong the penalty.
    scales = 1 / np.sqrt(np.sum(penalty.columns**2, axis=0) + penalty.strengths)
    transform = np.zeros((own_width + added_width, rank + added_width))
    transform[:own_width, :rank] = basis.transform
    transform[own_width:, rank:] = np.diag(scales)

    x = np.hstack([likelihood.x @ basis.transform, penalty.columns * scales])
    ridge = mean_weight * np.append(np.zeros(rank), penalty.strengths * scales**2)
    held = _held(x, rank, likelihood.weights, np.flatnonzero(has_open_directions))
    penalised = replace(likelihood, x=x, ridge=ridge, held=None if held is None else held * mean_weight[:, :, None])

    first_guess = np.zeros(ridge.shape)
    first_guess[:, :rank] = np.linalg.solve(basis.transform[basis.kept], start[:, basis.kept].T).T
    solution = maximise(penalised, stop_when_flat=False, start=first_guess, exact_root=exact_root)

    converged = solution.condition < HOPELESS_CONDITION
    coefficients = np.where(converged[:, None], solution.coefficients, 0) @ transform.T
    root = np.where(converged[:, None, None], solution.root, 0)
    return PenalisedSolution(coefficients, transform, root, converged)


def _held(x: Floats, rank: int, weights: Floats, replicates: Indices) -> Floats | None:
    """For these replicates, the projection on the directions of x's first `rank` columns that no row bears on."""
    if not len(replicates):
        return None
    sums_of_squares, directions = np.linalg.eigh(Gram(x[:, :rank])((weights[replicates] > 0).astype(float)))
    is_open = sums_of_squares < _OPEN
    held = np.zeros((len(weights), x.shape[1], x.shape[1]))
    held[replicates, :rank, :rank] = (directions * is_open[:, None]) @ directions.mT
    return held
