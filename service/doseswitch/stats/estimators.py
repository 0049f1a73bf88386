"""The estimators of (θ₁ − θ₂) / π^S, the effect in switchers.

θ₁ is the mean of h, the outcome model of the target arm; θ₂ the mean of m, that of the source arm; and
π^S the share of switchers. The estimators differ in how m is weighted and whom the means are over.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from doseswitch.stats.batch import Bools, Floats
from doseswitch.stats.families import BINOMIAL, Family
from doseswitch.stats.glm import Fit, Regression, fit_glm
from doseswitch.stats.influence import Block, Estimate, Population, Variance
from doseswitch.stats.recipes import ModelName, Recipe

FaultCode = Literal["no_switchers", "positivity_violation", "not_converged", "not_estimable"]


@dataclass(frozen=True)
class KnownProbability:
    values: Floats
    """(n,) or (B, n)."""


@dataclass(frozen=True)
class Trials:
    """Both trials. Designs are (n, p) or (B, n, p), values (n,) or (B, n), and all are finite, even unused."""

    family: Family
    in_target_trial: Bools
    in_target_arm: Bools
    in_source_arm: Bools
    outcome: Floats
    target_design: Floats
    source_design: Floats
    selection: Floats | KnownProbability | None
    switched: Floats | None = None
    exposure: Floats | None = None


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


class WorkingModels:
    """The fits to a batch. Each is made when first needed, and shared between the estimators."""

    def __init__(self, trials: Trials, counts: Floats) -> None:
        """`counts` is (B, n): how many times each patient is in each replicate."""
        self.trials = trials
        self.counts = counts

    @cached_property
    def selection(self) -> Block | None:
        """π, fitted on every patient of both trials; None if it is known."""
        design = self.trials.selection
        if design is None:
            raise ValueError("This estimator needs a selection model.")
        if isinstance(design, KnownProbability):
            return None
        trial = self.trials.in_target_trial[None].astype(float)
        model = Regression(BINOMIAL, design, np.arange(trial.size), trial, self.counts)
        return Block(fit_glm(model), leverage_corrected=False)

    @cached_property
    def probability(self) -> Floats:
        """π, (1, n) or (B, n)."""
        if isinstance(self.trials.selection, KnownProbability):
            return np.atleast_2d(self.trials.selection.values)
        assert self.selection is not None
        return self.selection.fit.mean

    @cached_property
    def odds(self) -> Floats:
        """π / (1 − π) on the source arm."""
        arm = self.trials.in_source_arm
        with np.errstate(divide="ignore", over="ignore"):
            if self.selection:
                odds = np.exp(self.selection.fit.eta[:, arm])
            else:
                odds = self.probability[:, arm] / (1 - self.probability[:, arm])
        # Infinite odds belong to a patient who is not in the replicate, or are reported as a fault.
        return np.where(np.isfinite(odds), odds, 0)

    @cached_property
    def target_outcome(self) -> Block:
        fit = self._fit_outcome(self.trials.target_design, self.trials.in_target_arm)
        return Block(fit, leverage_corrected=True, randomised=True)

    @cached_property
    def source_outcome(self) -> Block:
        fit = self._fit_outcome(self.trials.source_design, self.trials.in_source_arm)
        return Block(fit, leverage_corrected=True)

    @cached_property
    def weighted_source_outcome(self) -> Block:
        fit = self._fit_outcome(self.trials.source_design, self.trials.in_source_arm, self.odds)
        # The log of the odds is the selection model's η itself.
        weighted_by = [(self.selection, 1.0)] if self.selection else []
        return Block(fit, leverage_corrected=True, weighted_by=weighted_by)

    def source_outcome_of(self, recipe: Recipe) -> Block:
        return self.weighted_source_outcome if recipe.weighted else self.source_outcome

    def population_of(self, recipe: Recipe) -> Population:
        if recipe.over_both_trials:
            return Population(self.counts, self.probability, self.selection)
        return Population(self.counts, self.trials.in_target_trial[None].astype(float))

    def selection_faults(self) -> Iterator[Fault]:
        if self.selection:
            yield Fault("not_converged", "selection", ~self.selection.fit.converged)
        certain = self.selection.fit.eta == np.inf if self.selection else self.probability >= 1
        certain = certain & (self.counts > 0)
        yield Fault("positivity_violation", "selection", np.asarray(certain.any(axis=1)), certain)

    def _fit_outcome(self, design: Floats, arm: Bools, weights: Floats | float = 1.0) -> Fit:
        trials, rows = self.trials, np.flatnonzero(arm)
        outcome = np.atleast_2d(trials.outcome)[:, rows]
        offset = None if trials.exposure is None else np.log(np.atleast_2d(trials.exposure)[:, rows])
        return fit_glm(Regression(trials.family, design, rows, outcome, self.counts[:, rows], weights, offset))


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
        Fault("no_switchers", None, ~(switch_probability.value > 0)),
        *(models.selection_faults() if recipe.needs_selection else ()),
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
    target_arm = Population(models.counts, models.trials.in_target_arm[None].astype(float))
    return target_arm.mean(np.atleast_2d(switched), variances)


def _prediction_faults(name: ModelName, fit: Fit, population: Population) -> Iterator[Fault]:
    yield Fault("not_converged", name, ~fit.converged)
    if not (fit.finite and fit.estimable.all()):
        unknown = population.members & ~(fit.estimable & np.isfinite(fit.mean))
        yield Fault("not_estimable", name, np.asarray(unknown.any(axis=1)), unknown)
