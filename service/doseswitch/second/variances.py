"""The standard errors of an effect, apart from the jackknife's."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from statsmodels.tools.numdiff import approx_fprime_cs

from doseswitch.second.derivatives import EstimatingEquations, derived
from doseswitch.second.effect import RecomputedEffect
from doseswitch.second.inputs import Floats
from doseswitch.second.regression import DifferentiableGlm

# A row whose leverage is this near 1 has a coefficient to itself, and adds no score.
_FULL_LEVERAGE = 1e-8


def with_leverage_correction(
    parts: Mapping[EstimatingEquations, Floats], regressions: Sequence[DifferentiableGlm]
) -> dict[EstimatingEquations, Floats]:
    """Turn each fit's part of the sandwich's influence values into hc3's (MacKinnon and White, 1985).

    The parts of the given regressions are divided by 1 − leverage, and the others stay as they are.
    """
    corrected = dict(parts)
    for regression in regressions:
        if regression.fit not in parts:
            continue
        weighted_design = regression.fit.x * np.sqrt(regression.information)[:, None]
        rows = len(weighted_design)
        if regression.penalty_rows is not None:
            weighted_design = np.vstack([weighted_design, regression.penalty_rows])
        orthonormal_design, _ = np.linalg.qr(weighted_design)
        leverage = np.sum(orthonormal_design[:rows] ** 2, axis=1)
        divisors = np.where(1 - leverage < _FULL_LEVERAGE, np.inf, 1 - leverage)
        corrected[regression.fit] = parts[regression.fit] / divisors[:, None]
    return corrected


def paper_std_error(effect: RecomputedEffect) -> float:
    """The standard error from the influence function φ of Van Lancker, Vandebosch and Vansteelandt, appendix A.3.

    It follows the paper term by term, and holds only for `doubly_robust` with no further options.
    """
    assert effect.odds is not None
    patients = effect.patients
    outcome = effect.outcome
    target_trial = patients.in_target_trial
    target_arm, source_arm = patients.arms
    y = np.nan_to_num(outcome.values)
    switched = 1.0 if outcome.switched is None else outcome.switched
    share = effect.share.value
    h = np.where(target_trial, effect.h.mean.value, 0)
    trial_share = target_trial.mean()
    weight = np.where(source_arm, effect.odds.value, 0) / source_arm[~target_trial].mean()
    used = target_trial | (weight > 0)
    m = np.where(used, effect.m.mean.value, 0)

    # Each patient's terms of the augmented inverse probability weighted estimates of θ₁ and θ₂.
    target_mean_terms = target_trial * (target_arm / target_arm[target_trial].mean() * (y - h) + h)
    transported_mean_terms = weight * (y - m) + target_trial * m
    difference = target_mean_terms - transported_mean_terms
    influence = difference / (trial_share * share) - target_trial / trial_share * effect.effect.value

    # The term for having estimated m's coefficients. In the fit's basis, the information matrix is the identity.
    fit = effect.m.fit
    if fit.x.size:
        total = derived(lambda mean: np.atleast_1d((target_trial - weight)[used] @ mean[used]), effect.m.mean)
        slopes = approx_fprime_cs(fit.parameters.value, partial(total.at, fit))
        by_coefficients = -slopes.ravel() / (share * trial_share)
        influence[fit.row_patients] += fit.scores_times(by_coefficients[:, None])[:, 0]

    # The term for having estimated π^S.
    by_share = -difference.mean() / (share**2 * trial_share)
    influence += by_share / target_arm.mean() * target_arm * (switched - share)
    return float(np.sqrt(influence.var(ddof=1) / len(y)))
