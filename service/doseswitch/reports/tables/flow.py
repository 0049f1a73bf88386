"""The flow of patients from the files to the analysis, by trial and arm, and what their dose records showed."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from doseswitch.analysis.describe.departures import Group, departures_before, patients_in_dataset
from doseswitch.analysis.result.diagnostics import LeftOut
from doseswitch.analysis.result.whole import AnalysisResult
from doseswitch.errors import count
from doseswitch.reports.outcomes.base import OutcomeWording
from doseswitch.reports.tables.tabular import MOST_ARMS, TableLine, Tabular
from doseswitch.reports.text import words


@dataclass(frozen=True)
class _Stage:
    """One line of the flow."""

    label: str
    patients: Mapping[Group, int]
    is_total: bool = False
    """A total has a figure for every arm. Any other line is a part of the total above it."""


def patient_flow(wording: OutcomeWording, result: AnalysisResult) -> Iterator[Tabular]:
    """The flow with a column for each arm, in as many tables as the arms need."""
    counts = result.diagnostics.counts
    analysed = Counter({(arm.trial, arm.arm): arm.patients for arm in counts.arms if arm.patients})
    left_out = [_Stage(f"Left out: {left.detail}", _by_arm(left)) for left in counts.left_out if left.arms]
    in_dataset = patients_in_dataset(counts)
    departed = departures_before(wording.request, counts, result.provenance.lineage)
    departures = [_Stage(f"Left out: {step.reason}", step.patients) for step in departed if any(step.patients.values())]
    in_files = sum((Counter(stage.patients) for stage in departures), in_dataset)

    stages = []
    if departures:
        stages += [_Stage("In the files", in_files, is_total=True), *departures]
    if left_out:
        stages += [_Stage("In the dataset", in_dataset, is_total=True), *left_out]
    stages += [_Stage("Analysed", analysed, is_total=True), *_of_those_analysed(wording, result)]

    roles = {(arm.trial, arm.arm): arm.role.capitalize() for arm in counts.arms}
    notes = [
        f"Left out before the arms were renamed ({step.reason}): {count(step.unplaced, 'patient')}, not in this table."
        for step in departed
        if step.unplaced
    ]
    notes += [
        f"Left out where {left.detail}: {left.rows:,} {wording.left_out_unit.lower()}, which are not in this table."
        for left in counts.left_out
        if not left.arms
    ]
    if "Other" in roles.values():
        notes.append("The estimate compares the target and the source arm. Other arms lend their covariates.")
    groups = list(in_files)
    for start in range(0, len(groups), MOST_ARMS):
        shown = groups[start : start + MOST_ARMS]
        lines = [TableLine("Role", [roles.get(group, words.NONE) for group in shown])]
        lines += [_line(stage, shown) for stage in stages]
        caption = "The flow of patients, continued" if start else "The flow of patients"
        head = ["", *(wording.names.group(*group) for group in shown)]
        yield Tabular(caption, head, lines, notes if start + MOST_ARMS >= len(groups) else ())


def dose_records(result: AnalysisResult) -> Tabular | None:
    """What the dose records showed in each study, if the data were built from ADaM files."""
    built = [dataset.doses for dataset in result.provenance.lineage if dataset.doses]
    studies = [study for doses in built for study in doses]
    if not studies:
        return None
    columns = {"Patients": [study.patients for study in studies], "Went up": [study.switched for study in studies]}
    irregular = {
        "Went up, then back": [study.stepped_back for study in studies],
        "Stepped down": [study.stepped_down for study in studies],
        "Change not dated": [study.undated for study in studies],
        "No dose record": [study.no_record for study in studies],
    }
    columns |= {heading: numbers for heading, numbers in irregular.items() if any(numbers)}
    lines = [
        TableLine(study.study or "All", [f"{numbers[place]:,}" for numbers in columns.values()])
        for place, study in enumerate(studies)
    ]
    note = (
        "These are the patients of the analysis set who have a row in the outcome data, in all arms, before any "
        "further filter. To go up is to take a dose above the first that is above 0. Only those who went up before an "
        "outcome count as switchers, even if they went back."
    )
    return Tabular("What the dose records show", ["Study", *columns], lines, [note])


def _line(stage: _Stage, groups: Sequence[Group]) -> TableLine:
    if stage.is_total:
        return TableLine(stage.label, [f"{stage.patients.get(group, 0):,}" for group in groups], "primary")
    cells = [f"{stage.patients[group]:,}" if group in stage.patients else "" for group in groups]
    return TableLine(stage.label, cells, "level")


def _by_arm(left: LeftOut) -> dict[Group, int]:
    return {(arm.trial, arm.arm): arm.rows for arm in left.arms}


def _of_those_analysed(wording: OutcomeWording, result: AnalysisResult) -> Iterator[_Stage]:
    counts = result.diagnostics.counts
    if counts.switchers is not None:
        target = next((arm.trial, arm.arm) for arm in counts.arms if arm.role == "target")
        yield _Stage("Switched" if wording.sees_every_switch else "Seen to switch", {target: counts.switchers})
    if wording.has_dropouts:
        compared = [row for row in result.observed if row.part == "all" and row.role != "other"]
        lost = {(row.trial, row.arm): row.dropouts for row in compared if row.dropouts is not None}
        dropped = [_by_arm(left) for left in counts.left_out if left.reason == "missing_outcome"]
        for group in lost:
            lost[group] -= sum(patients.get(group, 0) for patients in dropped)
        if lost:
            yield _Stage(wording.lost_label, lost)
