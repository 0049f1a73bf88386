"""Newton's method for canonical GLMs, on a batch of well-conditioned designs.

Under a canonical link it is the same as Fisher scoring, or iteratively reweighted least squares (McCullagh and
Nelder 1989, section 2.5).
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from doseswitch.arrays import Bools, Floats, Indices
from doseswitch.stats.batch import Gram, inverse_root, times, transposed_times
from doseswitch.stats.glm.families import GAUSSIAN
from doseswitch.stats.glm.likelihood import Likelihood
from doseswitch.work.checkpoints import pause

MAX_ITERATIONS = 100
# In η. Convergence is quadratic, so the error left after so small a step is about its square.
STEP_TOLERANCE = 1e-5
# A long step that gains less log-likelihood than this, per unit of weight, is running off to infinity.
FLAT_GAIN = 1e-10
LONG_STEP = 0.1
# The curvature changes by at most a factor e^|Δη|, so a step that moves no η by more than this always gains.
SAFE_STEP = 1.5
# Keeps one singular replicate from stopping the batch. It does not move the solution.
RIDGE = 1e-14
# Up to this condition number the normal equations keep ten digits, and the replicate has full rank for certain.
ORDINARY_CONDITION = 1e6
# The fit to the average of the resamples only has to be nearer to each of them than they are to one another.
POOLED_TOLERANCE = 0.05

# A batch with more weights than this takes its first steps in single precision, which saves a seventh of a bootstrap.
SINGLE_PRECISION_CELLS = 20_000
# After a step this small, one step in double precision usually ends the fit.
SINGLE_PRECISION_TOLERANCE = 5e-3
SINGLE_PRECISION_ITERATIONS = 8


@dataclass(frozen=True)
class Solution:
    """The maximum of a `Likelihood`, for each replicate."""

    coefficients: Floats
    """(B, p)."""
    root: Floats
    """(B, p, p). root @ root' is the inverse of the information."""
    condition: Floats
    """(B,). About the information's condition number; infinite where Newton's method did not converge."""


class _Iterated(NamedTuple):
    coefficients: Floats
    converged: Bools
    information: Floats
    """As it was before the last step."""


def maximise(
    likelihood: Likelihood, *, stop_when_flat: bool, start: Floats | None = None, exact_root: bool = True
) -> Solution:
    """Solve the score equations of every replicate. One that fails does not disturb the others.

    With `stop_when_flat`, a replicate whose coefficients run off to infinity is given up early, as not converged.
    `start` is (B, p) or (1, p). Without `exact_root`, the root is that of before the last step: good to five digits,
    and one pass over the patients cheaper.
    """
    family = likelihood.family
    gram = Gram(likelihood.x)
    with np.errstate(all="ignore"):
        if family is GAUSSIAN:
            return _least_squares(likelihood, gram)
        if start is None:
            start = _start(likelihood, gram)
        if len(likelihood.weights) > 1 and likelihood.weights.size > SINGLE_PRECISION_CELLS:
            start = _approach_in_single_precision(likelihood, start)
        coefficients, converged, information = _iterate(likelihood, gram, start, stop_when_flat=stop_when_flat)
        if exact_root:
            slope = family.slope(family.mean(likelihood.predictor(coefficients)))
            information = likelihood.information(gram, likelihood.weights * slope)
        root, condition = root_and_condition(information)
    return Solution(coefficients, root, np.where(converged, condition, np.inf))


def root_and_condition(information: Floats) -> tuple[Floats, Floats]:
    """For (B, p, p) matrices, the root of each inverse, and about its condition number: infinite if it is singular."""
    root = inverse_root(information)
    trace = np.einsum("bii->b", information)
    trace_of_inverse = np.einsum("bij,bij->b", root, root)
    condition = trace * trace_of_inverse / root.shape[-1]
    return root, np.where(np.isnan(condition), np.inf, condition)


def _least_squares(likelihood: Likelihood, gram: Gram) -> Solution:
    """The gaussian likelihood is quadratic, so the normal equations give its maximum at once."""
    root, condition = root_and_condition(likelihood.information(gram, likelihood.weights))
    response = likelihood.y if likelihood.offset is None else likelihood.y - likelihood.offset
    cross_products = transposed_times(likelihood.x, likelihood.weights * response)
    whitened = np.einsum("bij,bi->bj", root, cross_products)
    coefficients = np.einsum("bij,bj->bi", root, whitened)
    return Solution(coefficients, root, condition)


def _start(likelihood: Likelihood, gram: Gram) -> Floats:
    """For resamples of one data set, the fit to their average, (1, p). Otherwise the intercept-only fits, (B, p)."""
    shares_offset = likelihood.offset is None or len(likelihood.offset) == 1
    shares_data = likelihood.x.ndim == 2 and len(likelihood.y) == 1 and shares_offset
    if len(likelihood.weights) > 1 and shares_data:
        pooled = _pooled(likelihood, gram)
        fit = _iterate(pooled, gram, _intercept_only(pooled), stop_when_flat=True, tolerance=POOLED_TOLERANCE)
        if fit.converged[0]:
            return fit.coefficients
    return _intercept_only(likelihood)


def _pooled(likelihood: Likelihood, gram: Gram) -> Likelihood:
    """One replicate whose weights are the batch's average."""
    average = likelihood.weights.mean(axis=0, keepdims=True)
    if likelihood.held is None:
        return replace(likelihood, weights=average)
    # Only the directions on which no replicate has a row are still held.
    scale = average.mean()
    eigenvalues, directions = np.linalg.eigh(gram(average))
    is_open = eigenvalues < 1e-12 * scale
    held = (directions * is_open[:, None]) @ directions.mT * scale
    return replace(likelihood, weights=average, held=held)


def _intercept_only(likelihood: Likelihood) -> Floats:
    weights = likelihood.weights
    total = weights.sum(axis=1)
    # One more row of average weight, with half an event, keeps the start finite when there are no events.
    extra_weight = np.where(total > 0, total / weights.shape[1], 1)
    events = np.vecdot(weights, likelihood.y) + extra_weight / 2
    if likelihood.offset is None:
        exposure = total + extra_weight
    else:
        exposures = np.exp(likelihood.offset)
        exposure = np.vecdot(weights, exposures) + extra_weight * exposures.mean(axis=1)
    start = np.zeros((len(weights), likelihood.x.shape[-1]))
    start[:, 0] = likelihood.family.link(events / exposure) / likelihood.x[..., 0, 0]
    return start


def _approach_in_single_precision(likelihood: Likelihood, start: Floats) -> Floats:
    """A better start for each replicate that gets near its maximum in float32. The others keep theirs."""
    rough = likelihood.in_single_precision()
    near = _iterate(
        rough,
        Gram(rough.x),
        start,
        stop_when_flat=False,
        tolerance=SINGLE_PRECISION_TOLERANCE,
        iterations=SINGLE_PRECISION_ITERATIONS,
    )
    return np.where(near.converged[:, None], near.coefficients, start)


def _iterate(
    likelihood: Likelihood,
    gram: Gram,
    start: Floats,
    *,
    stop_when_flat: bool,
    tolerance: float = STEP_TOLERANCE,
    iterations: int = MAX_ITERATIONS,
) -> _Iterated:
    """Take Newton steps. A replicate leaves the batch as soon as it has converged or is given up."""
    replicates = len(likelihood.weights)
    width = start.shape[1]
    result = _Iterated(
        coefficients=np.empty((replicates, width)),
        converged=np.zeros(replicates, dtype=bool),
        information=np.empty((replicates, width, width)),
    )
    active = np.arange(replicates)
    current = start
    # No η moves by more than this times the step's length. That bound spares a pass over the patients.
    squared_lengths = np.einsum("...ij,...ij->...i", likelihood.x, likelihood.x)
    longest_row = np.sqrt(squared_lengths.max(axis=-1)) * np.ones(replicates)

    for iteration in range(1, iterations + 1):
        pause()
        score, information = likelihood.derivatives(gram, current)
        _add_ridge(information)
        step = np.asarray(np.linalg.solve(information, score[..., None])[..., 0], dtype=float)
        largest_move = longest_row * np.sqrt(np.vecdot(step, step))
        may_overshoot = ((largest_move > SAFE_STEP) & (largest_move < np.inf)).nonzero()[0]
        if len(may_overshoot):
            _shorten_overshoots(likelihood, np.broadcast_to(current, step.shape), step, may_overshoot)
        current = current + step

        goes_on = (largest_move >= tolerance) & (iteration < iterations)
        is_long = largest_move > LONG_STEP
        if stop_when_flat and iteration > 1 and is_long.any():
            still_gains = np.vecdot(step, score) >= FLAT_GAIN * likelihood.weights.mean(axis=1)
            goes_on &= ~is_long | still_gains
        if goes_on.all():
            continue

        result.coefficients[active] = current
        result.information[active] = information
        result.converged[active] = largest_move < tolerance
        if not goes_on.any():
            break
        active = active[goes_on]
        current = current[goes_on]
        longest_row = longest_row[goes_on]
        likelihood = likelihood.of_replicates(goes_on)
        if likelihood.x.ndim == 3:
            gram = Gram(likelihood.x)
    return result


def _shorten_overshoots(likelihood: Likelihood, coefficients: Floats, step: Floats, doubtful: Indices) -> None:
    """Halve, in place, the step of each doubtful replicate, until it is safe or does not lower the likelihood."""
    while len(doubtful):
        x = likelihood.x if likelihood.x.ndim == 2 else likelihood.x[doubtful]
        moves = times(x, step[doubtful].astype(x.dtype))
        doubtful = doubtful[np.abs(moves).max(axis=1) > SAFE_STEP]
        if not len(doubtful):
            return
        part = likelihood.of_replicates(doubtful)
        before = coefficients[doubtful]
        gains = part.value(before + step[doubtful]) >= part.value(before)
        doubtful = doubtful[~gains]
        step[doubtful] /= 2


def _add_ridge(information: Floats) -> None:
    diagonal = np.einsum("bii->bi", information)  # a view, so this changes the matrices
    diagonal += RIDGE * diagonal.sum(axis=1, keepdims=True) + 1e-300
