"""An outcome that is measured once. Any that are missing are missing at random, given baseline covariates."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from doseswitch.arrays import Bools, Floats, Indices
from doseswitch.stats.faults import Fault
from doseswitch.stats.inference.influence import Block, Estimate, Variance
from doseswitch.stats.outcomes.weighted import WeightedOutcome
from doseswitch.stats.weights import Weights, zero_if_infinite

if TYPE_CHECKING:
    from doseswitch.stats.working_models import WorkingModels


@dataclass(frozen=True)
class MeasuredOnce(WeightedOutcome):
    """A measurement, a yes or no, or a count. A dropout's switch flag is known, though their outcome is not."""

    exposure: Floats | None = None
    """For a count: the time at risk."""
    observed: Bools | None = None
    """(n,) or (B, n). Who has an outcome. None if everybody in the compared arms has."""
    dropout_design: Floats | None = None
    """Of a logistic model for `observed`. With none, those who lack an outcome are left out of the outcome fits."""

    def dropout_model(self, models: WorkingModels, arm: Bools) -> Block | None:
        """The probability of having an outcome, in an arm that has gaps."""
        observed = self.observed
        design = self.dropout_design
        if observed is None or design is None or observed[..., arm].all():
            return None
        return models.once(
            "observed",
            [design, observed, arm],
            lambda: Block(models.logistic(design, arm, observed), leverage_corrected=False),
        )

    def seen(self, models: WorkingModels, arm: Bools) -> tuple[Indices, Weights]:
        if self.observed is None:
            return np.flatnonzero(arm), Weights()
        observed = np.atleast_2d(self.observed)
        rows = np.flatnonzero(arm & observed.any(axis=0))
        model = self.dropout_model(models, arm)
        if model is None:
            return rows, Weights(observed[:, rows].astype(float))
        probability = model.fit.mean[:, rows]
        with np.errstate(all="ignore"):
            inverse = zero_if_infinite(observed[:, rows] / probability)
        # The slope of log(1 / p) in the logit of p is p − 1.
        return rows, Weights(inverse, [(model, probability - 1)])

    def loss_inputs(self) -> list[object]:
        return [self.observed, self.dropout_design]

    def offset(self, rows: Indices) -> Floats | None:
        return None if self.exposure is None else np.log(np.atleast_2d(self.exposure)[:, rows])

    def switching_regression(self, models: WorkingModels, design: Floats) -> Block:
        switched = self.switched
        assert switched is not None
        arm = models.trials.in_target_arm
        return models.once(
            "switching", [design], lambda: Block(models.logistic(design, arm, switched), leverage_corrected=True)
        )

    def switch_share(self, models: WorkingModels, variances: Sequence[Variance]) -> Estimate:
        assert self.switched is not None
        return models.target_arm.mean(np.atleast_2d(self.switched), variances)

    def switchers_mean(self, models: WorkingModels, variances: Sequence[Variance]) -> Estimate:
        """With an exposure, it is their events over their time at risk."""
        assert self.switched is not None
        sizes = self.switched if self.exposure is None else self.switched * self.exposure
        seen = self.seen_in_target_arm(models)
        total = seen.mean(np.atleast_2d(self.switched * self.values), variances)
        return total / seen.mean(np.atleast_2d(sizes), variances)

    def unadjusted_mean(self, models: WorkingModels, variances: Sequence[Variance]) -> Estimate:
        arm = models.trials.in_target_arm
        seen = models.population(np.atleast_2d(arm if self.observed is None else arm & self.observed).astype(float))
        mean = seen.mean(np.atleast_2d(self.values), variances)
        return mean if self.exposure is None else mean / seen.mean(np.atleast_2d(self.exposure), variances)

    def corrected_means(self, models: WorkingModels) -> list[Estimate]:
        if self.exposure is not None:  # θ₁ is a mean of patients' rates, and not total events over total time
            return [models.target_arm.mean_prediction(models.target_outcome, ())]
        return [] if self.observed is None else [self.arm_mean(models, "outcome", self.values, ())]

    def faults(self, models: WorkingModels) -> Iterator[Fault]:
        for arm in (models.trials.in_target_arm, models.trials.in_source_arm):
            model = self.dropout_model(models, arm)
            if model is None:
                continue
            yield Fault("not_converged", "observed", ~model.fit.converged, breaks_weights=True)
            never_seen = arm & (model.fit.eta == -np.inf) & models.averaged
            yield Fault("positivity_violation", "observed", np.asarray(never_seen.any(axis=1)), never_seen)
