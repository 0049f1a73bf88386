"""An outcome that is measured at several visits, with dropout at random given the earlier ones."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from doseswitch.arrays import Bools, Floats
from doseswitch.stats.faults import Fault, prediction_faults
from doseswitch.stats.glm.families import BINOMIAL, GAUSSIAN
from doseswitch.stats.glm.penalised import Penalty
from doseswitch.stats.inference.influence import Block, Estimate, Variance
from doseswitch.stats.outcomes.base import MeasuredOutcome
from doseswitch.stats.outcomes.courses import Course
from doseswitch.stats.outcomes.pre_switch import (
    PreSwitchHistory,
    had_they_stayed,
    history_faults,
    switchers_missing_shares,
)
from doseswitch.stats.outcomes.sequential import dropout_model, sequential_regression
from doseswitch.stats.recipes import HistoryUsed, Recipe

if TYPE_CHECKING:
    from doseswitch.stats.working_models import WorkingModels


@dataclass(frozen=True)
class MeasuredAtVisits(MeasuredOutcome):
    """`values` and `switched` are those of the last visit."""

    target_course: Course
    source_course: Course
    pre_switch: PreSwitchHistory | None = None
    """Only the estimators that use what was seen before the switch need it."""

    def regression(
        self, models: WorkingModels, arm: Bools, design: Floats, penalty: Penalty | None, *, by_odds: bool = False
    ) -> Block:
        course = self.target_course if arm is models.trials.in_target_arm else self.source_course
        selection = models.trials.selection if by_odds else None
        return models.once(
            "outcome",
            [design, penalty, course, self.values, selection],
            lambda: sequential_regression(
                models, course, self.family, design, self.values, by_odds=by_odds, penalty=penalty
            ),
        )

    def low_dose_regression(self, models: WorkingModels, recipe: Recipe) -> Block:
        used = self.history_used_by(recipe)
        return had_they_stayed(models, self, used) if used else super().low_dose_regression(models, recipe)

    def low_dose_faults(self, models: WorkingModels, recipe: Recipe) -> Iterator[Fault]:
        used = self.history_used_by(recipe)
        return history_faults(models, self, used) if used else super().low_dose_faults(models, recipe)

    def missing_shares(
        self, models: WorkingModels, recipe: Recipe, missing: Floats, variances: Sequence[Variance]
    ) -> tuple[Estimate, Estimate]:
        if self.history_used_by(recipe) == "until_own_switch":
            return switchers_missing_shares(models, self, missing, variances)
        return super().missing_shares(models, recipe, missing, variances)

    def history_used_by(self, recipe: Recipe) -> HistoryUsed | None:
        """None also where nobody has switched, as at an early visit: every estimator is then the paper's."""
        if recipe.history is None or self.switched is None:
            return None
        return recipe.history if self.switched[self.target_course.presence.present[0]].any() else None

    def switching_regression(self, models: WorkingModels, design: Floats) -> Block:
        switched = self.switched
        assert switched is not None
        course = self.target_course
        return models.once(
            "switching", [design, course], lambda: sequential_regression(models, course, BINOMIAL, design, switched)
        )

    def arm_mean(self, models: WorkingModels, name: str, values: Floats, variances: Sequence[Variance]) -> Estimate:
        return models.target_arm.mean_prediction(self._linear_regression(models, name, values), variances)

    def switch_predictions(self, models: WorkingModels) -> Floats:
        flag = self._flag_regression(models)
        if flag is None:
            return super().switch_predictions(models)
        return np.where(models.trials.in_target_arm, flag.fit.mean[0], np.nan)

    def unadjusted_mean(self, models: WorkingModels, variances: Sequence[Variance]) -> Estimate:
        completers = self.target_course.presence.present[-1]
        return models.population(completers[None].astype(float)).mean(np.atleast_2d(self.values), variances)

    def corrected_means(self, models: WorkingModels) -> list[Estimate]:
        return [models.target_arm.mean_prediction(models.target_outcome, ())]

    def faults(self, models: WorkingModels) -> Iterator[Fault]:
        for course in (self.target_course, self.source_course):
            model = dropout_model(models, course)
            if model:
                yield Fault("not_converged", "observed", ~model.fit.converged, breaks_weights=True)
        flag = self._flag_regression(models)
        if flag:
            yield from prediction_faults("target_outcome", flag, models.target_arm)

    def _flag_regression(self, models: WorkingModels) -> Block | None:
        """What gives π^S when there is a switch column but no switching model."""
        if self.switched is None or models.trials.switching_design is not None:
            return None
        return self._linear_regression(models, "flag", self.switched)

    def _linear_regression(self, models: WorkingModels, name: str, response: Floats) -> Block:
        """A linear sequential regression in the target arm, with the terms of h's formula alone.

        `name` stands for the response.
        """
        course = self.target_course
        design = models.trials.target_design
        return models.once(
            name,
            [design, course],
            lambda: sequential_regression(models, course, GAUSSIAN, design, response, leverage_corrected=False),
        )
