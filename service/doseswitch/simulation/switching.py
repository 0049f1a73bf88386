"""Switching that is decided once: by chance, or by a rule on an early response."""

from dataclasses import dataclass

import numpy as np

from doseswitch.arrays import Bools, Floats, Indices
from doseswitch.columns.table import Table
from doseswitch.simulation.design import EarlyResponse, Switching
from doseswitch.simulation.expressions import EARLY, FINITE, PROBABILITY, ExpressionReader
from doseswitch.simulation.noise import Noise, Randomness


@dataclass(frozen=True)
class Decisions:
    """Who switches, among the patients of the flexible arm."""

    probability: Floats
    """Given all that has been drawn. Under a rule it is 0 or 1."""
    outcome_noise: Floats | None = None
    """The standard normal behind the outcome, if it had to be drawn because the decision is correlated with it."""

    def draw(self, randomness: Randomness) -> Bools:
        """Who does switch."""
        return np.asarray(randomness.random(self.probability.shape) < self.probability)


class SwitchingByChance:
    """Each patient switches with a probability that depends on their covariates."""

    def __init__(self, probability: str | float, reader: ExpressionReader) -> None:
        self._probability = reader.number("/switching/probability", probability, PROBABILITY)

    def decide(self, patients: Table, rows: Indices, noise: Noise) -> Decisions:
        """`rows` are these patients' places in `noise`."""
        return Decisions(self._probability(patients))


class SwitchingOnEarlyResponse:
    """A rule looks at an early response, whose noise is correlated with the outcome's."""

    def __init__(self, early: EarlyResponse, rule: str, reader: ExpressionReader) -> None:
        self._early = early
        self._rule = reader.condition("/switching/rule", rule, [EARLY])
        self._mean = reader.number("/switching/early_response/mean", early.mean, FINITE)

    def decide(self, patients: Table, rows: Indices, noise: Noise) -> Decisions:
        """`rows` are these patients' places in `noise`."""
        early_noise, outcome_noise = noise.draw_early_and_outcome(self._early.correlation, rows)
        response = self._mean(patients) + self._early.sd * early_noise
        return Decisions(self._rule(patients, {EARLY: response}), outcome_noise)


def read_switching(
    switching: Switching | None, reader: ExpressionReader
) -> SwitchingByChance | SwitchingOnEarlyResponse:
    """The one decision on each patient. With no `switching` everybody switches.

    Under a rule on the visits' scores nobody switches here, since that rule is applied as the visits are drawn.
    """
    if switching is None:
        return SwitchingByChance(1.0, reader)
    if switching.early_response is not None and switching.rule is not None:
        return SwitchingOnEarlyResponse(switching.early_response, switching.rule, reader)
    return SwitchingByChance(switching.probability or 0.0, reader)
