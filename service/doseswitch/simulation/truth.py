"""The true effect in switchers, integrated from the design by randomised quasi-Monte Carlo."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from doseswitch.arrays import Floats
from doseswitch.errors import refusal
from doseswitch.simulation.noise import Noise
from doseswitch.simulation.pilot import NOBODY_SWITCHES
from doseswitch.simulation.plan import SimulationPlan

SCRAMBLES = 4
POINTS = 2**16


@dataclass(frozen=True)
class Truth:
    """What the estimators aim at."""

    effect: float
    error: float
    """The integration's standard error, from the spread between the scrambles."""
    switch_probability: float

    @classmethod
    def of(cls, integrals: Floats) -> "Truth":
        """From a row of `integrate` for each scramble."""
        totals, shares = integrals.T
        error = np.std(totals / shares, ddof=1) / np.sqrt(len(shares))
        return cls(float(totals.mean() / shares.mean()), float(error), float(shares.mean()))


class _SobolPoints:
    """Stands in for a random generator. Each array that it gives is a further dimension of one set of even points."""

    def __init__(self, dimensions: int, scramble: int) -> None:
        from scipy.stats.qmc import Sobol  # slow to import

        # Half a step away from 0, whose normal quantile is infinite.
        points = Sobol(dimensions, rng=scramble).random(POINTS) + 2.0**-31
        self._dimensions = iter(points.T)

    def random(self, size: tuple[int, ...], /) -> Floats:
        dimensions = [next(self._dimensions) for _ in range(math.prod(size) // POINTS)]
        return np.array(dimensions).reshape(size)

    def standard_normal(self, size: tuple[int, ...], /) -> Floats:
        return ndtri(self.random(size))


def integrate(plan: SimulationPlan, scramble: int) -> tuple[float, float]:
    """E[S · effect of switching] and E[S] in the target trial, from one scrambling. No caller's seed enters."""
    points = _SobolPoints(plan.populations.count + plan.outcome_process.dimensions, scramble)
    patients = plan.populations.draw(points, runs=1, target=POINTS, source=0)
    switch_probability, effects = plan.outcome_process.effects(patients, Noise(points))
    if not switch_probability.any():
        raise refusal("no_switchers", NOBODY_SWITCHES, "/switching")
    return float(np.mean(switch_probability * effects)), float(switch_probability.mean())


def true_effect(plan: SimulationPlan) -> Truth:
    """Integrate every scramble in this process."""
    return Truth.of(np.array([integrate(plan, scramble) for scramble in range(SCRAMBLES)]))
