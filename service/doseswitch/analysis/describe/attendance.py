"""Dropouts and missed visits."""

from doseswitch.analysis.result.visits import Attendance, AttendanceCounts
from doseswitch.analysis.study.arrays import Study
from doseswitch.analysis.study.other_visits import list_other_visits, rows_at_other_visits
from doseswitch.arrays import Bools
from doseswitch.stats.outcomes.visits import Presence


def count_attendance(study: Study) -> AttendanceCounts | None:
    long, series = study.long, study.series
    if long is None or series is None:
        return None

    def attendance(arm: Bools) -> Attendance:
        present = Presence.of(arm, series.seen).present
        completers, missed = int(present[-1].sum()), int((present[1:] & ~series.seen).sum())
        return Attendance(completers=completers, dropouts=int(arm.sum()) - completers, missed_visits=missed)

    everyone = study.cohort.everyone
    return AttendanceCounts(
        target_arm=attendance(study.cohort.in_target_arm),
        source_arm=attendance(study.cohort.in_source_arm),
        rows_at_other_visits=int(rows_at_other_visits(long, study.cohort, everyone).sum()),
        other_visits=list_other_visits(study.plan, long, study.cohort, everyone),
    )
