"""Times to an event, read as an outcome at a horizon."""

import numpy as np

from doseswitch.analysis.core_request import Outcome
from doseswitch.analysis.study.cohort import Cohort
from doseswitch.arrays import Floats
from doseswitch.columns.levels import spell
from doseswitch.columns.table import Table
from doseswitch.errors import Problems, count
from doseswitch.stats.outcomes.risk_sets import FollowUp

# A gap or two can be just that.
_TELLING_BLANKS = 3


def at_horizon(outcome: Outcome, follow_up: FollowUp) -> Floats:
    if outcome.measure == "restricted_mean":
        return np.minimum(follow_up.time, follow_up.horizon)
    return follow_up.had_event.astype(float)


def check_horizon(outcome: Outcome, follow_up: FollowUp, cohort: Cohort, problems: Problems) -> None:
    """An arm that ends in an event has nobody left, and is known at any horizon."""
    for side, arm in (("target", cohort.in_target_arm), ("source", cohort.in_source_arm)):
        last = follow_up.time[arm].max(initial=0)
        if stranded := (arm & follow_up.lost & (follow_up.time == last)).sum():
            problems.add(
                "positivity_violation",
                f"The horizon, {spell(follow_up.horizon)}, is beyond the {side} arm's follow-up: its last "
                f"{outcome.column} is {spell(float(last))}, with {count(stranded, 'patient')} censored then. Nobody "
                f"is left to show what happens later. Choose a horizon of at most {spell(float(last))}, in the "
                f"units of {outcome.column}.",
                "/outcome/horizon",
            )


def check_flag_has_two_levels(outcome: Outcome, cohort: Cohort, table: Table, problems: Problems) -> None:
    """In a flag that is 1 or blank, a blank is the other answer. Without the blanks, every time would be of one kind.

    `cohort` may have lost them already, so `table` is the whole dataset.
    """
    assert outcome.censored is not None
    flag, timed = table[outcome.censored.column], ~table[outcome.column].missing
    groups = [own for own in (cohort, cohort.dropouts) if own]
    for side in ("target", "source"):
        rows = np.concatenate([own.rows[getattr(own, f"in_{side}_arm")] for own in groups])
        arm = flag.take(rows[timed[rows]])
        if len(arm.distinct) == 1 and (blanks := arm.missing.sum()) >= _TELLING_BLANKS:
            problems.add(
                "invalid_outcome",
                f"In the {side} arm, {flag.name} holds only {arm.describe_levels()} and {count(blanks, 'blank')} "
                "beside a time. If a blank is the other answer, derive a dataset that says so, with the step `recode` "
                'and a map from "". If it truly means unknown, filter those rows out.',
                "/outcome/censored/column",
            )
