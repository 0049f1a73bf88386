"""Each kind of outcome, as values to regress and the steps that each arm takes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from doseswitch.second.censoring import uncensored_weights
from doseswitch.second.derivatives import derived, given
from doseswitch.second.inputs import AtVisits, Bools, EventTimes, Family, Floats, Once, Patients
from doseswitch.second.regression import probability
from doseswitch.second.steps import Step
from doseswitch.second.visits import switched_by_visit, visit_steps


@dataclass(frozen=True)
class Outcome:
    family: Family
    values: Floats
    switched: Floats | None
    target_steps: Sequence[Step]
    source_steps: Sequence[Step]
    switch_steps: Sequence[Step]
    """The target arm's, for its switch flag."""
    exposure: Floats | None = None


def read_outcome(patients: Patients) -> Outcome:
    match patients.outcome:
        case Once() as once:
            target, source = ([_seen(once, arm)] for arm in patients.arms)
            # A dropout's switch flag is known.
            whole_arm = [Step(given(patients.arms[0]))]
            return Outcome(once.family, once.values, once.switched, target, source, whole_arm, once.exposure)
        case AtVisits() as visits:
            target = visit_steps(
                visits, patients.in_target_arm, patients.counted, patients.target_design, with_flag=True
            )
            source = visit_steps(
                visits, patients.in_source_arm, patients.counted, patients.source_design, with_flag=False
            )
            switched = None if visits.flagged is None else switched_by_visit(visits.flagged)[-1]
            return Outcome(visits.family, visits.values[-1], switched, target, source, target)
        case EventTimes() as events:
            target, source = ([Step(uncensored_weights(events, arm))] for arm in patients.arms)
            if events.measure == "restricted_mean":
                time_free = np.minimum(events.times, events.horizon)
                return Outcome("gaussian", time_free, events.switched, target, source, target)
            had_event = ~events.censored & (events.times <= events.horizon)
            return Outcome("binomial", had_event.astype(float), events.switched, target, source, target)


def _seen(outcome: Once, arm: Bools) -> Step:
    seen = arm & ~np.isnan(outcome.values)
    if outcome.dropout_design is None or (seen == arm).all():
        return Step(given(seen))
    chance = probability(seen, outcome.dropout_design, arm).mean
    return Step(derived(lambda own: seen / np.where(seen, own, 1), chance))
