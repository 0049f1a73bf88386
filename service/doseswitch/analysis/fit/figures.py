"""Every figure of an analysis, by name, under any case weights. The bootstrap and the simulations both use it."""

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
    estimate: Estimate
    reasons: Floats
    """(B,). The place in REASONS of the first that applies, or SUCCEEDED."""

    @classmethod
    def of(cls, estimate: Estimate, *sources: Effect) -> "Figure":
        """It fails wherever one of the effects that it is made from does."""
        return cls(estimate, np.min([_failure_reasons(effect) for effect in sources], axis=0))


EffectOf = Callable[[str], Effect | None]
"""Of a variant, by its name. None if it has no estimate."""
MakeFigures = Callable[[Effect, EffectOf], Mapping[str, Figure]]
"""An add-on's figures, from the primary effect and those of the variants."""


@dataclass(frozen=True)
class Estimands:
    """What an analysis estimates."""

    trials: Trials
    estimators: Sequence[Estimator]
    trials_of: Callable[[str], Trials | None]
    """Of a variant, by its name. None if it has no estimate."""
    addons: Sequence[MakeFigures]

    def compute(
        self, models: WorkingModels, variances_of: Callable[[Estimator], Sequence[Variance]] = lambda _: ()
    ) -> dict[str, Figure]:
        """`models` are those of `trials`. Stored chunks hold the figures in this order."""
        effects = {name: estimate_effect(models, RECIPES[name], variances_of(name)) for name in self.estimators}
        first, primary = next(iter(effects.items()))

        def effect_of(variant: str) -> Effect | None:
            if (trials := self.trials_of(variant)) is None:
                return None
            return estimate_effect(models.of(trials), RECIPES[first], variances_of(first))

        figures = {str(name): Figure.of(effect.effect, effect) for name, effect in effects.items()}
        figures[DIFFERENCE] = Figure.of(primary.difference, primary)
        for make in self.addons:
            figures |= make(primary, effect_of)
        return figures


def _failure_reasons(effect: Effect) -> Floats:
    reasons = np.where(np.isfinite(effect.effect.value), SUCCEEDED, REASONS.index("not_estimable")).astype(float)
    for fault in effect.faults:
        reasons[fault.replicates] = np.minimum(reasons[fault.replicates], REASONS.index(fault.code))
    return reasons


def count_failures(reasons: Floats) -> dict[FailureReason, int]:
    counts = np.bincount(reasons.astype(np.intp), minlength=len(REASONS))
    return {reason: int(number) for reason, number in zip(REASONS, counts, strict=False) if number}
