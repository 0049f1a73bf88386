"""The steps of one arm's sequential regression: who is present, their history, and their chance of having stayed."""

from collections.abc import Mapping

import numpy as np

from doseswitch.second.derivatives import Differentiable, derived, given
from doseswitch.second.inputs import AtVisits, Bools, Floats, PatientData
from doseswitch.second.regression import logistic_regression, regress
from doseswitch.second.steps import RegressionStep

# A filled value this much smaller than the seen ones is what rounding left of 0.
_ROUNDING = 1e-13


def switched_by_visit(flagged: Bools) -> Floats:
    """(k, n). 1 from the first visit at which a patient's switch flag says yes, and 0 before it."""
    return (np.cumsum(flagged, axis=0) > 0).astype(float)


def visit_steps(
    outcome: AtVisits, arm: Bools, counted: Bools, design: Floats, *, with_flag: bool
) -> list[RegressionStep]:
    """The steps of one arm, from the last visit at which a patient was lost back to visit 1.

    Gaps are filled from the whole arm, but only the `counted` patients are fitted. With `with_flag`, the switch flag
    is part of the history.
    """
    filled, weights = _filled_and_weights(outcome, arm, counted, design)
    history = [filled[name] for name in outcome.history]
    if with_flag and outcome.flagged is not None:
        history.append(switched_by_visit(outcome.flagged))

    steps = []
    for visit in sorted(weights, reverse=True):
        earlier_values = [measure[earlier] for earlier in range(visit - 1) for measure in history]
        steps.append(RegressionStep(weights[visit], earlier_values))
    return steps


def steps_for_both_arms(outcome: AtVisits, patients: PatientData, first_visit: int) -> list[RegressionStep]:
    """The source arm's steps at every visit from the last back to `first_visit`, whether or not anybody left then.

    Their history holds the target arm's values too, so that each regression also predicts for those patients.
    """
    source_filled, weights = _filled_and_weights(
        outcome, patients.in_source_arm, patients.counted, patients.source_design
    )
    history = [
        source_filled[name] + _fill_gaps(outcome.measures[name][:-1], patients.target_design, patients.in_target_arm)
        for name in outcome.history
    ]
    steps = []
    for visit in range(len(outcome.values), first_visit - 1, -1):
        latest_change = max(weighted for weighted in weights if weighted <= visit)
        earlier_values = [measure[earlier] for earlier in range(visit - 1) for measure in history]
        steps.append(RegressionStep(weights[latest_change], earlier_values))
    return steps


def _filled_and_weights(
    outcome: AtVisits, arm: Bools, counted: Bools, design: Floats
) -> tuple[dict[str, Floats], dict[int, Differentiable]]:
    """Each measure before the last visit, with its gaps filled; and the weights at visit 1 and at each loss visit."""
    # Row j marks who is seen at visit j or later. Row 0 is baseline, where the whole arm is present.
    seen = ~np.isnan(outcome.values)
    present = np.array([arm, *(arm & seen[visit:].any(axis=0) for visit in range(len(seen)))])
    loss_visits = [visit for visit in range(1, len(present)) if (present[visit - 1] & ~present[visit]).any()]
    filled = {name: _fill_gaps(values[:-1], design, arm) for name, values in outcome.measures.items()}
    weights = {1: given(arm & counted)} | _staying_weights(outcome, present, counted, loss_visits, filled)
    return filled, weights


def _fill_gaps(values: Floats, design: Floats, arm: Bools) -> Floats:
    """Fill the arm's gaps in (visits, n) values, visit by visit, by least squares on the design and earlier values."""
    filled = np.where(arm, np.nan_to_num(values), 0)
    for visit, gaps in enumerate(np.isnan(values) & arm):
        known = arm & ~gaps
        if not (gaps.any() and known.any()):
            continue
        x = np.column_stack([design, *filled[:visit]])
        predictions = regress("gaussian", given(filled[visit]), x, given(known)).mean.value[gaps]
        above_rounding = np.abs(predictions) > _ROUNDING * np.abs(filled[visit]).max()
        filled[visit, gaps] = np.where(above_rounding, predictions, 0)
    return filled


def _staying_weights(
    outcome: AtVisits, present: Bools, counted: Bools, loss_visits: list[int], filled: Mapping[str, Floats]
) -> dict[int, Differentiable]:
    """For each loss visit j, (n,) weights 1 / Λⱼ for those present, where Λⱼ is the probability of having stayed.

    Λ comes from one logistic regression, pooled over the loss visits (Robins, Rotnitzky and Zhao, 1995).
    """
    if outcome.dropout_design is None or not loss_visits:
        return {visit: given(present[visit] & counted) for visit in loss_visits}

    # The regression has a row for each loss visit and each patient who was present at the visit before.
    row_visits = np.concatenate([np.full(present[visit - 1].sum(), visit) for visit in loss_visits])
    row_patients = np.concatenate([np.flatnonzero(present[visit - 1]) for visit in loss_visits])
    previous_values = {}
    for name, values in filled.items():
        from_baseline = np.insert(values, 0, 0, axis=0)  # before visit 1 every measure counts as 0
        previous_values[name] = from_baseline[row_visits - 1, row_patients]
    visit_indicators = [row_visits == visit for visit in loss_visits[1:]]
    design = np.column_stack([outcome.dropout_design(row_patients, previous_values), *visit_indicators])
    stays = present[row_visits, row_patients]
    staying = logistic_regression(stays, design, counted[row_patients], row_patients).mean

    def inverse_probability_at(visit: int) -> Differentiable:
        rows = np.flatnonzero(stays & counted[row_patients] & (row_visits == visit))
        has_weight = present[visit] & counted
        # Position 0 holds a weight of 0 for the absent. The others follow in the order of their rows.
        positions = np.where(has_weight, np.cumsum(has_weight), 0)
        return derived(lambda probability: np.append(0, 1 / probability[rows])[positions], staying)

    weights = {}
    running_product = given(present[0])
    for visit in loss_visits:
        running_product = running_product * inverse_probability_at(visit)
        weights[visit] = running_product
    return weights
