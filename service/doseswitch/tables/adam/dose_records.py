"""Choose the dose records that were taken, and check that their amounts can be compared."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from doseswitch.arrays import Bools, Floats
from doseswitch.columns import adam
from doseswitch.columns.column import Column
from doseswitch.columns.levels import fold, spell
from doseswitch.columns.meanings import answer_of
from doseswitch.columns.table import Table
from doseswitch.errors import count, quoted, refusal
from doseswitch.tables.adam.files import File, Files, holds_doses_as_a_parameter
from doseswitch.tables.adam.recipe import Recipe, is_among, name_of
from doseswitch.tables.adam.request import AdamRequest
from doseswitch.tables.derive.computed import suspect_rows
from doseswitch.tables.derive.groups import Groups
from doseswitch.tables.derive.request import Compute, Step

_DOSE = "DOSEAMT"
_DAILY_DOSES = ("EXDOSTOT", "ECDOSTOT")
# The columns of each record's start and end.
_INTERVALS = (("ASTDY", "AENDY"), ("EXSTDY", "EXENDY"), ("ASTDT", "AENDT"), ("EXSTDTC", "EXENDTC"))
# In a treatment's name, these tell its strengths apart, and not two drugs.
_STRENGTH = re.compile(r"[\d.,]+\s*(?:[mµun]?g|mcg|iu|u|ml)\b|\b(?:low|high|mid|medium|dose)\b")
_OVERRULE = "If the amounts can be compared as they stand, set doses_are_comparable to true."


def choose_dose_records(files: Files, subjects: Table, request: AdamRequest, notes: list[str]) -> tuple[Recipe, str]:
    """The dosing files, stacked and cut down to the doses that count; and the name of the dose's column."""
    dosing_files = files.with_role("doses")
    columns = {file.dataset: _dose_column(file.table) for file in dosing_files}
    names = {column.name.upper() for column in columns.values()}
    is_daily = names <= set(_DAILY_DOSES)

    def prepare(file: File) -> list[Step]:
        dose = columns[file.dataset]
        if dose.name.upper() != "EXDOSE":
            notes.append(f"The dose in {file.name} is {dose.name}.")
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
    dose = doses.table[_DOSE if len(names) > 1 else names.pop()]
    _check_amounts(doses, dose)
    if np.isclose(dose.numbers(), adam.MISREAD_ZERO, rtol=1e-3, atol=0).any():
        doses.compute(dose.name, f"ifelse({name_of(dose)} < 1e-70, 0, {name_of(dose)})")
        notes.append(f"{dose.name} has the value 5.4e-79, which is how pandas reads SAS's 0. It was taken as 0.")
        dose = doses.table[dose.name]
    if not request.doses_are_comparable:
        _check_comparable(doses, dose, is_daily=is_daily)
    return doses, name_of(dose)


def check_no_overlap(doses: Recipe, dose: str, day: str) -> None:
    """Refuse records that run side by side, where adding them up would make a switch that neither makes alone."""
    table = doses.table
    amounts = table[dose].numbers()
    days = table[day].numbers()
    patients = doses.patients()
    is_taken = (amounts > 0) & ~np.isnan(days)

    def lowest(values: Floats, among: Bools) -> Floats:
        return patients.extreme(np.where(among, values, np.nan), highest=False)[patients.of_row]

    first_day = lowest(days, is_taken)
    first_dose = lowest(amounts, is_taken & (days == first_day))
    switch_day = lowest(days, is_taken & (amounts > first_dose))
    starts = Groups.by([*(table[key] for key in doses.files.keys), table[day]], table.rows)
    totals = np.bincount(starts.of_row, np.where(is_taken, amounts, 0)).astype(float)[starts.of_row]
    adds_up = totals > lowest(totals, days == first_day)
    hidden = is_taken & (days > first_day) & ~(days >= switch_day) & (adds_up | _begins_within_the_last(doses, amounts))
    if hidden.any():
        raise refusal(
            "invalid_request",
            f"The dose records of {count(len(np.unique(patients.of_row[hidden])), 'patient')} overlap, so a higher "
            "dose may be written as two records. Derive a dosing file with the daily dose, or choose the records with "
            f"dose_filter. {_OVERRULE}",
            "/doses_are_comparable",
        )


def _begins_within_the_last(doses: Recipe, amounts: Floats) -> Bools:
    """(rows,). The records that begin after the patient's previous dose began, and before that ended."""
    patient = doses.patients().of_row
    within = np.zeros(len(amounts), dtype=bool)
    for names in _INTERVALS:
        columns = adam.columns_with_values(doses.table, names)
        if len(columns) < 2 or any(column.type == "text" for column in columns):
            continue
        start, end = (column.numbers() for column in columns)
        order = np.lexsort((start, patient))
        earlier = order[:-1]
        later = order[1:]
        follows = (patient[earlier] == patient[later]) & (amounts[earlier] > 0)
        # One record often ends on the very day that the next begins.
        within[later] |= follows & (start[earlier] < start[later]) & (np.floor(start[later]) < np.floor(end[earlier]))
    return within


def _dose_column(table: Table) -> Column:
    """The daily dose if every record has one; or else the first kind of dose that the file has."""
    recorded = [column for column in map(table.find, adam.RECORDED_DOSES) if column]
    for daily in adam.columns_with_values(table, _DAILY_DOSES):
        if all(column.missing[daily.missing].all() for column in recorded):
            return daily
    as_a_parameter = [table["AVAL"]] if holds_doses_as_a_parameter(table) else []
    candidates = [*recorded, *as_a_parameter, *filter(None, map(table.find, adam.OTHER_DOSES))]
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


def _check_comparable(doses: Recipe, dose: Column, *, is_daily: bool) -> None:
    """Refuse a patient whose doses are of two drugs, in two units, or at two frequencies."""
    is_taken = dose.numbers() > 0
    amounts = {spell(amount) for amount in np.unique(dose.numbers()[is_taken])}

    def drug_of(treatment: str) -> str:
        words = re.findall(r"[^\W_]+(?:\.\d+)?", _STRENGTH.sub(" ", fold(treatment)))
        return "".join(word for word in words if word not in amounts)

    treatments = list(_varying(doses, ("EXTRT", "ECTRT"), is_taken, drug_of))
    if treatments:
        column, patients = treatments[0]
        example = f"{name_of(column)} == {quoted(column.present_levels()[0])}"
        raise refusal(
            "invalid_request",
            f"{column.name} names more than one treatment for {count(patients, 'patient')}: "
            f"{column.describe_levels()}. Choose the study drug with dose_filter, as in {example}. {_OVERRULE}",
            "/dose_filter",
        )
    changes = list(_varying(doses, ("EXDOSU", "ECDOSU", "DOSEU"), is_taken, adam.measure_key))
    if not is_daily:
        changes += _varying(doses, ("EXDOSFRQ", "ECDOSFRQ"), is_taken, fold)
    if changes:
        column, patients = changes[0]
        raise refusal(
            "invalid_request",
            f"{column.name} changes within {count(patients, 'patient')}, among {column.describe_levels()}. Derive a "
            f"dosing file whose EXDOSE is the daily dose in one unit, without {column.name}. {_OVERRULE}",
            "/doses_are_comparable",
        )


def _varying(
    doses: Recipe, names: tuple[str, ...], among: Bools, key_of: Callable[[str], str]
) -> Iterator[tuple[Column, int]]:
    """Each of these columns that varies within a patient's rows `among`, on those rows; and how many such patients.

    Levels with the same `key_of` count as one.
    """
    patients = doses.patients()
    for column in adam.columns_with_values(doses.table, names):
        if not column.has_levels:
            continue
        keys = [key_of(level) for level in column.levels]
        codes = {key: float(code) for code, key in enumerate(keys)}
        merged = replace(column, values=column.map_levels([codes[key] for key in keys]))
        rows = patients.disagreeing([merged], among & ~column.missing)
        if rows:
            yield column.take(np.array(rows)), len(np.unique(patients.of_row[rows]))
