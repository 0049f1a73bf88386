"""What the estimators ask of an outcome, whatever its kind.

The kinds differ in one thing: who has an outcome, and how those patients stand for the ones who have none.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from doseswitch.arrays import Bools, Floats
from doseswitch.stats.faults import Fault, prediction_faults
from doseswitch.stats.glm.families import Family
from doseswitch.stats.glm.penalised import Penalty
from doseswitch.stats.inference.influence import Block, Estimate, Variance
from doseswitch.stats.recipes import Recipe

if TYPE_CHECKING:
    from doseswitch.stats.working_models import WorkingModels


@dataclass(frozen=True)
class MeasuredOutcome(ABC):
    """The outcome and the switch flag of n patients. Each array is (n,) or (B, n), and finite even where unused."""

    family: Family
    values: Floats
    switched: Floats | None
    """None with no switch column."""

    @abstractmethod
    def regression(
        self, models: WorkingModels, arm: Bools, design: Floats, penalty: Penalty | None, *, by_odds: bool = False
    ) -> Block:
        """h or m: the outcome on baseline covariates in one arm, had nobody been lost.

        A flexible model has a `penalty`. With `by_odds`, each patient is also weighted by π / (1 − π).
        """

    @abstractmethod
    def switching_regression(self, models: WorkingModels, design: Floats) -> Block:
        """The switch flag on baseline covariates in the target arm, had nobody been lost."""

    @abstractmethod
    def arm_mean(self, models: WorkingModels, name: str, values: Floats, variances: Sequence[Variance]) -> Estimate:
        """The target arm's mean, had nobody been lost, of values that only patients with an outcome have.

        `name` stands for the values in the cache of fits.
        """

    @abstractmethod
    def unadjusted_mean(self, models: WorkingModels, variances: Sequence[Variance]) -> Estimate:
        """The target arm's own mean outcome, with no model at all."""

    @abstractmethod
    def faults(self, models: WorkingModels) -> Iterator[Fault]:
        """Those of the models that make up for the patients who have no outcome."""

    def low_dose_regression(self, models: WorkingModels, recipe: Recipe) -> Block:
        """The regression whose mean prediction is θ₂. In the paper's estimators that is m itself."""
        return models.source_outcome_of(recipe)

    def low_dose_faults(self, models: WorkingModels, recipe: Recipe) -> Iterator[Fault]:
        """Those of that regression."""
        return prediction_faults("source_outcome", models.source_outcome_of(recipe), models.population_of(recipe))

    def missing_shares(
        self, models: WorkingModels, recipe: Recipe, missing: Floats, variances: Sequence[Variance]
    ) -> tuple[Estimate, Estimate]:
        """a₁ and a₂: how much of θ₁ and of θ₂ is predictions for the patients who are `missing`, (1, n)."""
        return models.target_arm.mean(missing, variances), models.source_arm_of(recipe).mean(missing, variances)

    def switch_share(self, models: WorkingModels, variances: Sequence[Variance]) -> Estimate:
        """π^S with no switching model: the share of the target arm who would have switched, had nobody been lost."""
        assert self.switched is not None
        return self.arm_mean(models, "flag", self.switched, variances)

    def switchers_mean(self, models: WorkingModels, variances: Sequence[Variance]) -> Estimate:
        """mean(S·Y) / mean(S) in the target arm, had nobody been lost."""
        assert self.switched is not None
        total = self.arm_mean(models, "flag times outcome", self.switched * self.values, variances)
        return total / self.arm_mean(models, "flag", self.switched, variances)

    def switch_predictions(self, models: WorkingModels) -> Floats:
        """(n,). Each target-arm patient's part in `switch_share` if that is a mean of predictions; otherwise NaN."""
        return np.full(models.counts.shape[1], np.nan)

    def corrected_means(self, models: WorkingModels) -> list[Estimate]:
        """The target arm's mean once what the request asks for is allowed for, where that rightly moves it."""
        return []
