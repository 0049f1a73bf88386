"""The target arm's outcomes had they stayed on the low dose, predicted from what was seen before the switch."""

from functools import partial

import numpy as np

from doseswitch.second.derivatives import Differentiable, Numbers, derived, given
from doseswitch.second.inputs import AtVisits, Bools, Estimator, PatientData
from doseswitch.second.regression import DifferentiableGlm
from doseswitch.second.steps import regress_back
from doseswitch.second.visits import steps_for_both_arms, switched_by_visit


def had_they_stayed(
    patients: PatientData, estimator: Estimator, odds: Differentiable | None
) -> tuple[Differentiable, DifferentiableGlm]:
    """The (n,) outcomes, and the last of the source arm's regressions that predict them.

    `early_adjusted` predicts everybody's from the history through e, the last visit before anybody switched.
    `history_adjusted` predicts each switcher's from the history through their own last visit before it.
    """
    outcome = patients.outcome
    assert isinstance(outcome, AtVisits)
    assert outcome.flagged is not None
    visits = len(outcome.values)
    visits_before_switch = visits - switched_by_visit(outcome.flagged).sum(axis=0)
    last_unswitched = int(visits_before_switch[patients.in_target_arm].min())
    steps = steps_for_both_arms(outcome, patients, last_unswitched + 1)
    ridge = patients.ridges.get("source_outcome")
    earliest = regress_back(steps, outcome.family, outcome.values[-1], patients.source_design, odds, ridge=ridge)
    if estimator == "early_adjusted":
        return earliest.mean, earliest

    stayed = given(np.nan_to_num(outcome.values[-1]))
    predictor: DifferentiableGlm | None = earliest
    for visit in range(last_unswitched, visits):
        assert predictor is not None
        switchers = patients.in_target_arm & (visits_before_switch == visit)
        stayed = derived(partial(_choose, switchers), predictor.mean, stayed)
        predictor = predictor.predicted_by
    return stayed, earliest


def _choose(patients: Bools, theirs: Numbers, others: Numbers) -> Numbers:
    return np.where(patients, theirs, others)
