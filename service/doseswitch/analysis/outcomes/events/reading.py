"""Times to an event, read as an outcome at a horizon."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from doseswitch.analysis.checks.listed_levels import having
from doseswitch.analysis.core_request import Outcome
from doseswitch.analysis.study.cohort import Cohort
from doseswitch.analysis.study.outcomes import Outcomes
from doseswitch.analysis.study.study import Study
from doseswitch.analysis.study.values import ValueChecks
from doseswitch.arrays import Bools, Floats
from doseswitch.columns.levels import spell
from doseswitch.columns.table import Table
from doseswitch.errors import Problems, count
from doseswitch.stats.outcomes.censoring import Censoring
from doseswitch.stats.outcomes.events import TimeToEvent
from doseswitch.stats.outcomes.risk_sets import FollowUp
from doseswitch.stats.rounding import snapped, unified
from doseswitch.stats.working_models import WorkingModels

# A gap or two can be just that.
_TELLING_BLANKS = 3


@dataclass(frozen=True, kw_only=True)
class EventOutcomes(Outcomes):
    """The compared arms' times to an event. `observed` and `values` describe them at the horizon."""

    follow_up: FollowUp

    def forms(self, cohort: Cohort) -> Iterator[tuple[Floats, Bools]]:
        """A covariate may also repeat an event's time, or the censoring flag."""
        yield from super().forms(cohort)
        yield self.follow_up.time, cohort.compared & self.follow_up.ends_in_event
        yield self.follow_up.censored.astype(float), cohort.compared

    def summary(self, family: str, patients: Bools) -> dict[str, Any]:
        """The number of events by the horizon among these patients. Censored times have no plain mean."""
        return {"events": int(self.follow_up.had_event[patients].sum())}


def follow_up_of(study: Study) -> FollowUp:
    """The times of a study whose outcome is a time to an event."""
    assert isinstance(study.outcomes, EventOutcomes)
    return study.outcomes.follow_up


def censoring_of(models: WorkingModels, arm: Bools) -> Censoring | None:
    """An arm's model of censoring. None if nobody in it was censored before the horizon."""
    outcome = models.trials.outcome
    assert isinstance(outcome, TimeToEvent)
    return outcome.censoring(models, arm)


def read_event_times(outcome: Outcome, cohort: Cohort, needed: Bools, problems: Problems) -> EventOutcomes:
    """Whether each patient had the event by the horizon, or their time free of it up to then."""
    follow_up = _read_follow_up(outcome, cohort, needed, problems)
    if outcome.measure == "restricted_mean":
        values = np.where(follow_up.had_event | follow_up.lost, follow_up.time, follow_up.horizon)
    else:
        values = follow_up.had_event.astype(float)
    return EventOutcomes(observed=needed & ~follow_up.lost, values=values, follow_up=follow_up)


def _read_follow_up(outcome: Outcome, cohort: Cohort, needed: Bools, problems: Problems) -> FollowUp:
    assert outcome.censored is not None
    assert outcome.horizon is not None
    checks = ValueChecks(cohort, problems)
    column = cohort.table[outcome.column]
    pointer = "/outcome/column"
    cure = 'Fill the gaps, or set missing.outcome to "drop".'
    time, _ = checks.numbers(column, needed, pointer, cure, "invalid_outcome")
    fault = f"{column.name} is negative, down to {spell(float(time.min()))},"
    checks.refuse("invalid_outcome", time < 0, fault, "A time to an event is 0 or more. Mend them.", pointer)

    competing = _read_competing(outcome, cohort, needed, checks)
    needed = needed & ~competing  # whatever the censoring flag says of them
    flag = cohort.table[outcome.censored.column]
    checks.present(flag, needed, "/outcome/censored/column", f"{cure} If a blank means the event, recode it.")
    censored = having(flag, outcome.censored.levels)
    listed_as_event = having(flag, outcome.censored.no or [])
    unlisted = flag.take(np.flatnonzero(needed & ~censored & ~listed_as_event))
    # With no list of the event's levels, one other level is the event.
    if len(unlisted.distinct) > (0 if outcome.censored.no else 1):
        problems.add(
            "invalid_outcome",
            f"In the compared arms {flag.name} also holds {unlisted.describe_levels()}. List in `yes` each level "
            "that means censored, as all of ADaM's positive codes do, and in `no` each that means the event.",
            "/outcome/censored",
        )
    # Ties decide who is at risk, so rounding must not break them.
    return FollowUp(snapped(unified(time), outcome.horizon), censored & needed, outcome.horizon, competing=competing)


def _read_competing(outcome: Outcome, cohort: Cohort, needed: Bools, checks: ValueChecks) -> Bools:
    if outcome.competing is None:
        return ~cohort.everyone
    column = cohort.table[outcome.competing.column]
    competing = having(column, outcome.competing.levels)
    has_other_levels = (~competing & ~column.missing).any()
    if has_other_levels:
        cure = "Fill those in. A blank counts as no only in a column that holds nothing but the yes levels."
        checks.present(column, needed, "/outcome/competing/column", cure)
    return np.asarray(competing & needed)


def check_horizon(outcome: Outcome, follow_up: FollowUp, cohort: Cohort, problems: Problems) -> None:
    """Report a horizon beyond an arm's last censoring. An arm that ends in an event is known at any horizon."""
    for side, arm in (("target", cohort.in_target_arm), ("source", cohort.in_source_arm)):
        last = follow_up.time[arm].max(initial=0)
        stranded = (arm & follow_up.lost & (follow_up.time == last)).sum()
        if stranded:
            problems.add(
                "positivity_violation",
                f"The horizon, {spell(follow_up.horizon)}, is beyond the {side} arm's follow-up: its last "
                f"{outcome.column} is {spell(float(last))}, with {count(stranded, 'patient')} censored then. Nobody "
                f"is left to show what happens later. Choose a horizon of at most {spell(float(last))}, in the "
                f"units of {outcome.column}.",
                "/outcome/horizon",
            )


def check_flag_has_two_levels(outcome: Outcome, cohort: Cohort, table: Table, problems: Problems) -> None:
    """Report an arm whose censoring flag holds only one level and blanks.

    There a blank is probably the other answer. `cohort` may have dropped the blanks, so `table` is the whole dataset.
    """
    assert outcome.censored is not None
    flag = table[outcome.censored.column]
    timed = ~table[outcome.column].missing
    groups = [cohort, cohort.dropouts] if cohort.dropouts else [cohort]
    for side in ("target", "source"):
        rows = np.concatenate([group.rows[group.arms[side]] for group in groups])
        arm = flag.take(rows[timed[rows]])
        blanks = arm.missing.sum()
        if len(arm.distinct) == 1 and blanks >= _TELLING_BLANKS:
            problems.add(
                "invalid_outcome",
                f"In the {side} arm, {flag.name} holds only {arm.describe_levels()} and {count(blanks, 'blank')} "
                "beside a time. If a blank is the other answer, derive a dataset that says so, with the step `recode` "
                'and a map from "". If it truly means unknown, filter those rows out.',
                "/outcome/censored/column",
            )
