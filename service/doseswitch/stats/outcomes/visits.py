"""An outcome that is measured at several visits, with dropout at random given the earlier ones.

Each mean comes from the sequential regression of Bang and Robins, "Doubly robust estimation in missing data and causal
inference models" (Biometrics, 2005). From the last visit back, each fit's predictions are the next fit's response, and
the last fit is on baseline covariates alone.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from doseswitch.arrays import Bools, Floats, Indices
from doseswitch.stats.faults import Fault, prediction_faults
from doseswitch.stats.glm.families import BINOMIAL, GAUSSIAN, Family
from doseswitch.stats.glm.fitting import Regression
from doseswitch.stats.inference.influence import Block, Estimate, Variance
from doseswitch.stats.outcomes.base import MeasuredOutcome
from doseswitch.stats.outcomes.courses import Course, fit_staying
from doseswitch.stats.weights import Weights, zero_if_infinite

if TYPE_CHECKING:
    from doseswitch.stats.working_models import WorkingModels


@dataclass(frozen=True)
class MeasuredAtVisits(MeasuredOutcome):
    """`values` and `switched` are those of the last visit."""

    target_course: Course
    source_course: Course

    def regression(self, models: WorkingModels, arm: Bools, design: Floats, *, by_odds: bool = False) -> Block:
        course = self.target_course if arm is models.trials.in_target_arm else self.source_course
        selection = models.trials.selection if by_odds else None
        return models.once(
            "outcome",
            [design, course, self.values, selection],
            lambda: sequential_regression(models, course, self.family, design, self.values, by_odds=by_odds),
        )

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
        """A linear sequential regression in the target arm, with h's terms. `name` stands for the response."""
        course = self.target_course
        design = models.trials.target_design
        return models.once(
            name,
            [design, course],
            lambda: sequential_regression(models, course, GAUSSIAN, design, response, leverage_corrected=False),
        )


def sequential_regression(
    models: WorkingModels,
    course: Course,
    family: Family,
    design: Floats,
    response: Floats,
    *,
    by_odds: bool = False,
    leverage_corrected: bool = True,
) -> Block:
    """The last step, on `design` alone. Each step names the one before it in `predicted_by`.

    A step is fitted on those present at its visit, with weights 1 / Λ, and with `by_odds` also π / (1 − π).
    """
    step = None
    values = np.atleast_2d(response)
    for visit in course.steps:
        rows = np.flatnonzero(course.presence.present[visit])
        weights = _inverse_probability_of_staying(models, course, visit, rows)
        if by_odds:
            weights *= models.odds(rows)
        with_history = course.design_at(visit, design)
        model = Regression(
            family, with_history, rows, zero_if_infinite(values[:, rows]), models.counts[:, rows], weights.values
        )
        step = Block(models.fit(model), leverage_corrected, weights.sources, predicted_by=step)
        values = step.fit.mean
    assert step is not None
    return step


def dropout_model(models: WorkingModels, course: Course) -> Block | None:
    """The probability of being present at a visit, pooled over an arm's loss visits. None with no such model."""
    if course.dropout_design is None:
        return None
    return models.once("staying", [course], lambda: fit_staying(course, models.counts))


def _inverse_probability_of_staying(models: WorkingModels, course: Course, visit: int, rows: Indices) -> Weights:
    """1 / Λ for these patients, where Λ is the product of their probabilities at the loss visits up to this one."""
    weights = Weights()
    model = dropout_model(models, course)
    if model is None:
        return weights
    visits, patients = course.presence.at_risk
    for loss_visit in course.presence.losses:
        if loss_visit > visit:
            break
        at_that_visit = slice(*np.searchsorted(visits, [loss_visit, loss_visit + 1]))
        places = at_that_visit.start + np.searchsorted(patients[at_that_visit], rows)
        probability = model.fit.mean[:, places]
        with np.errstate(divide="ignore"):
            inverse = zero_if_infinite(1 / probability)
        # The slope of log(1 / p) in the logit of p is p − 1.
        weights *= Weights(inverse, [(replace(model, reads=at_that_visit), probability - 1)])
    return weights
