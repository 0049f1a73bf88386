"""The true effect in switchers, integrated from the design."""

import math

import numpy as np
from scipy.special import ndtri

from doseswitch.arrays import Floats
from doseswitch.errors import refusal
from doseswitch.simulation.plan import SimulationPlan

SCRAMBLES = 4
POINTS = 2**16


class _SobolPoints:
    """Each array that is asked for is a further dimension of one evenly spread set of points."""

    def __init__(self, dimensions: int, scramble: int) -> None:
        from scipy.stats.qmc import Sobol  # slow to import

        self._dimensions = iter(Sobol(dimensions, rng=scramble).random(POINTS).T + 2.0**-31)

    def random(self, size: tuple[int, ...], /) -> Floats:
        return np.array([next(self._dimensions) for _ in range(math.prod(size) // POINTS)]).reshape(size)

    def standard_normal(self, size: tuple[int, ...], /) -> Floats:
        return ndtri(self.random(size))


def integrate(plan: SimulationPlan, scramble: int) -> tuple[float, float]:
    """E[S·(Yᶜ − Yˡ)] and E[S] in the target trial, from one scrambling of the points. No caller's seed enters."""
    points = _SobolPoints(sum(len(entry.names) for entry in plan.design.covariates) + 2, scramble)
    arm = plan.responses.flexible_arm(plan.covariates.draw(points, 1, POINTS, 0), points)
    if not arm.switch_probability.any():
        raise refusal("no_switchers", "Next to nobody switches in this design. Loosen the rule.", "/switching")
    return float(np.mean(arm.switch_probability * plan.responses.effects(arm))), float(arm.switch_probability.mean())
