"""The estimators of (θ₁ − θ₂) / π^S, the effect in switchers.

θ₁ is the mean of h, the outcome model of the target arm; θ₂ the mean of m, that of the source arm; and
π^S the share of switchers. The estimators differ in how m is weighted and whom the means are over.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from doseswitch.arrays import Bools
from doseswitch.stats.calibration import is_unsolved
from doseswitch.stats.inference.influence import Block, Estimate, Population, Variance
from doseswitch.stats.recipes import ModelName, Recipe
from doseswitch.stats.working_models import WorkingModels

FaultCode = Literal["no_switchers", "positivity_violation", "not_converged", "not_estimable"]


@dataclass(frozen=True)
class Fault:
    """A reason why some replicates have no estimate."""

    code: FaultCode
    model: ModelName | None
    replicates: Bools
    """(B,)."""
    patients: Bools | None = None
    """(B, n). Those at the root of it."""
    with_history: bool = False
    """It is in a step of a sequential regression that has earlier visits among its terms."""


@dataclass(frozen=True)
class Effect:
    """A replicate with a fault has NaN for its effect."""

    effect: Estimate
    target_mean: Estimate
    transported_mean: Estimate
    difference: Estimate
    switch_probability: Estimate
    faults: Sequence[Fault]

    def corrected_by(self, bias: Estimate) -> Estimate:
        """The effect if the transported mean is too low by this much."""
        with np.errstate(all="ignore"):
            return (self.difference - bias) / self.switch_probability


def estimate_effect(models: WorkingModels, recipe: Recipe, variances: Sequence[Variance] = ()) -> Effect:
    """With no variances, as in a bootstrap, no influence value is computed."""
    population = models.population_of(recipe)
    target, source = models.target_outcome, models.source_outcome_of(recipe)
    # Whatever is not finite here belongs to a replicate with a fault.
    with np.errstate(all="ignore"):
        target_mean = models.shared("target mean", population, variances, partial(population.mean_prediction, target))
        transported_mean = population.mean_prediction(source, variances)
        switch_probability = models.shared("share", None, variances, partial(_switch_probability, models))
        difference = target_mean - transported_mean
        effect = difference / switch_probability

    flag = models.switching_had_nobody_left
    possible = [
        *(_prediction_faults("switching", models.switching, models.target_trial) if models.switching else ()),
        Fault("no_switchers", None, ~(switch_probability.value > 0)),
        *(weighting_faults(models) if recipe.needs_selection else ()),
        *_dropout_faults(models),
        *_prediction_faults("target_outcome", target, population),
        *_prediction_faults("source_outcome", source, population),
        *(_prediction_faults("target_outcome", flag, models.target_arm) if flag else ()),
    ]
    faults = [fault for fault in possible if fault.replicates.any()]
    for fault in faults:
        effect.value[fault.replicates] = np.nan
    return Effect(effect, target_mean, transported_mean, difference, switch_probability, faults)


def _switch_probability(models: WorkingModels, variances: Sequence[Variance]) -> Estimate:
    switched = models.trials.switched
    if switched is None:
        return Estimate(np.ones(len(models.counts)), dict.fromkeys(variances, np.zeros_like(models.counts)))
    if models.switching:
        return models.target_trial.mean_prediction(models.switching, variances)
    if models.switching_had_nobody_left:
        return models.target_arm.mean_prediction(models.switching_had_nobody_left, variances)
    arm = models.seen_in_target_arm if models.trials.follow_up else models.target_arm
    return arm.mean(np.atleast_2d(switched), variances)


def switchers_mean(models: WorkingModels, variances: Sequence[Variance]) -> Estimate:
    """mean(S·Y) / mean(S), had every outcome been seen. With an exposure, their events over their time at risk."""
    trials = models.trials
    assert trials.switched is not None
    total, size = (
        trials.switched * trials.outcome,
        trials.switched * (1 if trials.exposure is None else trials.exposure),
    )
    with np.errstate(all="ignore"):
        if trials.target_course:
            blocks = models.had_nobody_left("flag times outcome", total), models.had_nobody_left("flag", size)
            above, below = (models.target_arm.mean_prediction(block, variances) for block in blocks)
        else:
            above, below = (models.seen_in_target_arm.mean(np.atleast_2d(own), variances) for own in (total, size))
        return above / below


def weighting_faults(models: WorkingModels) -> Iterator[Fault]:
    if models.calibration is None:
        yield from selection_faults(models)
        return
    yield Fault("positivity_violation", "selection", is_unsolved(models.calibration.fit))


def selection_faults(models: WorkingModels) -> Iterator[Fault]:
    if models.selection:
        yield Fault("not_converged", "selection", ~models.selection.fit.converged)
    certain = models.selection.fit.eta == np.inf if models.selection else models.probability >= 1
    if certain.any():
        certain = certain & _averaged(models)
        yield Fault("positivity_violation", "selection", np.asarray(certain.any(axis=1)), certain)


def _averaged(models: WorkingModels) -> Bools:
    """(B, n). A subgroup needs no weights that stand for the patients outside it."""
    return (models.counts > 0) & (True if models.trials.within is None else models.trials.within)


def _dropout_faults(models: WorkingModels) -> Iterator[Fault]:
    for arm in (models.trials.in_target_arm, models.trials.in_source_arm):
        if block := models.observation(arm):
            yield Fault("not_converged", "observed", ~block.fit.converged)
            never = arm & (block.fit.eta == -np.inf) & _averaged(models)
            yield Fault("positivity_violation", "observed", np.asarray(never.any(axis=1)), never)
        if censoring := models.censoring(arm):
            stranded = censoring.stranded() + censoring.stranded(models.trials.within) > 0
            yield Fault("not_converged", "observed", ~censoring.fit.converged & ~stranded)
            yield Fault("positivity_violation", "observed", stranded, arm & _averaged(models))
    for course in (models.trials.target_course, models.trials.source_course):
        if block := models.staying(course):
            yield Fault("not_converged", "observed", ~block.fit.converged)


def _prediction_faults(name: ModelName, block: Block, population: Population) -> Iterator[Fault]:
    for earlier, step in zip([None, *block.steps], block.steps, strict=False):
        fit, with_history = step.fit, earlier is not None
        yield Fault("not_converged", name, ~fit.converged, None, with_history)
        if not (fit.finite and fit.estimable.all()):
            needed = earlier.fit.model.counted if earlier else population.members
            unknown = needed & ~(fit.estimable & np.isfinite(fit.mean))
            yield Fault("not_estimable", name, np.asarray(unknown.any(axis=1)), unknown, with_history)
