"""The steps from ADaM files to the table of an analysis, and what the caller should hear of it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from doseswitch.columns import adam
from doseswitch.columns.adam import ASSESSMENT_DAY, NO_DOSE, SWITCH_DAY, UNDATED
from doseswitch.columns.table import Table
from doseswitch.errors import count, listing
from doseswitch.tables.adam.dose_history import STEPPED_BACK, STEPPED_DOWN, summarise_doses
from doseswitch.tables.adam.dose_records import choose_dose_records
from doseswitch.tables.adam.files import Files, sort_files
from doseswitch.tables.adam.outcome_rows import apply_filter, choose_rows, is_baseline, join_subjects
from doseswitch.tables.adam.overlapping_doses import check_no_overlap
from doseswitch.tables.adam.recipe import Recipe
from doseswitch.tables.adam.request import AdamFile, AdamRequest, AdamSummary, DoseCounts, Role
from doseswitch.tables.adam.study_days import (
    DAY_ONE,
    day_of_doses,
    day_of_outcomes,
    is_time_to_event,
)
from doseswitch.tables.derive.groups import Groups
from doseswitch.tables.derive.request import Select, Step, StepRecord

SWITCH_FLAG = "SWITCHFL"
_LABELS = {
    SWITCH_FLAG: "Switched before the assessment",
    SWITCH_DAY: "Study day of the switch",
    NO_DOSE: "No dose record",
    UNDATED: "Change of dose cannot be dated",
    STEPPED_DOWN: "Stepped down",
    STEPPED_BACK: "Stepped back after the switch",
    DAY_ONE: "Date of study day 1",
    ASSESSMENT_DAY: "Study day of the assessment",
}
_ROLE_NAMES: dict[Role, str] = {
    "subjects": "Subject-level files",
    "doses": "Dosing files",
    "outcomes": "Outcome files",
    "unused": "Not used, since they lack the parameter",
}
_MOST_LABEL_CHARACTERS = 200


@dataclass(frozen=True)
class Built:
    """A table from ADaM files, with the record of each step that made it."""

    table: Table
    records: list[StepRecord]
    notes: list[str]
    summary: AdamSummary


def build_from_adam(request: AdamRequest, tables: Mapping[str, Table], names: Mapping[str, str]) -> Built:
    """Build the table that a request asks for. `tables` has its datasets by id, and `names` what to call them."""
    files = sort_files(request, tables, names)
    notes = list(_about_roles(files))
    subjects = Recipe(files, "subjects", notes)
    all_subjects = subjects.table  # joining cuts the recipe down to the analysis set
    outcomes = Recipe(files, "outcomes", notes)
    choose_rows(outcomes, request)
    join_subjects(outcomes, subjects, request.population)
    _make_room(outcomes)

    doses, dose = choose_dose_records(files, all_subjects, request, notes)
    dose_day = day_of_doses(doses, outcomes.table, dose)
    if not request.doses_are_comparable:
        check_no_overlap(doses, dose, dose_day)
    dose_records = doses.table
    summarise_doses(doses, dose, dose_day)
    if outcomes.join(doses).unmatched:
        outcomes.compute(NO_DOSE, f"coalesce({NO_DOSE}, TRUE)")
    _flag_switches(outcomes, day_of_outcomes(outcomes, dose_records, request.time_unit), request)
    outcomes.add(Step(select=Select(labels=_labels(outcomes.table))))

    # The counts come before the caller's filter, which may be there to leave the irregular patients out.
    counts = _count_doses(outcomes)
    apply_filter(outcomes, request.filter)
    notes += _about_switches(outcomes, counts)
    roles = [AdamFile(dataset=file.dataset, role=file.role) for file in files.files]
    return Built(outcomes.table, outcomes.records, notes, AdamSummary(files=roles, doses=counts))


def _about_roles(files: Files) -> Iterator[str]:
    for role, heading in _ROLE_NAMES.items():
        named = [file.name for file in files.with_role(role)]
        if named:
            yield f"{heading}: {listing(named, 20)}."


def _make_room(outcomes: Recipe) -> None:
    """Rename any column of the files that has the name of a new one, which a join would keep in its place."""
    clashing = [column.name for column in map(outcomes.table.find, _LABELS) if column]
    if clashing:
        renamed = {name: f"{name}_FILE" for name in clashing}
        outcomes.add(Step(select=Select(rename=renamed)))
        outcomes.notes.append(
            f"The files have {listing(clashing)} already, now named {listing(list(renamed.values()))}."
        )


def _flag_switches(outcomes: Recipe, day: str, request: AdamRequest) -> None:
    """Y after the switch, and N before it or with none. Where the records cannot tell, the flag is blank."""
    comes_before = "<" if request.dose_changes == "after_assessment" else "<="
    conditions = [f"not is.na({SWITCH_DAY})", f"{SWITCH_DAY} {comes_before} {day}"]
    if outcomes.table[day].missing.any():
        conditions += [f"not {baseline}" for baseline in is_baseline(outcomes.table)]
    flag = f"ifelse({' and '.join(conditions)}, 'Y', 'N')"
    outcomes.compute(SWITCH_FLAG, f"ifelse({NO_DOSE} or {UNDATED}, NA, {flag})")


def _labels(table: Table) -> dict[str, str]:
    """Those of the new columns. ADaM's own, such as "Analysis Value", get the parameter's name if the files have it."""
    labels = {name: label for name, label in _LABELS.items() if table.find(name)}
    if is_time_to_event(table):
        labels[SWITCH_FLAG] = "Switched before the event or censoring"
    for parameter in adam.columns_with_values(table, ["PARAM"]):
        if len(parameter.distinct) > 1:
            break
        (name,) = parameter.present_levels()
        named = {
            "AVAL": name + _unit_to_add(table, name),
            "BASE": f"{name} at baseline",
            "CHG": f"Change from Baseline in {name}",
        }
        for column, label in named.items():
            if table.find(column) and len(label) <= _MOST_LABEL_CHARACTERS:
                labels[column] = label
    return labels


def _unit_to_add(table: Table, parameter: str) -> str:
    """Such as " (days)", if only a column of units says what a time is in. Reports read the unit from the label."""
    units = [level for column in adam.unit_columns(table, "AVAL") for level in column.present_levels()]
    if len(units) != 1 or not is_time_to_event(table) or adam.unit_of_time_in(parameter):
        return ""
    return f" ({units[0].lower()})"


def _one_row_each(outcomes: Recipe) -> Table:
    table = outcomes.table
    return table.take(outcomes.patients().first_rows, table.columns)


def _count_doses(outcomes: Recipe) -> list[DoseCounts]:
    patients = _one_row_each(outcomes)
    study = patients.find(adam.STUDY)
    studies = Groups.by([study] if study else [], patients.rows)
    marks = {
        "patients": np.ones(patients.rows, dtype=bool),
        "switched": ~patients[SWITCH_DAY].missing,
        "stepped_down": patients[STEPPED_DOWN].values == 1,
        "stepped_back": patients[STEPPED_BACK].values == 1,
        "undated": patients[UNDATED].values == 1,
        "no_record": patients[NO_DOSE].values == 1,
    }
    totals = {name: studies.counts(marked).tolist() for name, marked in marks.items()}
    counts = []
    for place, row in enumerate(studies.first_rows):
        name = study.spell(study.values[row]) if study and not study.missing[row] else None
        counts.append(DoseCounts(study=name, **{field: numbers[place] for field, numbers in totals.items()}))
    return counts


def _about_switches(outcomes: Recipe, counts: list[DoseCounts]) -> Iterator[str]:
    def by_study(field: str) -> str:
        """Such as "3 patients (FLEX 2, FIXED 1)". Empty if there are none."""
        numbers = {study.study: getattr(study, field) for study in counts if getattr(study, field)}
        parts = [f"{name} {number}" for name, number in numbers.items() if name]
        where = f" ({listing(parts, 20)})" if parts else ""
        if len(parts) == 1:
            where = f" of {next(iter(numbers))}"
        return f"{count(sum(numbers.values()), 'patient')}{where}" if numbers else ""

    def fate(mark: str) -> str:
        if not (outcomes.table[mark].values == 1).any():
            return "The filter left them out."
        return (
            f"Their {SWITCH_FLAG} is blank, which an analysis refuses in the target arm. Mend the records, or filter "
            f"with: not {mark}."
        )

    sentences = {
        "switched": "{} switched to a dose above their first.",
        "stepped_back": f"{{}} went back to their first dose or below, and still count as switchers ({STEPPED_BACK}).",
        "stepped_down": f"{{}} stepped down to a lower dose, which is no switch and undoes none ({STEPPED_DOWN}).",
        "undated": f"For {{}}, a change of dose cannot be dated. {fate(UNDATED)}",
        "no_record": f"There is no dose record for {{}}. {fate(NO_DOSE)}",
    }
    if not by_study("switched"):
        yield "Nobody took a dose above their first on a known day."
    for field, sentence in sentences.items():
        patients = by_study(field)
        if patients:
            yield sentence.format(patients)
    yield from _about_odd_days(outcomes)


def _about_odd_days(outcomes: Recipe) -> Iterator[str]:
    table = outcomes.table
    patients = _one_row_each(outcomes)
    at_the_start = int((patients[SWITCH_DAY].values <= 1).sum())
    if at_the_start:
        yield (
            f"{count(at_the_start, 'patient')} switched on day 1 or before. If their first dose was a run-in, leave "
            "its records out with dose_filter."
        )
    has_switched = ~table[SWITCH_DAY].missing
    undated_rows = int((has_switched & table[SWITCH_FLAG].missing).sum())
    if undated_rows:
        yield f"{SWITCH_FLAG} is blank in {count(undated_rows, 'row')} of switchers, where the outcome has no day."
    if is_time_to_event(table):
        flag = table[SWITCH_FLAG]
        too_late = int((has_switched & (flag.values == flag.find("N"))).sum())
        if too_late:
            yield f"{count(too_late, 'patient')} switched only after their event or censoring, so their flag is N."
