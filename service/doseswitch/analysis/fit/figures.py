"""Every figure of an analysis, by name, under any case weights. The bootstrap and the simulations both use it.

A figure is one estimated number, such as an estimator's effect or the placebo gap. It has a value in each of B
replicates.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np

from doseswitch.analysis.result.estimates import FailureReason
from doseswitch.arrays import Floats
from doseswitch.stats.estimators import Effect, estimate_effect
from doseswitch.stats.inference.influence import Estimate, Variance
from doseswitch.stats.recipes import RECIPES, Estimator
from doseswitch.stats.trials import Trials
from doseswitch.stats.working_models import WorkingModels

REASONS: tuple[FailureReason, ...] = get_args(FailureReason)
SUCCEEDED = len(REASONS)
# The name of the first estimator's θ₁ − θ₂.
DIFFERENCE = "difference"


@dataclass(frozen=True)
class Figure:
    """An estimate in each of B replicates, and why it failed wherever it did."""

    estimate: Estimate
    reasons: Floats
    """(B,). The place in REASONS of the first that applies, or SUCCEEDED."""

    @classmethod
    def of(cls, estimate: Estimate, *sources: Effect) -> "Figure":
        """The figure of an estimate that is made from the effects `sources`. It fails wherever one of them does."""
        return cls(estimate, np.min([_failure_reasons(effect) for effect in sources], axis=0))


EffectOf = Callable[[str], Effect | None]
"""Looks a variant up by its name. None if it has no estimate."""
MakeFigures = Callable[[Effect, EffectOf], Mapping[str, Figure]]
"""An add-on's figures, from the primary effect and those of the variants."""


@dataclass(frozen=True)
class Estimands:
    """What an analysis estimates: each estimator's effect, and the figures of its add-ons."""

    trials: Trials
    estimators: Sequence[Estimator]
    trials_of: Callable[[str], Trials | None]
    """Looks a variant up by its name. None if it has no estimate."""
    addons: Sequence[MakeFigures]

    def compute(
        self, models: WorkingModels, variances_of: Callable[[Estimator], Sequence[Variance]] = lambda _: ()
    ) -> dict[str, Figure]:
        """Every figure by name, from `models`, which are those of `self.trials` under B sets of case weights.

        The stored chunks of an unfinished bootstrap hold the figures in the order that is returned here.
        """
        effects = {name: estimate_effect(models, RECIPES[name], variances_of(name)) for name in self.estimators}
        first = self.estimators[0]
        primary = effects[first]

        def effect_of(variant: str) -> Effect | None:
            trials = self.trials_of(variant)
            if trials is None:
                return None
            return estimate_effect(models.of(trials), RECIPES[first], variances_of(first))

        figures = {str(name): Figure.of(effect.effect, effect) for name, effect in effects.items()}
        figures[DIFFERENCE] = Figure.of(primary.difference, primary)
        for make in self.addons:
            figures |= make(primary, effect_of)
        return figures


def figures_of_variants(names: Sequence[str], effect_of: EffectOf) -> dict[str, Figure]:
    """The effect of each named variant that has an estimate, as a figure of the same name."""
    figures = {}
    for name in names:
        effect = effect_of(name)
        if effect is not None:
            figures[name] = Figure.of(effect.effect, effect)
    return figures


def _failure_reasons(effect: Effect) -> Floats:
    """(B,). For each replicate, the place in REASONS of the first reason that it failed, or SUCCEEDED."""
    reasons = np.where(np.isfinite(effect.effect.value), SUCCEEDED, REASONS.index("not_estimable")).astype(float)
    for fault in effect.faults:
        reasons[fault.replicates] = np.minimum(reasons[fault.replicates], REASONS.index(fault.code))
    return reasons


def count_failures(reasons: Floats) -> dict[FailureReason, int]:
    """How many replicates failed for each reason that occurs. `reasons` is (B,), as in a Figure."""
    counts = np.bincount(reasons.astype(np.intp), minlength=len(REASONS))
    return {reason: int(number) for reason, number in zip(REASONS, counts, strict=False) if number}
