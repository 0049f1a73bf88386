"""The estimators of (θ₁ − θ₂) / π^S, the effect in switchers, by Van Lancker, Vandebosch and Vansteelandt.

θ₁ is the mean of h, the outcome model of the target arm; θ₂ the mean of m, that of the source arm; and π^S the share
of switchers. The estimators differ in how m is weighted and whom the means are over: `doubly_robust` is the paper's
section 2.2, `regression` (g-computation) its section 3, and `semiparametric` its appendix B. The two that use what was
seen before the switch are in `outcomes/pre_switch.py`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from doseswitch.stats.calibration import is_unsolved
from doseswitch.stats.faults import Fault, prediction_faults
from doseswitch.stats.inference.influence import Estimate, Variance
from doseswitch.stats.recipes import Recipe
from doseswitch.stats.working_models import WorkingModels


@dataclass(frozen=True)
class Effect:
    """One estimator's effect and its parts, in each replicate. A replicate with a fault has NaN for its effect."""

    effect: Estimate
    target_mean: Estimate
    """θ₁."""
    transported_mean: Estimate
    """θ₂."""
    difference: Estimate
    """θ₁ − θ₂."""
    switch_probability: Estimate
    """π^S."""
    faults: Sequence[Fault]

    def corrected_by(self, bias: Estimate) -> Estimate:
        """The effect if the transported mean is too low by this much."""
        with np.errstate(all="ignore"):
            return (self.difference - bias) / self.switch_probability


def estimate_effect(models: WorkingModels, recipe: Recipe, variances: Sequence[Variance] = ()) -> Effect:
    """The effect under one estimator. With no variances, as in a bootstrap, no influence value is computed."""
    population = models.population_of(recipe)
    h = models.target_outcome
    m = models.trials.outcome.low_dose_regression(models, recipe)
    # Whatever is not finite here belongs to a replicate with a fault.
    with np.errstate(all="ignore"):
        target_mean = models.shared_estimate("θ₁", population, variances, partial(population.mean_prediction, h))
        transported_mean = population.mean_prediction(m, variances)
        switch_probability = models.shared_estimate("π^S", None, variances, partial(_switch_probability, models))
        difference = target_mean - transported_mean
        effect = difference / switch_probability

    faults = [fault for fault in _possible_faults(models, recipe, switch_probability) if fault.replicates.any()]
    for fault in faults:
        effect.value[fault.replicates] = np.nan
    return Effect(effect, target_mean, transported_mean, difference, switch_probability, faults)


def _switch_probability(models: WorkingModels, variances: Sequence[Variance]) -> Estimate:
    """π^S. With no switch column it is exactly 1."""
    outcome = models.trials.outcome
    if outcome.switched is None:
        return Estimate(np.ones(len(models.counts)), dict.fromkeys(variances, np.zeros_like(models.counts)))
    if models.switching:
        return models.target_trial.mean_prediction(models.switching, variances)
    return outcome.switch_share(models, variances)


def switchers_mean(models: WorkingModels, variances: Sequence[Variance]) -> Estimate:
    """The switchers' own mean outcome, had every outcome been seen."""
    with np.errstate(all="ignore"):
        return models.trials.outcome.switchers_mean(models, variances)


def _possible_faults(models: WorkingModels, recipe: Recipe, switch_probability: Estimate) -> Iterator[Fault]:
    """Each with the replicates that have it, which may be none."""
    population = models.population_of(recipe)
    if models.switching:
        yield from prediction_faults("switching", models.switching, models.target_trial)
    yield Fault("no_switchers", None, ~(switch_probability.value > 0))
    if recipe.needs_selection:
        yield from weighting_faults(models)
    yield from models.trials.outcome.faults(models)
    yield from prediction_faults("target_outcome", models.target_outcome, population)
    yield from models.trials.outcome.low_dose_faults(models, recipe)


def weighting_faults(models: WorkingModels) -> Iterator[Fault]:
    """Why the source arm cannot be weighted to resemble the target trial."""
    if models.calibration:
        yield Fault("positivity_violation", "selection", is_unsolved(models.calibration.fit), breaks_weights=True)
        return
    if models.selection:
        yield Fault("not_converged", "selection", ~models.selection.fit.converged, breaks_weights=True)
    only_in_target_trial = models.selection.fit.eta == np.inf if models.selection else models.probability >= 1
    if only_in_target_trial.any():
        patients = only_in_target_trial & models.averaged
        yield Fault(
            "positivity_violation", "selection", np.asarray(patients.any(axis=1)), patients, breaks_weights=True
        )
