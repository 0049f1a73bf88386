"""Newton's method for canonical GLMs, on a batch of well-conditioned designs."""

from dataclasses import dataclass

import numpy as np

from doseswitch.stats.batch import Bools, Floats, Gram, Indices, inverse_root, times, transposed_times
from doseswitch.stats.families import GAUSSIAN, Family

MAX_ITERATIONS = 100
# In η. Convergence is quadratic, so the error left after so small a step is about its square.
STEP_TOLERANCE = 1e-5
# A long step that gains less log-likelihood than this, per unit of weight, is running off to infinity.
FLAT_GAIN = 1e-10
# Keeps one singular replicate from stopping the batch. It does not move the solution.
RIDGE = 1e-14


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
    offset: Floats
    """(1, n) or (B, n)."""

    def of_replicates(self, chosen: Indices | Bools) -> "Likelihood":
        x = self.x if self.x.ndim == 2 else self.x[chosen]
        y, offset = (array if len(array) == 1 else array[chosen] for array in (self.y, self.offset))
        return Likelihood(self.family, x, y, self.weights[chosen], offset)

    def predictor(self, coefficients: Floats) -> Floats:
        eta = times(self.x, coefficients)
        return eta + self.offset if self.offset.any() else eta

    def value(self, coefficients: Floats) -> Floats:
        eta = self.predictor(coefficients)
        return np.asarray(np.vecdot(self.weights, self.y * eta - self.family.cumulant(eta)))


@dataclass(frozen=True)
class Solution:
    coefficients: Floats
    """(B, p)."""
    root: Floats
    """(B, p, p). root @ root' is the inverse of the information."""
    condition: Floats
    """(B,). About the information's condition number; infinite where Newton's method did not converge."""


def maximise(likelihood: Likelihood, *, stop_when_flat: bool) -> Solution:
    """Solve the score equations of every replicate. One that fails does not disturb the others."""
    gram = Gram(likelihood.x)
    with np.errstate(all="ignore"):
        if likelihood.family is GAUSSIAN:
            root, condition = _root_and_condition(gram(likelihood.weights))
            total = transposed_times(likelihood.x, likelihood.weights * (likelihood.y - likelihood.offset))
            return Solution(times(root, transposed_times(root, total)), root, condition)
        coefficients, converged = _iterate(likelihood, gram, _start(likelihood, gram), stop_when_flat)
        slope = likelihood.family.slope(likelihood.family.mean(likelihood.predictor(coefficients)))
        root, condition = _root_and_condition(gram(likelihood.weights * slope))
    return Solution(coefficients, root, np.where(converged, condition, np.inf))


def _start(likelihood: Likelihood, gram: Gram) -> Floats:
    """The intercept-only fits, (B, p); or, for resamples of one data set, the fit to their average, (1, p)."""
    weights, x = likelihood.weights, likelihood.x
    if len(weights) > 1 and x.ndim == 2 and len(likelihood.y) == len(likelihood.offset) == 1:
        average = weights.mean(axis=0, keepdims=True)
        pooled = Likelihood(likelihood.family, x, likelihood.y, average, likelihood.offset)
        coefficients, converged = _iterate(pooled, gram, _start(pooled, gram), stop_when_flat=True)
        if converged[0]:
            return coefficients
    # Half an event keeps the start finite when there are none.
    padding = weights.mean(axis=1)
    events = np.vecdot(weights, likelihood.y) + padding / 2
    exposure = np.vecdot(weights, np.exp(likelihood.offset)) + padding * np.exp(likelihood.offset).mean(axis=1)
    start = np.zeros((len(weights), x.shape[-1]))
    start[:, 0] = likelihood.family.link(events / exposure) / x[..., 0, 0]
    return start


def _iterate(likelihood: Likelihood, gram: Gram, start: Floats, stop_when_flat: bool) -> tuple[Floats, Bools]:
    family, replicates = likelihood.family, len(likelihood.weights)
    coefficients = np.broadcast_to(start, (replicates, start.shape[1])).copy()
    converged, active = np.zeros(replicates, dtype=bool), np.arange(replicates)
    flat_gain = FLAT_GAIN * likelihood.weights.mean(axis=1) if stop_when_flat else np.zeros(replicates)
    # No η moves by more than this times the step's length, which spares a pass over the patients.
    longest_row = np.broadcast_to(np.sqrt(np.vecdot(likelihood.x, likelihood.x).max(axis=-1)), replicates)
    current = start
    for _ in range(MAX_ITERATIONS):
        mean = family.mean(likelihood.predictor(current))
        residuals = likelihood.weights * (likelihood.y - mean)
        score = transposed_times(likelihood.x, residuals)
        information = _with_ridge(gram(np.multiply(family.slope(mean), likelihood.weights, out=residuals)))
        step = np.asarray(np.linalg.solve(information, score[..., None])[..., 0], dtype=float)
        reach = longest_row[active] * np.sqrt(np.vecdot(step, step))
        _shorten_overshoots(likelihood, coefficients[active], step, np.flatnonzero((reach > 1.5) & (reach < np.inf)))
        coefficients[active] += step

        converged[active] = reach < STEP_TOLERANCE
        flat = (reach > 0.1) & (np.vecdot(step, score) < flat_gain[active])
        going = (reach >= STEP_TOLERANCE) & ~flat
        if not going.any():
            break
        if not going.all():
            active, likelihood = active[going], likelihood.of_replicates(going)
            gram = gram if likelihood.x.ndim == 2 else Gram(likelihood.x)
        current = coefficients[active]
    return coefficients, converged


def _shorten_overshoots(likelihood: Likelihood, coefficients: Floats, step: Floats, doubtful: Indices) -> None:
    """Halve, in place, each step that lowers the likelihood.

    The curvature changes by at most a factor e^|Δη|, so a step that moves no η by more than 1.5 always gains.
    """
    while len(doubtful):
        x = likelihood.x if likelihood.x.ndim == 2 else likelihood.x[doubtful]
        doubtful = doubtful[np.abs(times(x, step[doubtful])).max(axis=1) > 1.5]
        if len(doubtful):
            part, before = likelihood.of_replicates(doubtful), coefficients[doubtful]
            doubtful = doubtful[~(part.value(before + step[doubtful]) >= part.value(before))]
            step[doubtful] /= 2


def _with_ridge(information: Floats) -> Floats:
    diagonal = np.einsum("bii->bi", information)
    diagonal += RIDGE * diagonal.sum(axis=1, keepdims=True) + 1e-300
    return information


def _root_and_condition(information: Floats) -> tuple[Floats, Floats]:
    root = inverse_root(information)
    condition = np.einsum("bii->b", information) * np.einsum("bij,bij->b", root, root) / root.shape[-1]
    return root, np.where(np.isnan(condition), np.inf, condition)
