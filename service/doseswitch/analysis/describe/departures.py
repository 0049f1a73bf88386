"""The patients whom the derive steps lost before the analysis saw them, by its trials and arms."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from doseswitch.analysis.core_request import CoreRequest
from doseswitch.analysis.describe.found import Found
from doseswitch.analysis.result.diagnostics import MISSING_LEVEL, Counts
from doseswitch.columns.levels import closest, fold
from doseswitch.columns.names import names_arm, names_trial
from doseswitch.errors import count
from doseswitch.tables.derive.departures import Cause, Departures, GroupDepartures
from doseswitch.tables.lineage import Trace, every_step

Group = tuple[str, str]
"""A trial and one of its arms."""


@dataclass(frozen=True)
class Departed:
    """Those whom one step lost."""

    reason: str
    cause: Cause
    patients: Mapping[Group, int]
    unplaced: int
    """Further ones whose arm is not known, since the arms were merged or renamed later."""


def patients_in_dataset(counts: Counts) -> Counter[Group]:
    """The patients of each arm who reached the analysis, whether or not it kept them."""
    patients = Counter({(arm.trial, arm.arm): arm.patients for arm in counts.arms if arm.patients})
    for left in counts.left_out:
        patients.update({(arm.trial, arm.arm): arm.rows for arm in left.arms})
    return patients


def departures_before(request: CoreRequest, counts: Counts, lineage: Trace) -> list[Departed]:
    """The steps that lost patients of the request's trials, in order.

    They are read backwards from the dataset. One counts for an arm only if it left that arm with just as many patients
    as went on. So a step on a side table cannot spoil the sums.
    """
    present = patients_in_dataset(counts)
    trials = {fold(trial) for trial, _ in present}
    steps = [step for dataset in lineage for step in every_step(dataset.steps)]
    departed: list[Departed] = []
    for step in reversed(steps):
        if step.departures is None:
            continue
        left, stayed = _in_groups(step.departures, request, counts)
        in_trials = [group for group in left if fold(group[0]) in trials]
        # What the analysis calls each of the step's groups.
        final_name = {group: group for group in in_trials if stayed[group] == present[group]}
        unplaced_later = sum(later.unplaced for later in departed)
        renamed = _renamed_groups(stayed, present, final_name, unplaced_later)
        final_name |= _matched_by_size(renamed, stayed, present, final_name)
        lost = {final_name[group]: left[group] for group in final_name}
        unplaced = sum(left[group] for group in renamed if group not in final_name)
        if unplaced or any(lost.values()):
            departed.append(Departed(step.departures.reason, step.departures.cause, lost, unplaced))
            present.update(lost)
    return departed[::-1]


def losses_in_words(departed: Sequence[Departed], counts: Counts, *causes: Cause) -> str | None:
    """Those who were lost for one of these causes, as in "3 patients of the two compared arms". None if nobody was."""
    compared = [(arm.trial, arm.arm) for arm in counts.arms if arm.role != "other"]
    steps = [step for step in departed if step.cause in causes]
    placed = sum(step.patients.get(group, 0) for step in steps for group in compared)
    unplaced = sum(step.unplaced for step in steps)
    if not placed + unplaced:
        return None
    return f"{'up to ' if unplaced else ''}{count(placed + unplaced, 'patient')} of the two compared arms"


def about_departures(departed: Sequence[Departed], counts: Counts) -> Found:
    """Warn if the dataset lacks patients for having no row of the outcome, as it may lack all the dropouts."""
    lost = losses_in_words(departed, counts, "rows")
    if lost:
        yield (
            "rows_left_out",
            f"The steps that made the dataset kept no row for {lost}, so the analysis cannot allow for them. That "
            "biases the estimate unless their absence is unrelated to the outcome. To count them as dropouts, keep "
            "their baseline or earlier rows.",
        )


def _renamed_groups(
    stayed: Counter[Group], present: Counter[Group], final_name: Mapping[Group, Group], unplaced_later: int
) -> list[Group]:
    """A step's groups that went on under other names, as after a recode. Their total shows that they went on."""
    went_on = sum(present[group] for group in present if group not in final_name) + unplaced_later
    others = [group for group in stayed if group not in final_name and stayed[group]]
    trials = {trial for trial, _ in present}
    # The step may also have seen trials that the request does not use.
    for groups in ([group for group in others if group[0] in trials], others):
        if sum(stayed[group] for group in groups) == went_on:
            return groups
    return []


def _matched_by_size(
    renamed: Sequence[Group], stayed: Counter[Group], present: Counter[Group], final_name: Mapping[Group, Group]
) -> dict[Group, Group]:
    """The later name of each renamed group that only one arm of its trial matches in size."""
    trials = {trial for trial, _ in present}
    matches = {}
    for group in renamed:
        candidates = [later for later in present if later not in final_name and present[later] == stayed[group]]
        if group[0] in trials:
            candidates = [later for later in candidates if later[0] == group[0]]
        if len(candidates) == 1:
            matches[group] = candidates[0]
    claims = Counter(matches.values())
    return {group: later for group, later in matches.items() if claims[later] == 1}


def _in_groups(departures: Departures, request: CoreRequest, counts: Counts) -> tuple[Counter[Group], Counter[Group]]:
    """Those who left and those who stayed, by the step's columns that best stand for the request's trial and arm."""
    trials = {arm.trial for arm in counts.arms}
    arms = {arm.arm for arm in counts.arms if arm.role != "other"}
    trial_place = _place_of(request.trial.column, trials, names_trial, departures)
    arm_place = _place_of(request.arm.column, arms, names_arm, departures)

    def level(counted: GroupDepartures, place: int | None) -> str:
        return MISSING_LEVEL if place is None else counted.levels[place] or MISSING_LEVEL

    left = Counter[Group]()
    stayed = Counter[Group]()
    for counted in departures.groups:
        group = (level(counted, trial_place), level(counted, arm_place))
        left[group] += counted.left
        stayed[group] += counted.stayed
    return left, stayed


def _place_of(column: str, levels: set[str], is_alike: Callable[[str], bool], departures: Departures) -> int | None:
    """The column of this name; or else the first with all these levels, as TRT01P has those of TRTP; or else the first
    that is named alike.
    """
    name = closest(column, departures.columns)
    if name is not None:
        return departures.columns.index(name)
    places = range(len(departures.columns))
    with_the_levels = [place for place in places if levels <= {group.levels[place] for group in departures.groups}]
    named_alike = [place for place in places if is_alike(departures.columns[place])]
    return next(iter(with_the_levels + named_alike), None)
