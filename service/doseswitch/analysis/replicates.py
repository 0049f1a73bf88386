"""Every quantity of an analysis, recomputed under case weights."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np

from doseswitch.analysis.result.estimates import FailureReason
from doseswitch.stats.batch import Floats
from doseswitch.stats.estimators import Effect, estimate_effect
from doseswitch.stats.influence import Estimate, Variance
from doseswitch.stats.recipes import RECIPES, Estimator
from doseswitch.stats.trials import Trials
from doseswitch.stats.working_models import WorkingModels

REASONS: tuple[FailureReason, ...] = get_args(FailureReason)
SUCCEEDED = len(REASONS)


@dataclass(frozen=True)
class Replicated:
    estimate: Estimate
    reasons: Floats
    """(B,). The place in REASONS of the first that applies, or SUCCEEDED."""


@dataclass(frozen=True)
class Quantities:
    """What an analysis estimates."""

    trials: Trials
    estimators: Sequence[Estimator]
    placebo: Trials | None
    cells: Mapping[int, Trials]

    def compute(
        self, models: WorkingModels, variances_of: Callable[[Estimator], Sequence[Variance]] = lambda _: ()
    ) -> dict[str, Replicated]:
        """`models` are those of `trials`."""
        found = {name: _replicate(models, name, variances_of(name)) for name in self.estimators}
        named = {str(name): Replicated(effect.effect, reasons) for name, (effect, reasons) in found.items()}
        first, (primary, reasons) = self.estimators[0], found[self.estimators[0]]
        named["difference"] = Replicated(primary.difference, reasons)
        if self.placebo:
            gap, gap_reasons = _replicate(models.of(self.placebo), first, variances_of(first))
            named["gap"] = Replicated(gap.effect, gap_reasons)
            named["anchored"] = Replicated(primary.corrected_by(gap.effect), np.minimum(reasons, gap_reasons))
        for place, trials in self.cells.items():
            effect, cell_reasons = _replicate(models.of(trials), first, variances_of(first))
            named[f"cell {place}"] = Replicated(effect.effect, cell_reasons)
        return named


def _failure_reasons(effect: Effect) -> Floats:
    reasons = np.where(np.isfinite(effect.effect.value), SUCCEEDED, REASONS.index("not_estimable")).astype(float)
    for fault in effect.faults:
        reasons[fault.replicates] = np.minimum(reasons[fault.replicates], REASONS.index(fault.code))
    return reasons


def count_failures(reasons: Floats) -> dict[FailureReason, int]:
    counts = np.bincount(reasons.astype(np.intp), minlength=len(REASONS))
    return {reason: int(number) for reason, number in zip(REASONS, counts, strict=False) if number}


def _replicate(models: WorkingModels, estimator: Estimator, variances: Sequence[Variance]) -> tuple[Effect, Floats]:
    effect = estimate_effect(models, RECIPES[estimator], variances)
    return effect, _failure_reasons(effect)
