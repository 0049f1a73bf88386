"""One estimator's effect, as the result reports it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit, logit

from doseswitch.analysis.core_request import CoreRequest
from doseswitch.analysis.result.estimates import (
    BootstrapSummary,
    BoundedQuantity,
    Components,
    EffectEstimate,
    Fieller,
    Interval,
    Quantity,
    StdErrors,
    Switchers,
)
from doseswitch.stats.batch import Floats
from doseswitch.stats.estimators import Effect
from doseswitch.stats.influence import Estimate, VarianceMethod
from doseswitch.stats.intervals import critical_value, fieller_set, wald_p_value
from doseswitch.stats.recipes import Estimator

# A standard error this small beside the means is rounding, and a p-value from it would be noise.
NO_VARIATION = 1e-12
NOT_REQUESTED = "It was not requested."
NO_CLUSTERS = "The request has no clusters."
REASONS = {
    "p_value": "The standard error is 0, so there is nothing to test against.",
    "fieller": "The request has no switch column, so there is no ratio.",
    "bootstrap": NOT_REQUESTED,
    "switchers": "Fewer than two switchers have an outcome; or, with clusters, some refit has none.",
    "degrees_of_freedom": NO_CLUSTERS,
}
_NO_STD_ERROR = {
    "paper": "The paper gives it only for doubly_robust, with no exposure or extension.",
    "cluster": NO_CLUSTERS,
}


@dataclass(frozen=True)
class Reporter:
    """Estimates to figures, under the request's variance and level."""

    request: CoreRequest
    counts: Floats
    bootstraps: Mapping[str, BootstrapSummary]
    degrees_of_freedom: int | None = None
    """Of the jackknife."""

    @property
    def method(self) -> VarianceMethod:
        return "cluster" if self.request.inference.cluster else self.request.inference.variance

    def effect(self, effect: Effect, switchers: Switchers | None) -> EffectEstimate:
        methods = dict.fromkeys([*effect.effect.influence, self.method])
        variances = {name: float(effect.effect.variance(name, self.counts)[0]) for name in methods}
        errors = {name: np.sqrt(variances[name]) if name in variances else None for name in StdErrors.model_fields}
        return EffectEstimate.explained(
            "",
            REASONS,
            **self.ratio(effect.effect, effect),
            bootstrap=None,
            variance=variances[self.method],
            variance_method=self.method,
            std_errors=StdErrors.model_validate(errors),
            components=self.components(effect),
            switchers=switchers,
            degrees_of_freedom=self.degrees_of_freedom,
            absent={f"std_errors.{name}": why for name, why in _NO_STD_ERROR.items() if name not in variances},
        )

    def components(self, effect: Effect) -> Components:
        is_risk = self.request.outcome.model_family == "binomial"
        return Components(
            target_mean=self.bounded(effect.target_mean, is_risk),
            transported_mean=self.bounded(effect.transported_mean, is_risk),
            difference=self.quantity(effect.difference),
            switch_probability=self.bounded(effect.switch_probability, is_share=True),
        )

    def with_bootstrap(self, estimator: Estimator, estimate: EffectEstimate) -> EffectEstimate:
        if estimator not in self.bootstraps:
            return estimate
        absent = {name: reason for name, reason in estimate.absent.items() if name != "bootstrap"}
        return estimate.model_copy(update={"bootstrap": self.bootstraps[estimator], "absent": absent})

    def has_error(self, estimate: Estimate) -> bool:
        return bool(np.isfinite([estimate.value[0], self.covariance(estimate, estimate)]).all())

    def quantity(self, estimate: Estimate) -> Quantity:
        value, std_error = float(estimate.value[0]), math.sqrt(self.covariance(estimate, estimate))
        return Quantity(estimate=value, std_error=std_error, ci=self._interval(value, std_error))

    def bounded(self, estimate: Estimate, is_share: bool) -> BoundedQuantity:
        quantity, limits = self.quantity(estimate), None
        if is_share and NO_VARIATION < (share := quantity.estimate) < 1 - NO_VARIATION:
            own = self._interval(logit(share), quantity.std_error / (share * (1 - share)))
            limits = Interval(lower=expit(own.lower), upper=expit(own.upper), level=own.level)
        reason = "The estimate is 0 or 1, or beyond them." if is_share else "It is neither a risk nor a share."
        return BoundedQuantity.explained(reason, **vars(quantity), bounded_ci=limits)

    def tested(self, estimate: Estimate, parts: Effect) -> dict[str, Any]:
        """The fields of a Quantity, and `p_value`. `parts` is the effect that the estimate is made from."""
        quantity = self.quantity(estimate)
        size = max(abs(parts.target_mean.value[0]), abs(parts.transported_mean.value[0]))
        varies = quantity.std_error * parts.switch_probability.value[0] > NO_VARIATION * size
        error, df = np.array(quantity.std_error), self.degrees_of_freedom
        p_value = wald_p_value(estimate.value, error, df)[0] if varies else None
        return {**vars(quantity), "p_value": p_value}

    def ratio(self, estimate: Estimate, parts: Effect) -> dict[str, Any]:
        """The same, and `fieller`, for an estimate that is divided by π^S."""
        fieller = self._fieller(estimate, parts.switch_probability) if self.request.switched else None
        return {**self.tested(estimate, parts), "fieller": fieller}

    def covariance(self, first: Estimate, second: Estimate) -> float:
        return float(first.covariance(second, self.method, self.counts)[0])

    @cached_property
    def _critical(self) -> float:
        return critical_value(self.request.inference.level, self.degrees_of_freedom)

    def _interval(self, value: float, std_error: float) -> Interval:
        reach = self._critical * std_error
        return Interval(lower=value - reach, upper=value + reach, level=self.request.inference.level)

    def _fieller(self, ratio: Estimate, share: Estimate) -> Fieller:
        level = self.request.inference.level
        if ratio.left_out is not None and share.left_out is not None:  # the test is linear in the two parts
            ratio = replace(ratio, left_out=ratio.value + (ratio.left_out - ratio.value) * share.left_out / share.value)
        own, joint, of_share = (self.covariance(*pair) for pair in ((ratio, ratio), (ratio, share), (share, share)))
        shape, lower, upper = fieller_set(ratio.value[0], share.value[0], own, joint, of_share, self._critical)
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
