"""Each visit's analysis, and who attended."""

from dataclasses import replace

import numpy as np

from doseswitch.analysis.fit.estimates import REASONS, Reporter
from doseswitch.analysis.fit.fits import Fits, Fitted
from doseswitch.analysis.result.estimates import EffectEstimate
from doseswitch.analysis.result.visits import Attendance, AttendanceCounts, EarlyCheck, Visit, VisitCounts
from doseswitch.analysis.study.arrays import Study
from doseswitch.analysis.study.long_data import ABSENT
from doseswitch.errors import RefusalError
from doseswitch.stats.batch import Bools
from doseswitch.stats.courses import Presence
from doseswitch.stats.influence import Estimate

_REASONS = {
    "effect": "Nobody has switched yet. See `early_check`.",
    "early_check": "Some patients have switched, or the arms differ from the start.",
    "error": "Nothing went wrong at this visit.",
}


def report_visits(fits: Fits, reporter: Reporter, last: EffectEstimate) -> list[Visit]:
    """`last` is the first estimator's estimate."""
    study, listed, reported = fits.primary.study, reporter.request.visits, []
    for number, level in enumerate(listed.order if listed else (), 1):
        about = {"visit": level, "counts": _counts(study, number - 1)}
        try:
            figures = _figures(fits.primary, number, reporter, last)
        except RefusalError as refused:
            blank = dict.fromkeys(("components", "effect", "early_check"))
            reported.append(Visit.explained("See `error`.", **about, **blank, error=refused.details()))
        else:
            reported.append(Visit.explained("", _REASONS, **about, **figures, error=None))
    return reported


def _figures(primary: Fitted, number: int, reporter: Reporter, last: EffectEstimate) -> dict[str, object]:
    assert primary.study.series is not None
    if number == len(primary.study.series.visits):
        return {"components": last.components, "effect": last, "early_check": None}
    study = primary.study.until(number)
    effect = Fitted.of(study, primary.models.of(study.trials)).effect
    if not study.before_switching:
        own = reporter.effect(effect)
        if reporter.request.inference.bootstrap:
            own = own.model_copy(update={"absent": own.absent | {"bootstrap": "Only the last visit has one."}})
        return {"components": own.components, "effect": own, "early_check": None}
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


def count_attendance(study: Study) -> AttendanceCounts | None:
    long, series = study.long, study.series
    if long is None or series is None:
        return None

    def attendance(arm: Bools) -> Attendance:
        present = Presence.of(arm, series.seen).present
        completers, missed = int(present[-1].sum()), int((present[1:] & ~series.seen).sum())
        return Attendance(completers=completers, dropouts=int(arm.sum()) - completers, missed_visits=missed)

    analysed = long.owners[study.cohort.rows]
    return AttendanceCounts(
        target_arm=attendance(study.cohort.in_target_arm),
        source_arm=attendance(study.cohort.in_source_arm),
        rows_at_other_visits=int(np.bincount(long.owners)[analysed].sum() - (long.places[:, analysed] != ABSENT).sum()),
    )
