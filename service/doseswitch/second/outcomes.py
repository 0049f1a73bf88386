"""Each kind of outcome, as values to regress and the steps that each arm takes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from doseswitch.second.censoring import uncensored_weights
from doseswitch.second.derivatives import derived, given
from doseswitch.second.inputs import AtVisits, Bools, EventTimes, Family, Floats, Once, PatientData
from doseswitch.second.regression import logistic_regression
from doseswitch.second.steps import RegressionStep
from doseswitch.second.visits import switched_by_visit, visit_steps


@dataclass(frozen=True)
class PreparedOutcome:
    """An outcome of any kind, reduced to (n,) values and the steps of each arm's sequential regression."""

    family: Family
    values: Floats
    switched: Floats | None
    target_steps: Sequence[RegressionStep]
    source_steps: Sequence[RegressionStep]
    switch_steps: Sequence[RegressionStep]
    """The target arm's steps when the response is its switch flag."""
    exposure: Floats | None = None


def prepare_outcome(patients: PatientData) -> PreparedOutcome:
    """Reduce the patients' outcome to values and steps. This fits any model of dropout or censoring."""
    match patients.outcome:
        case Once() as once:
            return _prepare_once(once, patients)
        case AtVisits() as visits:
            return _prepare_visits(visits, patients)
        case EventTimes() as events:
            return _prepare_events(events, patients)


def _prepare_once(outcome: Once, patients: PatientData) -> PreparedOutcome:
    target_arm, source_arm = patients.arms
    return PreparedOutcome(
        outcome.family,
        outcome.values,
        outcome.switched,
        target_steps=[_observed_step(outcome, target_arm)],
        source_steps=[_observed_step(outcome, source_arm)],
        switch_steps=[RegressionStep(given(target_arm))],  # a dropout's switch flag is known
        exposure=outcome.exposure,
    )


def _observed_step(outcome: Once, arm: Bools) -> RegressionStep:
    """The arm's patients who have an outcome, weighted by the inverse probability of that if there is a model."""
    seen = arm & ~np.isnan(outcome.values)
    if outcome.dropout_design is None or (seen == arm).all():
        return RegressionStep(given(seen))
    model = logistic_regression(seen, outcome.dropout_design, arm)
    return RegressionStep(derived(lambda probability: seen / np.where(seen, probability, 1), model.mean))


def _prepare_visits(outcome: AtVisits, patients: PatientData) -> PreparedOutcome:
    counted = patients.counted
    target_steps = visit_steps(outcome, patients.in_target_arm, counted, patients.target_design, with_flag=True)
    source_steps = visit_steps(outcome, patients.in_source_arm, counted, patients.source_design, with_flag=False)
    switched = None if outcome.flagged is None else switched_by_visit(outcome.flagged)[-1]
    last_values = outcome.values[-1]
    return PreparedOutcome(outcome.family, last_values, switched, target_steps, source_steps, switch_steps=target_steps)


def _prepare_events(outcome: EventTimes, patients: PatientData) -> PreparedOutcome:
    target_arm, source_arm = patients.arms
    target_steps = [RegressionStep(uncensored_weights(outcome, target_arm))]
    source_steps = [RegressionStep(uncensored_weights(outcome, source_arm))]
    # After a competing event the event of interest never comes, so its time is infinite.
    event_times = outcome.times if outcome.competing is None else np.where(outcome.competing, np.inf, outcome.times)
    family: Family
    if outcome.measure == "restricted_mean":
        family = "gaussian"
        values = np.minimum(event_times, outcome.horizon)
    else:
        family = "binomial"
        had_event = ~outcome.censored & (event_times <= outcome.horizon)
        values = had_event.astype(float)
    return PreparedOutcome(family, values, outcome.switched, target_steps, source_steps, switch_steps=target_steps)
