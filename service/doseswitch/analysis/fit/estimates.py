"""One estimator's effect, as the result reports it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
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
from doseswitch.arrays import Floats
from doseswitch.stats.estimators import Effect
from doseswitch.stats.inference.influence import Estimate
from doseswitch.stats.inference.intervals import FiellerShape, critical_value, fieller_set, wald_p_value
from doseswitch.stats.inference.rubin import Moments
from doseswitch.stats.inference.uncertainty import Uncertainty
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
    """Turns estimates into the figures of a result, under the request's kind of uncertainty and confidence level."""

    request: CoreRequest
    uncertainty: Uncertainty
    counts: Floats
    """(1, n). The case weights of the data themselves."""
    bootstraps: Mapping[str, BootstrapSummary]

    def effect(self, effect: Effect, switchers: Switchers | None) -> EffectEstimate:
        """One estimator's whole entry in a result, but for its bootstrap."""
        estimate = effect.effect
        method = self.uncertainty.method
        variances: dict[str, float] = {
            name: float(estimate.variance(name, self.counts)[0]) for name in estimate.influence
        }
        if method not in variances:
            variances[method] = self.uncertainty.covariance(estimate, estimate)
        errors = {name: np.sqrt(variances[name]) if name in variances else None for name in StdErrors.model_fields}
        return EffectEstimate.explained(
            "",
            REASONS,
            **self.ratio(estimate, effect),
            bootstrap=None,
            variance=variances[method],
            variance_method=method,
            std_errors=StdErrors.model_validate(errors),
            components=self.components(effect),
            switchers=switchers,
            degrees_of_freedom=self.uncertainty.degrees_of_freedom(estimate),
            absent={f"std_errors.{name}": why for name, why in _NO_STD_ERROR.items() if name not in variances},
        )

    def components(self, effect: Effect) -> Components:
        """θ₁, θ₂, their difference and π^S."""
        is_risk = self.request.outcome.is_risk
        return Components(
            target_mean=self.bounded(effect.target_mean, is_risk),
            transported_mean=self.bounded(effect.transported_mean, is_risk),
            difference=self.quantity(effect.difference),
            switch_probability=self.bounded(effect.switch_probability, is_share=True),
        )

    def with_bootstrap(self, estimator: Estimator, estimate: EffectEstimate) -> EffectEstimate:
        """The same entry with its bootstrap, if one was run."""
        if estimator not in self.bootstraps:
            return estimate
        absent = {name: reason for name, reason in estimate.absent.items() if name != "bootstrap"}
        return estimate.model_copy(update={"bootstrap": self.bootstraps[estimator], "absent": absent})

    def has_error(self, estimate: Estimate) -> bool:
        """Whether the estimate and its standard error are both finite."""
        return bool(np.isfinite([estimate.value[0], self.uncertainty.covariance(estimate, estimate)]).all())

    def quantity(self, estimate: Estimate) -> Quantity:
        """The estimate with its standard error and Wald's interval."""
        value = float(estimate.value[0])
        std_error = math.sqrt(self.uncertainty.covariance(estimate, estimate))
        return Quantity(estimate=value, std_error=std_error, ci=self._interval(value, std_error, estimate))

    def bounded(self, estimate: Estimate, is_share: bool) -> BoundedQuantity:
        """The same, and for a risk or a share also Wald's interval on the logit scale."""
        quantity = self.quantity(estimate)
        limits = None
        if is_share:
            critical = self._critical_value(estimate)
            limits = interval_within_0_and_1(quantity.estimate, quantity.std_error, critical, quantity.ci.level)
        reason = "The estimate is 0 or 1, or beyond them." if is_share else "It is neither a risk nor a share."
        return BoundedQuantity.explained(reason, **vars(quantity), bounded_ci=limits)

    def tested(self, estimate: Estimate, parts: Effect) -> dict[str, Any]:
        """The fields of a Quantity, and `p_value`. `parts` is the effect that the estimate is made from."""
        quantity = self.quantity(estimate)
        size = max(abs(parts.target_mean.value[0]), abs(parts.transported_mean.value[0]))
        p_value = None
        if quantity.std_error * parts.switch_probability.value[0] > NO_VARIATION * size:
            df = self.uncertainty.degrees_of_freedom(estimate)
            p_value = wald_p_value(estimate.value, np.array(quantity.std_error), df)[0]
        return {**vars(quantity), "p_value": p_value}

    def ratio(self, estimate: Estimate, parts: Effect) -> dict[str, Any]:
        """The fields that `tested` gives, and `fieller`, for an estimate that is divided by π^S."""
        fieller = self._fieller(estimate, parts.switch_probability) if self.request.switched else None
        return {**self.tested(estimate, parts), "fieller": fieller}

    def covariance_matrix(self, figures: Sequence[Estimate]) -> Floats:
        """(k, k), for k figures."""
        return np.array([[self.uncertainty.covariance(first, second) for first in figures] for second in figures])

    def _critical_value(self, figure: Estimate) -> float:
        return critical_value(self.request.inference.level, self.uncertainty.degrees_of_freedom(figure))

    def _interval(self, centre: float, std_error: float, figure: Estimate) -> Interval:
        """Wald's interval, with the degrees of freedom of `figure`."""
        reach = self._critical_value(figure) * std_error
        interval = Interval(lower=centre - reach, upper=centre + reach, level=self.request.inference.level)
        if self.request.imputation:
            df = self.uncertainty.degrees_of_freedom(figure)
            interval.carry(Moments(np.array([centre]), np.array([[std_error**2]]), df))
        return interval

    def _fieller(self, ratio: Estimate, share: Estimate) -> Fieller:
        level = self.request.inference.level
        covariance = self.uncertainty.covariance
        value = float(ratio.value[0])
        # Fieller's test is of numerator − θ·share, which is linear in the two parts as the ratio is not.
        linear = ((ratio - ratio.constant(value)) * share).scaled(1 / share.value[0])
        shape, lower, upper = fieller_set(
            value,
            share.value[0],
            covariance(linear, linear),
            covariance(linear, share),
            covariance(share, share),
            self._critical_value(ratio),
        )
        fieller = describe_fieller(shape, lower, upper, level)
        if self.request.imputation:
            parts = [ratio * share, share]
            values = np.concatenate([part.value for part in parts])
            fieller.carry(Moments(values, self.covariance_matrix(parts), self.uncertainty.degrees_of_freedom(ratio)))
        return fieller


def interval_within_0_and_1(share: float, std_error: float, critical: float, level: float) -> Interval | None:
    """Wald's interval on the logit scale, which reaches `critical` standard errors. None unless 0 < share < 1."""
    if not NO_VARIATION < share < 1 - NO_VARIATION:
        return None
    reach = critical * (std_error / (share * (1 - share)))
    return Interval(lower=expit(logit(share) - reach), upper=expit(logit(share) + reach), level=level)


def describe_fieller(shape: FiellerShape, lower: float, upper: float, level: float) -> Fieller:
    """Fieller's set as a result has it, from what `fieller_set` gives."""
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
