"""One estimator's effect, as the result reports it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from doseswitch.analysis.checks.combinations import variances_of
from doseswitch.analysis.core_request import CoreRequest
from doseswitch.analysis.fit.faults import refuse_faults
from doseswitch.analysis.result.estimates import (
    BootstrapSummary,
    Components,
    EffectEstimate,
    Fieller,
    Interval,
    Quantity,
    StdErrors,
)
from doseswitch.analysis.study.arrays import Study
from doseswitch.errors import refusal
from doseswitch.stats.batch import Floats
from doseswitch.stats.estimators import Effect, estimate_effect
from doseswitch.stats.influence import Estimate
from doseswitch.stats.intervals import fieller_set, wald_interval, wald_p_value
from doseswitch.stats.recipes import RECIPES, Estimator
from doseswitch.stats.working_models import WorkingModels

# A standard error this small beside the means is rounding, and a p-value from it would be noise.
NO_VARIATION = 1e-12
NOT_REQUESTED = "It was not requested."
REASONS = {
    "p_value": "The standard error is 0, so there is nothing to test against.",
    "fieller": "The request has no switch column, so there is no ratio.",
    "bootstrap": NOT_REQUESTED,
}


def compute_effect(estimator: Estimator, study: Study, models: WorkingModels) -> Effect:
    variances = variances_of(estimator, study.plan.request)
    study.check_covariates(estimator)
    effect = estimate_effect(models, RECIPES[estimator], variances)
    faults = [fault for fault in effect.faults if not (study.before_switching and fault.code == "no_switchers")]
    refuse_faults(faults, study, models, RECIPES[estimator])
    figure = effect.difference if study.before_switching else effect.effect
    if not all(np.isfinite(figure.variance(name, models.counts)[0]) for name in variances):
        detail = f"The variance of {estimator} overflows. Look for covariates far outside the arms' range."
        raise refusal("non_finite", detail, "/models")
    return effect


@dataclass(frozen=True)
class Reporter:
    """Estimates to figures, under the request's variance and level."""

    request: CoreRequest
    counts: Floats
    bootstraps: Mapping[str, BootstrapSummary]

    def effect(self, effect: Effect) -> EffectEstimate:
        variances = {name: float(effect.effect.variance(name, self.counts)[0]) for name in effect.effect.influence}
        no_paper = {"std_errors.paper": "The paper gives it only for doubly_robust, with no exposure or extension."}
        return EffectEstimate.explained(
            "",
            REASONS,
            **self.ratio(effect.effect, effect),
            bootstrap=None,
            variance=variances[self.request.inference.variance],
            variance_method=self.request.inference.variance,
            std_errors=StdErrors.model_validate({"paper": None} | {k: np.sqrt(v) for k, v in variances.items()}),
            components=self.components(effect),
            absent={} if "paper" in variances else no_paper,
        )

    def components(self, effect: Effect) -> Components:
        return Components(**{name: self.quantity(getattr(effect, name)) for name in Components.model_fields})

    def with_bootstrap(self, estimator: Estimator, estimate: EffectEstimate) -> EffectEstimate:
        if estimator not in self.bootstraps:
            return estimate
        absent = {name: reason for name, reason in estimate.absent.items() if name != "bootstrap"}
        return estimate.model_copy(update={"bootstrap": self.bootstraps[estimator], "absent": absent})

    def quantity(self, estimate: Estimate) -> Quantity:
        std_error, level = np.sqrt(self._covariance(estimate, estimate)), self.request.inference.level
        lower, upper = wald_interval(estimate.value, std_error, level)
        interval = Interval(lower=lower[0], upper=upper[0], level=level)
        return Quantity(estimate=estimate.value[0], std_error=std_error, ci=interval)

    def tested(self, estimate: Estimate, parts: Effect) -> dict[str, Any]:
        """The fields of a Quantity, and `p_value`. `parts` is the effect that the estimate is made from."""
        quantity = self.quantity(estimate)
        size = max(abs(parts.target_mean.value[0]), abs(parts.transported_mean.value[0]))
        varies = quantity.std_error * parts.switch_probability.value[0] > NO_VARIATION * size
        p_value = wald_p_value(estimate.value, np.array(quantity.std_error))[0] if varies else None
        return {**dict(quantity), "p_value": p_value}

    def ratio(self, estimate: Estimate, parts: Effect) -> dict[str, Any]:
        """The same, and `fieller`, for an estimate that is divided by π^S."""
        fieller = self._fieller(estimate, parts.switch_probability) if self.request.switched else None
        return {**self.tested(estimate, parts), "fieller": fieller}

    def _covariance(self, first: Estimate, second: Estimate) -> float:
        return float(first.covariance(second, self.request.inference.variance, self.counts)[0])

    def _fieller(self, ratio: Estimate, share: Estimate) -> Fieller:
        level = self.request.inference.level
        own, joint, of_share = (self._covariance(*pair) for pair in ((ratio, ratio), (ratio, share), (share, share)))
        shape, lower, upper = fieller_set(ratio.value[0], share.value[0], own, joint, of_share, level)
        return Fieller.explained(
            "The interval is unbounded: so few patients switched that their share cannot be told from 0.",
            {"excluded": "The set is not two rays."},
            shape=shape,
            bounded=shape == "bounded",
            lower=lower if shape == "bounded" else None,
            upper=upper if shape == "bounded" else None,
            excluded=Interval(lower=lower, upper=upper, level=level) if shape == "two_rays" else None,
            level=level,
        )
