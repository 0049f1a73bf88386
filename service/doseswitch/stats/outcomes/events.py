"""A time to an event, as an outcome at a horizon, with inverse probability of censoring weights."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from doseswitch.arrays import Bools, Floats, Indices
from doseswitch.stats.faults import Fault
from doseswitch.stats.glm.families import BINOMIAL
from doseswitch.stats.glm.fitting import Regression
from doseswitch.stats.inference.influence import Block, Estimate, Variance
from doseswitch.stats.outcomes.censoring import Censoring
from doseswitch.stats.outcomes.risk_sets import FollowUp
from doseswitch.stats.outcomes.weighted import WeightedOutcome
from doseswitch.stats.weights import Weights, zero_if_infinite

if TYPE_CHECKING:
    from doseswitch.stats.working_models import WorkingModels


@dataclass(frozen=True)
class TimeToEvent(WeightedOutcome):
    """`values` is whether the event came by the horizon, or the time free of it up to then.

    A patient who was censored earlier has neither that nor a final switch flag.
    """

    follow_up: FollowUp

    def censoring(self, models: WorkingModels, arm: Bools) -> Censoring | None:
        """The model of censoring, in an arm that has a patient who was censored before the horizon."""
        if not self.follow_up.lost[arm].any():
            return None
        return models.once("censoring", [self.follow_up, arm], lambda: Censoring.of(self.follow_up, arm, models.counts))

    def seen(self, models: WorkingModels, arm: Bools) -> tuple[Indices, Weights]:
        rows = np.flatnonzero(arm & ~self.follow_up.lost)
        censoring = self.censoring(models, arm)
        if censoring is None:
            return rows, Weights()
        with np.errstate(over="ignore"):
            inverse = zero_if_infinite(np.exp(censoring.eta[:, rows]))
        return rows, Weights(inverse, [(censoring, 1.0)])

    def loss_inputs(self) -> list[object]:
        return [self.follow_up]

    def switching_regression(self, models: WorkingModels, design: Floats) -> Block:
        def fit() -> Block:
            assert self.switched is not None
            rows, weights = self.seen(models, models.trials.in_target_arm)
            response = self.switched[None, rows]
            model = Regression(BINOMIAL, design, rows, response, models.counts[:, rows], weights.values)
            return Block(models.fit(model), leverage_corrected=True, weighted_by=weights.sources)

        return models.once("switching", [design, self.follow_up], fit)

    def unadjusted_mean(self, models: WorkingModels, variances: Sequence[Variance]) -> Estimate:
        """With no covariates in the model of censoring, the weighted mean is exactly Kaplan and Meier's figure."""
        if self.follow_up.design is None:
            return self.arm_mean(models, "outcome", self.values, variances)
        without_covariates = replace(self, follow_up=replace(self.follow_up, design=None))
        return without_covariates.unadjusted_mean(models.of(models.trials), variances)

    def faults(self, models: WorkingModels) -> Iterator[Fault]:
        for arm in (models.trials.in_target_arm, models.trials.in_source_arm):
            censoring = self.censoring(models, arm)
            if censoring is None:
                continue
            stranded = censoring.stranded() + censoring.stranded(models.trials.within) > 0
            yield Fault("not_converged", "observed", ~censoring.fit.converged & ~stranded, breaks_weights=True)
            yield Fault("positivity_violation", "observed", stranded, arm & models.averaged, breaks_weights=True)
