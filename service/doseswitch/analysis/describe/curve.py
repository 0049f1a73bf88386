"""A time to an event: θ₁ and θ₂ as risks, at each of some horizons."""

import itertools

import numpy as np

from doseswitch.analysis.describe.warnings import about_events
from doseswitch.analysis.fit.estimates import Reporter
from doseswitch.analysis.fit.fits import Fitted
from doseswitch.analysis.result.events import ArmAtHorizon, CurvePoint
from doseswitch.arrays import Bools, Floats
from doseswitch.errors import RefusalError
from doseswitch.stats.outcomes.risk_sets import FollowUp
from doseswitch.stats.rounding import TOLERANCE, round_step
from doseswitch.work.checkpoints import for_each

MOST_HORIZONS = 50


def report_curve(primary: Fitted, reporter: Reporter) -> list[CurvePoint]:
    if (follow_up := primary.study.outcomes.follow_up) is None:
        return []
    return for_each(horizons(follow_up.horizon, follow_up.time), lambda horizon: _point(horizon, primary, reporter))


def horizons(last: float, times: Floats) -> list[float]:
    """Round numbers, and not the patients' own times. Between whole times nothing changes."""
    whole = bool((times == np.floor(times)).all())
    step = round_step(max(last / MOST_HORIZONS, whole) * (1 - TOLERANCE))
    multiples = (float(f"{step * place:.6g}") for place in range(1, MOST_HORIZONS))
    return [*itertools.takewhile(lambda horizon: horizon < last, multiples), last]


def _point(horizon: float, primary: Fitted, reporter: Reporter) -> CurvePoint:
    study = primary.study.risk_by(horizon)
    follow_up, cohort = study.outcomes.follow_up, study.cohort
    assert follow_up is not None
    target, source = (_count(follow_up, arm) for arm in (cohort.in_target_arm, cohort.in_source_arm))
    about = {"horizon": horizon, "target_arm": target, "source_arm": source}
    try:
        fitted = primary.again(study)
    except RefusalError as refused:
        blank = dict.fromkeys(("target_mean", "transported_mean", "difference"))
        return CurvePoint.explained("See `error`.", **about, **blank, few_events=True, error=refused.details())
    return CurvePoint.explained(
        "The point has its risks.",
        **about,
        target_mean=reporter.bounded(fitted.effect.target_mean, is_share=True),
        transported_mean=reporter.bounded(fitted.effect.transported_mean, is_share=True),
        difference=reporter.quantity(fitted.effect.difference),
        few_events=any(about_events(fitted.models)),
        error=None,
    )


def _count(follow_up: FollowUp, arm: Bools) -> ArmAtHorizon:
    events, lost = int(follow_up.had_event[arm].sum()), int(follow_up.lost[arm].sum())
    return ArmAtHorizon(events=events, censored=lost, at_risk=int(arm.sum()) - events - lost)
