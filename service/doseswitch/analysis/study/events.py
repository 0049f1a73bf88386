"""Times to an event, read as an outcome at a horizon."""

import numpy as np

from doseswitch.analysis.core_request import Outcome
from doseswitch.analysis.study.cohort import Cohort
from doseswitch.columns.levels import spell
from doseswitch.errors import Problems, count
from doseswitch.stats.batch import Floats
from doseswitch.stats.risk_sets import FollowUp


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
