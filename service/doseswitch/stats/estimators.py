"""The estimators of (θ₁ − θ₂) / π^S, the effect in switchers.

θ₁ is the mean of h, the outcome model of the target arm; θ₂ the mean of m, that of the source arm; and
π^S the share of switchers. The estimators differ in how m is weighted and whom the means are over.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from doseswitch.stats.batch import Bools
from doseswitch.stats.calibration import is_unsolved
from doseswitch.stats.glm import Fit
from doseswitch.stats.influence import Estimate, Population, Variance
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
        target_mean = population.mean_prediction(target, variances)
        transported_mean = population.mean_prediction(source, variances)
        switch_probability = _switch_probability(models, variances)
        difference = target_mean - transported_mean
        effect = difference / switch_probability

    possible = [
        *(_prediction_faults("switching", models.switching.fit, models.target_trial) if models.switching else ()),
        Fault("no_switchers", None, ~(switch_probability.value > 0)),
        *(weighting_faults(models) if recipe.needs_selection else ()),
        *_dropout_faults(models),
        *_prediction_faults("target_outcome", target.fit, population),
        *_prediction_faults("source_outcome", source.fit, population),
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
    return models.target_arm.mean(np.atleast_2d(switched), variances)


def weighting_faults(models: WorkingModels) -> Iterator[Fault]:
    if models.calibration is None:
        yield from selection_faults(models)
        return
    yield Fault("positivity_violation", "selection", is_unsolved(models.calibration.fit))


def selection_faults(models: WorkingModels) -> Iterator[Fault]:
    if models.selection:
        yield Fault("not_converged", "selection", ~models.selection.fit.converged)
    certain = models.selection.fit.eta == np.inf if models.selection else models.probability >= 1
    certain = certain & (models.counts > 0)
    yield Fault("positivity_violation", "selection", np.asarray(certain.any(axis=1)), certain)


def _dropout_faults(models: WorkingModels) -> Iterator[Fault]:
    for arm in (models.trials.in_target_arm, models.trials.in_source_arm):
        if block := models.observation(arm):
            yield Fault("not_converged", "observed", ~block.fit.converged)
            never = arm & (block.fit.eta == -np.inf) & (models.counts > 0)
            yield Fault("positivity_violation", "observed", np.asarray(never.any(axis=1)), never)


def _prediction_faults(name: ModelName, fit: Fit, population: Population) -> Iterator[Fault]:
    yield Fault("not_converged", name, ~fit.converged)
    if not (fit.finite and fit.estimable.all()):
        unknown = population.members & ~(fit.estimable & np.isfinite(fit.mean))
        yield Fault("not_estimable", name, np.asarray(unknown.any(axis=1)), unknown)
