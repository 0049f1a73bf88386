"""The target arm's own mean, with no model, as a check on θ₁.

The arm is a random part of its trial, so standardising over that trial should move its mean by less than a standard
error. A larger move comes from h, and not from the data.
"""

import numpy as np

from doseswitch.analysis.describe.found import Found
from doseswitch.analysis.fit.estimates import NO_VARIATION
from doseswitch.analysis.fit.fits import Fitted
from doseswitch.analysis.result.amounts import mean_in_words
from doseswitch.analysis.result.estimates import BoundedQuantity, Quantity
from doseswitch.analysis.thresholds import MOVED_MEAN, TINY_ARM

NO_ARM_MEAN = f"Fewer than {TINY_ARM} in the target arm have an outcome; or, with clusters, some refit has none."


def report_target_arm_mean(primary: Fitted) -> BoundedQuantity | None:
    """The target arm's mean with no model. None if it could give outcomes away, or has no standard error."""
    if primary.study.fitted_by("target_outcome").sum() < TINY_ARM:
        return None
    estimate = primary.measure(primary.study.trials.outcome.unadjusted_mean)
    reporter = primary.reporter({})
    is_risk = reporter.request.outcome.is_risk
    return reporter.bounded(estimate, is_risk) if reporter.has_error(estimate) else None


def about_moved_mean(primary: Fitted, arm_mean: Quantity | None) -> Found:
    """θ₁ lies far from the arm's own figure, and what the request asks for does not explain it."""
    if arm_mean is None:
        return
    target_mean = float(primary.effect.target_mean.value[0])
    corrected = [float(mean.value[0]) for mean in primary.study.trials.outcome.corrected_means(primary.models)]
    distance = min(abs(target_mean - mean) for mean in (arm_mean.estimate, *corrected))
    rounding = np.sqrt(NO_VARIATION) * max(abs(target_mean), abs(arm_mean.estimate))
    if arm_mean.std_error == 0 or distance <= max(MOVED_MEAN * arm_mean.std_error, rounding):
        return
    words = primary.study.plan.kind.words
    outcome = primary.study.plan.request.outcome
    errors = abs(target_mean - arm_mean.estimate) / arm_mean.std_error
    yield (
        "model_moves_mean",
        f"The models put the target arm's outcome at {mean_in_words(outcome, target_mean)}, but the arm's own "
        f"{words.unadjusted_figure} is {mean_in_words(outcome, arm_mean.estimate)}, which is {errors:.1f} standard "
        "errors away. In a randomised trial the two should be close. Either target_outcome extrapolates from few "
        f"patients, or the target trial's arms differ at baseline. {words.extrapolation_advice}, and compare the arms "
        "in the baseline table.",
    )
