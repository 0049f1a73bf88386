"""Each visit's analysis."""

from dataclasses import replace

import numpy as np

from doseswitch.analysis.describe.warnings import visit_warnings
from doseswitch.analysis.fit.estimates import REASONS, Reporter
from doseswitch.analysis.fit.fits import Fits, Fitted
from doseswitch.analysis.result.estimates import EffectEstimate
from doseswitch.analysis.result.visits import EarlyCheck, Visit, VisitCounts
from doseswitch.analysis.study.arrays import Study
from doseswitch.analysis.study.other_visits import check_arms_were_seen
from doseswitch.errors import RefusalError
from doseswitch.stats.inference.influence import Estimate

_REASONS = {
    "effect": "Nobody has switched yet. See `early_check`.",
    "early_check": "Some patients have switched, or the arms differ from the start.",
    "error": "Nothing went wrong at this visit.",
}


def report_visits(fits: Fits, reporter: Reporter, last: EffectEstimate) -> list[Visit]:
    """`last` is the first estimator's estimate."""
    study, reported = fits.primary.study, []
    order = reporter.request.visits.order if reporter.request.visits else []
    for number, level in enumerate(order, 1):
        about = {"visit": level, "counts": _counts(study, number - 1)}
        try:
            assert study.long is not None
            check_arms_were_seen(study.plan, study.long, study.cohort, number - 1)
            is_last = number == len(order)
            fitted = fits.primary if is_last else fits.primary.again(study.until(number))
        except RefusalError as refused:
            blank = dict.fromkeys(("components", "effect", "early_check"))
            reported.append(Visit.explained("See `error`.", **about, **blank, warnings=[], error=refused.details()))
        else:
            figures = _with_effect(last) if is_last else _figures(fitted, reporter)
            warnings = visit_warnings(fitted)
            reported.append(Visit.explained("", _REASONS, **about, **figures, warnings=warnings, error=None))
    return reported


def _with_effect(effect: EffectEstimate) -> dict[str, object]:
    return {"components": effect.components, "effect": effect, "early_check": None}


def _figures(fitted: Fitted, reporter: Reporter) -> dict[str, object]:
    effect = fitted.effect
    if not fitted.study.before_switching:
        own = fitted.report(reporter)
        if reporter.request.inference.bootstrap:
            own = own.model_copy(update={"absent": own.absent | {"bootstrap": "Only the last visit has one."}})
        return _with_effect(own)
    tested = reporter.tested(effect.difference, replace(effect, switch_probability=Estimate(np.ones(1), {})))
    check = EarlyCheck.explained("", REASONS, **tested)
    return {"components": reporter.components(effect), "effect": None, "early_check": check}


def _counts(study: Study, place: int) -> VisitCounts:
    assert study.series is not None
    cohort, seen, switched = study.cohort, study.series.seen[place], study.series.switched
    return VisitCounts.explained(
        "The request has no switch column.",
        target_arm=int(seen[cohort.in_target_arm].sum()),
        source_arm=int(seen[cohort.in_source_arm].sum()),
        switchers=None if switched is None else int(switched[place, cohort.in_target_arm].sum()),
    )
