"""Newton's method for canonical GLMs, on a batch of well-conditioned designs."""

from dataclasses import dataclass, replace

import numpy as np

from doseswitch.arrays import Bools, Floats, Indices
from doseswitch.stats.batch import Gram, inverse_root, times, transposed_times
from doseswitch.stats.glm.families import GAUSSIAN, Family
from doseswitch.work.checkpoints import pause

MAX_ITERATIONS = 100
# In η. Convergence is quadratic, so the error left after so small a step is about its square.
STEP_TOLERANCE = 1e-5
# A long step that gains less log-likelihood than this, per unit of weight, is running off to infinity.
FLAT_GAIN = 1e-10
# Keeps one singular replicate from stopping the batch. It does not move the solution.
RIDGE = 1e-14
# Up to here the normal equations keep ten digits, and the replicate has full rank for certain.
ORDINARY_CONDITION = 1e6
# A batch of so many cells takes its first steps in single precision, at half the cost. After a step this small, one
# in double precision usually ends it.
ROUGH_CELLS, ROUGH_TOLERANCE, ROUGH_ITERATIONS = 20_000, 5e-3, 8
# A step goes over the patients ten times, a third faster in blocks of replicates that stay in the processor's cache.
CACHED_CELLS, LEAST_BLOCK = 40_000, 32


@dataclass(frozen=True)
class Likelihood:
    """Σ weights·(y·η − cumulant(η)), with η = x·β + offset and a constant first column in x."""

    family: Family
    x: Floats
    """(n, p) or (B, n, p)."""
    y: Floats
    """(1, n) or (B, n)."""
    weights: Floats
    """(B, n)."""
    offset: Floats | None = None
    """(1, n) or (B, n)."""
    held: Floats | None = None
    """(B, p, p). It joins the information in directions on which no row bears, so that no step goes there."""

    def of_replicates(self, chosen: Indices | Bools | slice) -> "Likelihood":
        x = self.x if self.x.ndim == 2 else self.x[chosen]
        offset = None if self.offset is None else _of(self.offset, chosen)
        held = None if self.held is None else self.held[chosen]
        return Likelihood(self.family, x, _of(self.y, chosen), self.weights[chosen], offset, held)

    def rough(self) -> "Likelihood":
        arrays = {name: getattr(self, name) for name in ("x", "y", "weights", "offset")}
        return replace(self, **{name: own.astype(np.float32) for name, own in arrays.items() if own is not None})

    def predictor(self, coefficients: Floats) -> Floats:
        eta = times(self.x, coefficients.astype(self.x.dtype, copy=False))
        return eta if self.offset is None else eta + self.offset

    def information(self, gram: Gram, weights: Floats) -> Floats:
        information = gram(weights).astype(float, copy=False)
        return information if self.held is None else information + self.held

    def derivatives(self, gram: Gram, coefficients: Floats) -> tuple[Floats, Floats]:
        """The score and the information."""
        replicates, patients = self.weights.shape
        size = max(LEAST_BLOCK, CACHED_CELLS // max(1, patients))
        if self.x.ndim == 2 and replicates > 2 * size:
            blocks = [slice(start, start + size) for start in range(0, replicates, size)]
            parts = [self.of_replicates(own).derivatives(gram, _of(coefficients, own)) for own in blocks]
            return np.concatenate([score for score, _ in parts]), np.concatenate([own for _, own in parts])
        mean = self.family.mean(self.predictor(coefficients))
        residuals = (self.y - mean) * self.weights
        score = transposed_times(self.x, residuals)
        return score, self.information(gram, np.multiply(self.family.slope(mean), self.weights, out=residuals))

    def value(self, coefficients: Floats) -> Floats:
        eta = self.predictor(coefficients)
        return np.asarray(np.vecdot(self.weights, self.y * eta - self.family.cumulant(eta)))


def _of(values: Floats, chosen: Indices | Bools | slice) -> Floats:
    """A single row stands for every replicate."""
    return values if len(values) == 1 else values[chosen]


@dataclass(frozen=True)
class Solution:
    coefficients: Floats
    """(B, p)."""
    root: Floats
    """(B, p, p). root @ root' is the inverse of the information."""
    condition: Floats
    """(B,). About the information's condition number; infinite where Newton's method did not converge."""


def maximise(
    likelihood: Likelihood, *, stop_when_flat: bool, start: Floats | None = None, exact_root: bool = True
) -> Solution:
    """Solve the score equations of every replicate. One that fails does not disturb the others.

    Without `exact_root`, the root is that of before the last step: good to five digits, and one pass cheaper.
    """
    gram, family = Gram(likelihood.x), likelihood.family
    with np.errstate(all="ignore"):
        if family is GAUSSIAN:
            root, condition = root_and_condition(likelihood.information(gram, likelihood.weights))
            response = likelihood.y if likelihood.offset is None else likelihood.y - likelihood.offset
            total = transposed_times(likelihood.x, likelihood.weights * response)
            return Solution(np.einsum("bij,bj->bi", root, np.einsum("bij,bi->bj", root, total)), root, condition)
        start = _start(likelihood, gram) if start is None else start
        if len(likelihood.weights) > 1 and likelihood.weights.size > ROUGH_CELLS:
            rough = likelihood.rough()
            near, is_near, _ = _iterate(rough, Gram(rough.x), start, False, ROUGH_TOLERANCE, ROUGH_ITERATIONS)
            start = np.where(is_near[:, None], near, start)
        coefficients, converged, information = _iterate(likelihood, gram, start, stop_when_flat)
        if exact_root:
            slope = family.slope(family.mean(likelihood.predictor(coefficients)))
            information = likelihood.information(gram, likelihood.weights * slope)
        root, condition = root_and_condition(information)
    return Solution(coefficients, root, np.where(converged, condition, np.inf))


def _start(likelihood: Likelihood, gram: Gram) -> Floats:
    """The intercept-only fits, (B, p); or, for resamples of one data set, the fit to their average, (1, p)."""
    weights, x, offset = likelihood.weights, likelihood.x, likelihood.offset
    if len(weights) > 1 and x.ndim == 2 and len(likelihood.y) == 1 and (offset is None or len(offset) == 1):
        average, held = weights.mean(axis=0, keepdims=True), likelihood.held
        if held is not None:  # in every replicate
            sizes, directions = np.linalg.eigh(gram(average))
            held = (directions * (sizes < 1e-12 * average.mean())[:, None]) @ directions.mT * average.mean()
        pooled = replace(likelihood, weights=average, held=held)
        coefficients, converged, _ = _iterate(pooled, gram, _start(pooled, gram), True, tolerance=0.05)
        if converged[0]:
            return coefficients
    # Half an event keeps the start finite when there are none.
    total = weights.sum(axis=1)
    padding = np.where(total > 0, total / weights.shape[1], 1)
    events, exposure = np.vecdot(weights, likelihood.y) + padding / 2, total + padding
    if offset is not None:
        exposure = np.vecdot(weights, np.exp(offset)) + padding * np.exp(offset).mean(axis=1)
    start = np.zeros((len(weights), x.shape[-1]))
    start[:, 0] = likelihood.family.link(events / exposure) / x[..., 0, 0]
    return start


def _iterate(
    likelihood: Likelihood,
    gram: Gram,
    start: Floats,
    stop_when_flat: bool,
    tolerance: float = STEP_TOLERANCE,
    iterations: int = MAX_ITERATIONS,
) -> tuple[Floats, Bools, Floats]:
    """The coefficients, whether they converged, and the information before the last step."""
    replicates, width = len(likelihood.weights), start.shape[1]
    coefficients, informations = np.empty((replicates, width)), np.empty((replicates, width, width))
    converged, active, current = np.zeros(replicates, dtype=bool), np.arange(replicates), start
    # No η moves by more than this times the step's length, which spares a pass over the patients.
    longest_row = np.sqrt(np.einsum("...ij,...ij->...i", likelihood.x, likelihood.x).max(axis=-1)) * np.ones(replicates)
    for done in range(1, iterations + 1):
        pause()
        score, information = likelihood.derivatives(gram, current)
        step = np.asarray(np.linalg.solve(_with_ridge(information), score[..., None])[..., 0], dtype=float)
        reach = longest_row * np.sqrt(np.vecdot(step, step))
        if len(far := ((reach > 1.5) & (reach < np.inf)).nonzero()[0]):
            _shorten_overshoots(likelihood, current + 0 * step, step, far)
        current, going = current + step, (reach >= tolerance) & (done < iterations)
        if stop_when_flat and done > 1 and (long := reach > 0.1).any():
            going &= ~long | (np.vecdot(step, score) >= FLAT_GAIN * likelihood.weights.mean(axis=1))
        if going.all():
            continue
        coefficients[active], informations[active], converged[active] = current, information, reach < tolerance
        if not going.any():
            break
        active, current, longest_row = active[going], current[going], longest_row[going]
        likelihood = likelihood.of_replicates(going)
        gram = gram if likelihood.x.ndim == 2 else Gram(likelihood.x)
    return coefficients, converged, informations


def _shorten_overshoots(likelihood: Likelihood, coefficients: Floats, step: Floats, doubtful: Indices) -> None:
    """Halve, in place, each step that lowers the likelihood.

    The curvature changes by at most a factor e^|Δη|, so a step that moves no η by more than 1.5 always gains.
    """
    while len(doubtful):
        x = likelihood.x if likelihood.x.ndim == 2 else likelihood.x[doubtful]
        doubtful = doubtful[np.abs(times(x, step[doubtful].astype(x.dtype))).max(axis=1) > 1.5]
        if len(doubtful):
            part, before = likelihood.of_replicates(doubtful), coefficients[doubtful]
            doubtful = doubtful[~(part.value(before + step[doubtful]) >= part.value(before))]
            step[doubtful] /= 2


def _with_ridge(information: Floats) -> Floats:
    diagonal = np.einsum("bii->bi", information)
    diagonal += RIDGE * diagonal.sum(axis=1, keepdims=True) + 1e-300
    return information


def root_and_condition(information: Floats) -> tuple[Floats, Floats]:
    root = inverse_root(information)
    condition = np.einsum("bii->b", information) * np.einsum("bij,bij->b", root, root) / root.shape[-1]
    return root, np.where(np.isnan(condition), np.inf, condition)
