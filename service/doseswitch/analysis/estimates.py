"""One estimator's effect, as the result reports it."""

import numpy as np

from doseswitch.analysis.faults import refuse_faults
from doseswitch.analysis.plan import variances_of
from doseswitch.analysis.request import Inference
from doseswitch.analysis.result import Components, EffectEstimate, Interval, Quantity, StdErrors
from doseswitch.analysis.study import Study
from doseswitch.errors import refusal
from doseswitch.stats.batch import Floats
from doseswitch.stats.estimators import Effect, WorkingModels, estimate_effect
from doseswitch.stats.influence import Estimate
from doseswitch.stats.intervals import wald_interval, wald_p_value
from doseswitch.stats.recipes import RECIPES, Estimator

# A standard error this small beside the means is rounding, and a p-value from it would be noise.
NO_VARIATION = 1e-12


def compute_effect(estimator: Estimator, study: Study, models: WorkingModels) -> Effect:
    variances = variances_of(estimator, study.plan.request)
    study.check_covariates(estimator)
    effect = estimate_effect(models, RECIPES[estimator], variances)
    refuse_faults(effect.faults, study, models, RECIPES[estimator])
    if not all(np.isfinite(effect.effect.variance(name, models.counts)[0]) for name in variances):
        detail = f"The variance of {estimator} overflows. Look for covariates far outside the arms' range."
        raise refusal("non_finite", detail, "/models")
    return effect


def report_effect(effect: Effect, counts: Floats, inference: Inference) -> EffectEstimate:
    whole = _quantity(effect.effect, counts, inference)
    components = Components(
        **{name: _quantity(getattr(effect, name), counts, inference) for name in Components.model_fields}
    )
    variances = {name: float(effect.effect.variance(name, counts)[0]) for name in effect.effect.influence}
    size = max(abs(components.target_mean.estimate), abs(components.transported_mean.estimate))
    varies = whole.std_error * components.switch_probability.estimate > NO_VARIATION * size
    p_value = wald_p_value(effect.effect.value, np.array(whole.std_error))[0] if varies else None
    no_paper = {"std_errors.paper": "The paper gives it only for doubly_robust with no exposure."}
    return EffectEstimate.explained(
        "The standard error is 0, so there is nothing to test against.",
        **dict(whole),
        variance=variances[inference.variance],
        variance_method=inference.variance,
        p_value=p_value,
        std_errors=StdErrors.model_validate({"paper": None} | {k: np.sqrt(v) for k, v in variances.items()}),
        components=components,
        absent={} if "paper" in variances else no_paper,
    )


def _quantity(estimate: Estimate, counts: Floats, inference: Inference) -> Quantity:
    std_error = np.sqrt(estimate.variance(inference.variance, counts))
    lower, upper = wald_interval(estimate.value, std_error, inference.level)
    interval = Interval(lower=lower[0], upper=upper[0], level=inference.level)
    return Quantity(estimate=estimate.value[0], std_error=std_error[0], ci=interval)
