"""The standard errors of an effect, apart from the jackknife's."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from statsmodels.tools.numdiff import approx_fprime_cs

from doseswitch.second.derivatives import Fit, derived
from doseswitch.second.effect import Effect
from doseswitch.second.inputs import Floats
from doseswitch.second.regression import Regression

# A row whose leverage is this near 1 has a coefficient to itself, and adds no score.
_FULL_LEVERAGE = 1e-8


def with_leverage_correction(parts: Mapping[Fit, Floats], regressions: Sequence[Regression]) -> dict[Fit, Floats]:
    """From each fit's part of the sandwich's influence values to hc3's: these regressions' are over 1 − leverage."""
    corrected = dict(parts)
    for regression in regressions:
        if regression.fit in parts:
            weighted_design = regression.fit.x * np.sqrt(regression.information)[:, None]
            room = 1 - np.sum(np.linalg.qr(weighted_design)[0] ** 2, axis=1)
            corrected[regression.fit] = parts[regression.fit] / np.where(room < _FULL_LEVERAGE, np.inf, room)[:, None]
    return corrected


def paper_std_error(effect: Effect) -> float:
    """The influence function φ of the paper's appendix A.3, term by term. It is for a plain `doubly_robust` only."""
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

    flexible = target_trial * (target_arm / target_arm[target_trial].mean() * (y - h) + h)
    low = weight * (y - m) + target_trial * m
    influence = (flexible - low) / (trial_share * share) - target_trial / trial_share * effect.effect.value

    # Through m's coefficients β. The fit's own coordinates have the identity for their information matrix.
    fit = effect.m.fit
    if fit.x.size:
        total = derived(lambda mean: np.atleast_1d((target_trial - weight)[used] @ mean[used]), effect.m.mean)
        slopes = approx_fprime_cs(fit.parameters.value, partial(total.at, fit))
        by_coefficients = -slopes.ravel() / (share * trial_share)
        influence[fit.owners] += fit.scores_times(by_coefficients[:, None])[:, 0]

    # Through π^S.
    by_share = -(flexible - low).mean() / (share**2 * trial_share)
    influence += by_share / target_arm.mean() * target_arm * (switched - share)
    return float(np.sqrt(influence.var(ddof=1) / len(y)))
