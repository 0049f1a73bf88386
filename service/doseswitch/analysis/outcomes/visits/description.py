"""The parts of a result that visits have: each visit's analysis, attendance, and the dropout models."""

from dataclasses import replace

import numpy as np

from doseswitch.analysis.describe.model_tables import summarise_dropout_models
from doseswitch.analysis.fit.estimates import REASONS, Reporter
from doseswitch.analysis.fit.fits import Fitted
from doseswitch.analysis.outcomes.visits.other_visits import (
    check_arms_were_seen,
    list_other_visits,
    rows_at_other_visits,
)
from doseswitch.analysis.outcomes.visits.reading import arm_courses, until_visit, visits_of
from doseswitch.analysis.outcomes.visits.warnings import visit_warnings
from doseswitch.analysis.result.estimates import EffectEstimate
from doseswitch.analysis.result.models import ObservedSummaries
from doseswitch.analysis.result.visits import Attendance, AttendanceCounts, EarlyCheck, Visit, VisitCounts
from doseswitch.analysis.study.study import Study
from doseswitch.arrays import Bools
from doseswitch.errors import RefusalError
from doseswitch.stats.inference.influence import Estimate
from doseswitch.stats.outcomes.courses import Presence
from doseswitch.stats.outcomes.sequential import dropout_model

_REASONS = {
    "effect": "Nobody has switched yet. See `early_check`.",
    "early_check": "Some patients have switched, or the arms differ from the start.",
    "error": "Nothing went wrong at this visit.",
}


def report_visits(primary: Fitted, reporter: Reporter, last: EffectEstimate) -> list[Visit]:
    """The first estimator at each visit. `last` is its estimate at the last one."""
    study = primary.study
    assert reporter.request.visits is not None
    order = reporter.request.visits.order
    reported = []
    for number, level in enumerate(order, 1):
        about = {"visit": level, "counts": count_at_visit(study, number - 1)}
        is_last = number == len(order)
        try:
            check_arms_were_seen(study.plan, visits_of(study).long, study.cohort, number - 1)
            fitted = primary if is_last else primary.again(until_visit(study, number))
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
    if not fitted.study.outcomes.before_switching:
        estimate = fitted.report(reporter)
        if reporter.request.inference.bootstrap:
            absent = estimate.absent | {"bootstrap": "Only the last visit has one."}
            estimate = estimate.model_copy(update={"absent": absent})
        return _with_effect(estimate)
    tested = reporter.tested(effect.difference, replace(effect, switch_probability=Estimate(np.ones(1), {})))
    check = EarlyCheck.explained("", REASONS, **tested)
    return {"components": reporter.components(effect), "effect": None, "early_check": check}


def count_at_visit(study: Study, place: int) -> VisitCounts:
    """Who has an outcome at the listed visit with this place, from 0, and how many had switched."""
    series = visits_of(study).series
    cohort = study.cohort
    seen = series.seen[place]
    switched = series.switched
    return VisitCounts.explained(
        "The request has no switch column.",
        target_arm=int(seen[cohort.in_target_arm].sum()),
        source_arm=int(seen[cohort.in_source_arm].sum()),
        switchers=None if switched is None else int(switched[place, cohort.in_target_arm].sum()),
    )


def count_attendance(study: Study) -> AttendanceCounts:
    """Completers, dropouts and missed visits in each arm, and the rows at visits that are not listed."""
    outcomes = visits_of(study)
    seen = outcomes.series.seen
    cohort = study.cohort

    def attendance(arm: Bools) -> Attendance:
        present = Presence.of(arm, seen).present
        completers = int(present[-1].sum())
        missed = int((present[1:] & ~seen).sum())
        return Attendance(completers=completers, dropouts=int(arm.sum()) - completers, missed_visits=missed)

    return AttendanceCounts(
        target_arm=attendance(cohort.in_target_arm),
        source_arm=attendance(cohort.in_source_arm),
        rows_at_other_visits=int(rows_at_other_visits(outcomes.long, cohort, cohort.everyone).sum()),
        other_visits=list_other_visits(study.plan, outcomes.long, cohort, cohort.everyone),
    )


def report_staying_models(primary: Fitted) -> ObservedSummaries | None:
    """Each arm's pooled logistic model of staying. None if the request has no dropout model."""
    if visits_of(primary.study).plan.dropout is None:
        return None
    fitted = []
    for arm in arm_courses(primary.study).values():
        model = dropout_model(primary.models, arm.course)
        fitted.append((arm.dropout_design, model) if arm.dropout_design and model else None)
    return summarise_dropout_models(*fitted)
