"""Choose the dose records that were taken, and the column that holds their amounts."""

from collections.abc import Callable

import numpy as np

from doseswitch.columns import adam
from doseswitch.columns.column import Column
from doseswitch.columns.levels import fold
from doseswitch.columns.meanings import answer_of
from doseswitch.columns.table import Table
from doseswitch.errors import count, quoted, refusal
from doseswitch.tables.adam.comparable_doses import check_comparable
from doseswitch.tables.adam.files import File, Files, holds_doses_as_a_parameter
from doseswitch.tables.adam.recipe import Recipe, is_among, name_of
from doseswitch.tables.adam.request import AdamRequest
from doseswitch.tables.derive.computed import suspect_rows
from doseswitch.tables.derive.groups import Groups
from doseswitch.tables.derive.request import Compute, Step

_DOSE = "DOSEAMT"


def choose_dose_records(files: Files, subjects: Table, request: AdamRequest, notes: list[str]) -> tuple[Recipe, str]:
    """The dosing files, stacked and cut down to the doses that count; and the name of the dose's column."""
    dosing_files = files.with_role("doses")
    columns = {file.dataset: _dose_column(file.table) for file in dosing_files}
    names = {column.name.upper() for column in columns.values()}

    def prepare(file: File) -> list[Step]:
        dose = columns[file.dataset]
        if dose.name.upper() != "EXDOSE":
            notes.append(f"The dose in {file.name} is {dose.name}.")
        if dose.name.upper() not in adam.DAILY_DOSES:
            for daily in adam.columns_with_values(file.table, adam.DAILY_DOSES):
                notes.append(f"{daily.name} is blank in some records of {file.name}, so the dose is {dose.name}.")
        steps = _one_parameter(file, dose, files.keys, request, notes)
        if len(names) > 1:
            steps.append(Step(compute=Compute(column=_DOSE, expression=name_of(dose))))
        return steps

    doses = Recipe(files, "doses", notes, prepare)
    _note_unknown_patients(doses, subjects)
    _drop_untaken(doses)
    if request.dose_filter is not None:
        record = doses.keep_rows(request.dose_filter, "/dose_filter")
        notes.append(f"The dose filter left out {count(record.rows_before - record.rows_after, 'record')}.")
        notes += [f"The dose filter: {note}" for note in record.notes]
    dose = doses.table[_DOSE if len(names) > 1 else min(names)]
    _check_amounts(doses, dose)
    _note_imputed_starts(doses)
    if np.isclose(dose.numbers(), adam.MISREAD_ZERO, rtol=1e-3, atol=0).any():
        doses.compute(dose.name, f"ifelse({name_of(dose)} < 1e-70, 0, {name_of(dose)})")
        notes.append(f"{dose.name} has the value 5.4e-79, which is how pandas reads SAS's 0. It was taken as 0.")
        dose = doses.table[dose.name]
    if not request.doses_are_comparable:
        check_comparable(doses, dose, names)
    return doses, name_of(dose)


def _dose_column(table: Table) -> Column:
    """The daily dose if every record has one; or else the first kind of dose that the file has."""
    recorded = [column for column in map(table.find, adam.RECORDED_DOSES) if column]
    single_doses = adam.columns_with_values(table, adam.RECORDED_DOSES)
    single_doses = single_doses or adam.columns_with_values(table, adam.OTHER_DOSES)
    for daily in adam.columns_with_values(table, adam.DAILY_DOSES):
        if all(column.missing[daily.missing].all() for column in single_doses):
            return daily
    as_a_parameter = [table["AVAL"]] if holds_doses_as_a_parameter(table) else []
    candidates = [*recorded, *as_a_parameter, *filter(None, map(table.find, (*adam.OTHER_DOSES, *adam.DAILY_DOSES)))]
    return next((column for column in candidates if not column.missing.all()), candidates[0])


def _one_parameter(file: File, dose: Column, keys: list[str], request: AdamRequest, notes: list[str]) -> list[Step]:
    """The filter, if any, that a dosing file with several parameters needs, so that no total is taken for a dose."""
    table = file.table
    parameters = adam.columns_with_values(table, adam.PARAMETER_COLUMNS)
    if not parameters or "PARAM" in (request.dose_filter or "").upper():
        return []
    parameter = parameters[0]
    levels = parameter.take(np.flatnonzero(~dose.missing)).present_levels()
    if len(levels) < 2:
        return []
    if dose.name.upper() == "AVAL":
        chosen = [level for level in levels if fold(level) in ("dose", "daily dose")]
    else:
        # The same records are often repeated under each parameter.
        starts = adam.columns_with_values(table, (*adam.DOSE_START_DAYS, *adam.DOSE_START_DATES))
        records = Groups.by([*(table[key] for key in keys), *starts, dose], table.rows)
        needed = records.counts(~dose.missing) > 0
        chosen = [level for level in levels if records.counts(parameter.values == parameter.find(level))[needed].all()]
    if not chosen:
        raise refusal(
            "invalid_request",
            f"{file.name} has doses under several parameters: {parameter.describe_levels()}. Choose one with "
            f"dose_filter, as in {name_of(parameter)} == {quoted(levels[0])}.",
            "/dose_filter",
        )
    notes.append(f"The doses in {file.name} are those of the parameter {chosen[0]}. To choose, use dose_filter.")
    return [Step(filter=is_among(parameter, chosen[:1]))]


def _note_unknown_patients(doses: Recipe, subjects: Table) -> None:
    """A mistyped id takes a record from its patient, who may then seem never to have switched."""
    unmatched = doses.rows_without_patient(subjects)
    if unmatched:
        doses.notes.append(
            f"The subject-level files have no patient for {count(unmatched, 'dose record')}. If an id is mistyped "
            "there, a switch may be missed."
        )


def _drop_untaken(doses: Recipe) -> None:
    """SDTM also records a dose that was only scheduled, or was missed."""
    marks: dict[str, Callable[[str], bool]] = {
        "ECMOOD": lambda level: fold(level) == "scheduled",
        "ECOCCUR": lambda level: answer_of(level) is False,
        "EXOCCUR": lambda level: answer_of(level) is False,
    }
    for name, is_untaken in marks.items():
        for column in adam.columns_with_values(doses.table, [name]):
            levels = list(filter(is_untaken, column.present_levels()))
            if levels:
                record = doses.keep_rows(f"not {is_among(column, levels)}")
                left_out = count(record.rows_before - record.rows_after, "dose record")
                doses.notes.append(f"Left out {left_out} that {column.name} marks as not taken.")


def _check_amounts(doses: Recipe, dose: Column) -> None:
    if dose.type == "text" or dose.strays.any():
        detail = f"{dose.name} holds text in place of a dose. Recode it, or upload the file with the option `missing`."
        raise refusal("not_numeric", detail, "/datasets")
    if np.isinf(dose.numbers()).any():
        raise refusal("non_finite", f"{dose.name} is infinite in some dose records. Mend them.", "/datasets")
    blanks = int(dose.missing.sum())
    if blanks:
        doses.notes.append(f"{dose.name} is blank in {count(blanks, 'dose record')}, which is no change of dose.")
    coded = suspect_rows(dose)
    if coded.any():
        doses.notes.append(
            f"In {count(coded.sum(), 'dose record')}, {dose.name} may be a code for a missing value, and was taken as "
            "a number. If it is a code, upload the file again with the option `missing`."
        )


def _note_imputed_starts(doses: Recipe) -> None:
    """A study's own rule for partial dates is kept, since it was planned. But it can move a switch past a visit."""
    for flag in adam.columns_with_values(doses.table, ["ASTDTF"]):
        doses.notes.append(
            f"{flag.name} marks the start of {count((~flag.missing).sum(), 'dose record')} as imputed by the study. "
            "Those dates were used. To leave such a switch undated, blank its start with a derive step."
        )
