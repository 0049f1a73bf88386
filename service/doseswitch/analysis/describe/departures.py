"""The patients whom the derive steps lost before the analysis saw them, by its trials and arms."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from doseswitch.analysis.core_request import CoreRequest
from doseswitch.analysis.describe.found import Found
from doseswitch.analysis.result.diagnostics import MISSING_LEVEL, Counts
from doseswitch.columns.levels import closest, fold
from doseswitch.errors import count
from doseswitch.tables.derive.departures import Cause, Departures
from doseswitch.tables.lineage import Trace, every_step

Group = tuple[str, str]
"""A trial and one of its arms."""


@dataclass(frozen=True)
class Departed:
    """Those whom one step lost."""

    reason: str
    cause: Cause
    patients: Mapping[Group, int]


def patients_in_dataset(counts: Counts) -> Counter[Group]:
    """The patients of each arm who reached the analysis, whether or not it kept them."""
    patients = Counter({(arm.trial, arm.arm): arm.patients for arm in counts.arms if arm.patients})
    for left in counts.left_out:
        patients.update({(arm.trial, arm.arm): arm.rows for arm in left.arms})
    return patients


def departures_before(request: CoreRequest, counts: Counts, lineage: Trace) -> list[Departed]:
    """The steps that lost patients of the request's trials, in order.

    They are read backwards from the dataset. One counts for an arm only if it left that arm with just as many patients
    as went on. So a step on a side table, or one before the arms were renamed, cannot spoil the sums.
    """
    present = patients_in_dataset(counts)
    trials = {fold(trial) for trial, _ in present}
    steps = [step for dataset in lineage for step in every_step(dataset.steps)]
    departed = []
    for step in reversed(steps):
        if step.departures is None:
            continue
        left, stayed = _in_groups(step.departures, request, counts)
        lost = {group: left[group] for group in left if fold(group[0]) in trials and stayed[group] == present[group]}
        if any(lost.values()):
            departed.append(Departed(step.departures.reason, step.departures.cause, lost))
            present.update(lost)
    return departed[::-1]


def lost_from_compared_arms(departed: Sequence[Departed], counts: Counts, *causes: Cause) -> int:
    """The patients of the target and the source arm who were lost for one of these causes."""
    compared = [(arm.trial, arm.arm) for arm in counts.arms if arm.role != "other"]
    return sum(step.patients.get(group, 0) for step in departed if step.cause in causes for group in compared)


def about_departures(departed: Sequence[Departed], counts: Counts) -> Found:
    """Warn if the dataset lacks patients for having no row of the outcome, as it may lack all the dropouts."""
    lost = lost_from_compared_arms(departed, counts, "rows")
    if lost:
        yield (
            "rows_left_out",
            f"The steps that made the dataset kept no row for {count(lost, 'patient')} of the compared arms, so the "
            "analysis cannot allow for them. That biases the estimate unless their absence is unrelated to the "
            "outcome. To count them as dropouts, keep their baseline or earlier rows.",
        )


def _in_groups(departures: Departures, request: CoreRequest, counts: Counts) -> tuple[Counter[Group], Counter[Group]]:
    """Those who left and those who stayed, by the request's trial and arm. Empty if they were not counted so."""
    left = Counter[Group]()
    stayed = Counter[Group]()
    trial_place = _place_of(request.trial.column, {arm.trial for arm in counts.arms}, departures)
    arm_place = _place_of(request.arm.column, {arm.arm for arm in counts.arms if arm.role != "other"}, departures)
    if trial_place is not None and arm_place is not None:
        for counted in departures.groups:
            group = (counted.levels[trial_place] or MISSING_LEVEL, counted.levels[arm_place] or MISSING_LEVEL)
            left[group] += counted.left
            stayed[group] += counted.stayed
    return left, stayed


def _place_of(column: str, levels: set[str], departures: Departures) -> int | None:
    """The column of this name; or else the first with all these levels, as TRT01P has those of TRTP."""
    name = closest(column, departures.columns)
    if name is not None:
        return departures.columns.index(name)
    for place in range(len(departures.columns)):
        if levels <= {group.levels[place] for group in departures.groups}:
            return place
    return None
