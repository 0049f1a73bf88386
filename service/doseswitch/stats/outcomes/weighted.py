"""What the kinds of outcome share that make up for lost patients by inverse probability weighting."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from doseswitch.arrays import Bools, Floats, Indices
from doseswitch.stats.glm.fitting import Regression
from doseswitch.stats.glm.penalised import Penalty
from doseswitch.stats.inference.influence import Block, Estimate, Population, Variance
from doseswitch.stats.outcomes.base import MeasuredOutcome
from doseswitch.stats.weights import Weights

if TYPE_CHECKING:
    from doseswitch.stats.working_models import WorkingModels


@dataclass(frozen=True)
class WeightedOutcome(MeasuredOutcome):
    """An outcome that one regression fits, on the patients who have it."""

    @abstractmethod
    def seen(self, models: WorkingModels, arm: Bools) -> tuple[Indices, Weights]:
        """An arm's patients with an outcome, and the weights under which they stand for the others too."""

    @abstractmethod
    def loss_inputs(self) -> list[object]:
        """The arrays that `seen` reads. Fits are shared between outcomes that have the very same ones."""

    def offset(self, rows: Indices) -> Floats | None:
        """(1, m) or (B, m). What the regression adds to these patients' linear predictors."""
        return None

    def regression(
        self, models: WorkingModels, arm: Bools, design: Floats, penalty: Penalty | None, *, by_odds: bool = False
    ) -> Block:
        def fit() -> Block:
            rows, weights = self.seen(models, arm)
            if by_odds:
                weights *= models.odds(rows)
            response = np.atleast_2d(self.values)[:, rows]
            counts = models.counts[:, rows]
            model = Regression(self.family, design, rows, response, counts, weights.values, self.offset(rows), penalty)
            is_target_arm = arm is models.trials.in_target_arm
            return Block(models.fit(model), True, weighted_by=weights.sources, randomised=is_target_arm)

        selection = models.trials.selection if by_odds else None
        return models.once("outcome", [design, penalty, arm, self.values, *self.loss_inputs(), selection], fit)

    def arm_mean(self, models: WorkingModels, name: str, values: Floats, variances: Sequence[Variance]) -> Estimate:
        return self.seen_in_target_arm(models).mean(np.atleast_2d(values), variances)

    def seen_in_target_arm(self, models: WorkingModels) -> Population:
        """The target arm's patients with an outcome, under h's weights."""
        return models.weighted_population(*self.seen(models, models.trials.in_target_arm))
