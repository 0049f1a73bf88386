"""The target arm's own mean, with no model, as a check on θ₁.

The arm is a random part of its trial, so standardising over that trial should move its mean by less than a standard
error. A larger move comes from h, and not from the data.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from doseswitch.analysis.describe.found import Found
from doseswitch.analysis.fit.estimates import NO_VARIATION
from doseswitch.analysis.fit.fits import Fitted
from doseswitch.analysis.result.estimates import BoundedQuantity, Quantity
from doseswitch.analysis.thresholds import MOVED_MEAN, TINY_ARM
from doseswitch.stats.inference.influence import Estimate, Population, Variance
from doseswitch.stats.working_models import WorkingModels

NO_ARM_MEAN = f"Fewer than {TINY_ARM} in the target arm have an outcome; or, with clusters, some refit has none."


def report_target_arm_mean(primary: Fitted) -> BoundedQuantity | None:
    """None if it would give away a few patients' outcomes, or has no standard error."""
    seen = primary.study.fitted_by("target_outcome")
    if seen.sum() < TINY_ARM:
        return None

    def unadjusted_mean(models: WorkingModels, variances: Sequence[Variance]) -> Estimate:
        trials = models.trials
        patients = Population(models.counts, seen[None].astype(float))
        if trials.follow_up:
            # With no model of censoring, the weighted mean is exactly Kaplan and Meier's figure.
            unmodelled = replace(trials, follow_up=replace(trials.follow_up, design=None))
            patients = (models if trials.follow_up.design is None else models.of(unmodelled)).seen_in_target_arm
        mean = patients.mean(trials.outcome[None], variances)
        return mean if trials.exposure is None else mean / patients.mean(trials.exposure[None], variances)

    estimate = primary.measure(unadjusted_mean)
    reporter = primary.reporter({})
    is_risk = reporter.request.outcome.model_family == "binomial"
    return reporter.bounded(estimate, is_risk) if reporter.has_error(estimate) else None


def about_moved_mean(primary: Fitted, arm_mean: Quantity | None) -> Found:
    """θ₁ lies far from the arm's own figure, and what the request asks for does not explain it."""
    if arm_mean is None:
        return
    target_mean = float(primary.effect.target_mean.value[0])
    distance = min(abs(target_mean - mean) for mean in (arm_mean.estimate, *_corrected_arm_means(primary)))
    rounding = np.sqrt(NO_VARIATION) * max(abs(target_mean), abs(arm_mean.estimate))
    if arm_mean.std_error == 0 or distance <= max(MOVED_MEAN * arm_mean.std_error, rounding):
        return
    is_event_time = primary.study.outcomes.follow_up is not None
    figure = "Kaplan–Meier figure" if is_event_time else "mean"
    errors = abs(target_mean - arm_mean.estimate) / arm_mean.std_error
    yield (
        "model_moves_mean",
        f"The models put the target arm's outcome at {target_mean:.3g}, but the arm's own {figure} is "
        f"{arm_mean.estimate:.3g}, which is {errors:.1f} standard errors away. In a randomised trial the two should "
        "be close. Either target_outcome extrapolates from few patients, or the target trial's arms differ at "
        f"baseline. Use fewer terms there{', or an earlier horizon' if is_event_time else ''}, and compare the arms "
        "in the baseline table.",
    )


def _corrected_arm_means(primary: Fitted) -> list[float]:
    """The arm's mean once dropouts or unequal exposures are allowed for, since θ₁ rightly allows for them."""
    models = primary.models
    trials = models.trials
    corrected = []
    if trials.target_course or trials.exposure is not None:
        corrected.append(models.target_arm.mean_prediction(models.target_outcome, ()))
    if trials.dropout and trials.exposure is None:
        corrected.append(models.seen_in_target_arm.mean(trials.outcome[None], ()))
    return [float(mean.value[0]) for mean in corrected]
