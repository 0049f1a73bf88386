"""From the dose records to one row for each patient: the day of their switch, and what else their doses did."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from doseswitch.arrays import Bools
from doseswitch.columns import adam
from doseswitch.columns.adam import SWITCH_DAY
from doseswitch.columns.column import Column
from doseswitch.columns.levels import fold
from doseswitch.errors import count, quoted, refusal
from doseswitch.tables.adam.recipe import Recipe, first_known, name_of
from doseswitch.tables.adam.study_days import DAY_ONE
from doseswitch.tables.derive.computed import suspect_rows
from doseswitch.tables.derive.groups import Groups

NO_DOSE = "NODOSE"
UNDATED = "UNDATED"
STEPPED_DOWN = "STEPDOWN"
STEPPED_BACK = "STEPBACK"

_DOSE = "DOSEAMT"
# In a treatment's name, these tell its strengths apart, and not two drugs.
_STRENGTH = re.compile(r"[\d.,]+\s*(?:[mµun]?g|mcg|iu|u|ml)?\b|\b(?:low|high|mid|medium|dose|mg)\b|[\W_]")


def choose_dose_records(doses: Recipe, condition: str | None) -> str:
    """Apply the caller's condition, check that the doses can be compared, and return the name of the dose's column."""
    if condition is not None:
        record = doses.keep_rows(condition, "/dose_filter")
        doses.notes.append(f"The dose filter left out {count(record.rows_before - record.rows_after, 'record')}.")
        doses.notes += [f"The dose filter: {note}" for note in record.notes]

    names = []
    for file in doses.files.with_role("doses"):
        present = [column for column in map(file.table.find, adam.DOSE_COLUMNS) if column]
        with_values = [column for column in present if not column.missing.all()]
        names.append(name_of(doses.table[(with_values or present)[0].name]))
    names = list(dict.fromkeys(names))
    if len(names) > 1:
        doses.compute(_DOSE, first_known(names))
    dose = doses.table[_DOSE if len(names) > 1 else names[0]]
    _check_amounts(doses, dose)
    _check_comparable(doses, dose.numbers() > 0, is_chosen=condition is not None)
    return name_of(dose)


def summarise_doses(doses: Recipe, dose: str, day: str) -> None:
    """Reduce the records to a row for each patient. `dose` and `day` name the columns of the amount and its start.

    The first dose is the first that is above 0, so a run-in, an interruption or a blank is never a change of dose.
    """
    taken = f"ifelse({dose} > 0, {dose}, NA)"
    first_day = f"min(ifelse({dose} > 0, {day}, NA))"
    first_dose = f"min(ifelse({dose} > 0 and {day} == {first_day}, {dose}, NA))"
    top_day = f"min(ifelse({dose} == max({dose}), {day}, NA))"
    doses.summarise({"FIRSTDY": first_day, "FIRSTDOS": first_dose, "TOPDY": top_day}, keep_rows=True)

    # A record with no day may be the switch. If it is lower, it may be the first dose, unless that was on day 1.
    undated_change = f"is.na(FIRSTDY) or {dose} > FIRSTDOS or ({dose} < FIRSTDOS and FIRSTDY > 1)"
    two_first_doses = f"{day} == FIRSTDY and {dose} > FIRSTDOS"
    doses.compute("UNPLACED", f"{dose} > 0 and ifelse(is.na({day}), {undated_change}, {two_first_doses})")

    switch_day = f"min(ifelse({dose} > FIRSTDOS, {day}, NA))"
    fell_from_top = f"{dose} > FIRSTDOS and {dose} < max({dose}) and {day} > TOPDY"
    columns = {
        SWITCH_DAY: switch_day,
        NO_DOSE: f"sum({dose} >= 0) == 0",
        UNDATED: f"sum(UNPLACED) > 0 and max({taken}) > min({taken})",
        STEPPED_DOWN: f"sum({dose} > 0 and ({dose} < FIRSTDOS or ({fell_from_top}))) > 0",
        STEPPED_BACK: f"sum({dose} > 0 and {dose} <= FIRSTDOS and {day} > {switch_day}) > 0",
    }
    if doses.table.find(DAY_ONE):
        columns[DAY_ONE] = f"min({DAY_ONE})"
    doses.summarise(columns)
    if (doses.table[UNDATED].values == 1).any():
        doses.compute(SWITCH_DAY, f"ifelse({UNDATED}, NA, {SWITCH_DAY})")


def _check_amounts(doses: Recipe, dose: Column) -> None:
    if dose.type == "text" or dose.strays.any():
        detail = f"{dose.name} holds text in place of a dose. Recode it, or upload the file with the option `missing`."
        raise refusal("not_numeric", detail, "/datasets")
    blanks = int(dose.missing.sum())
    if blanks:
        doses.notes.append(
            f"{dose.name} is blank in {count(blanks, 'dose record')}. Such a record is no change of dose."
        )
    coded = suspect_rows(dose)
    if coded.any():
        doses.notes.append(
            f"In {count(coded.sum(), 'dose record')}, {dose.name} may be a code for a missing value, and was taken as "
            "a number. If it is a code, upload the file again with the option `missing`."
        )


def _check_comparable(doses: Recipe, is_taken: Bools, *, is_chosen: bool) -> None:
    """Refuse a patient whose doses are of two drugs or in two units. `is_chosen` says that a filter chose the drug."""
    drugs = _varying(doses, ("EXTRT", "ECTRT"), is_taken, lambda name: _STRENGTH.sub("", fold(name)))
    if drugs and not is_chosen:
        column, patients = drugs
        example = f"{name_of(column)} == {quoted(column.present_levels()[0])}"
        raise refusal(
            "invalid_request",
            f"{column.name} names more than one treatment for {count(patients, 'patient')}, so their doses cannot be "
            f"compared. It holds {column.describe_levels()}. Choose the study drug with dose_filter, as in {example}.",
            "/dose_filter",
        )
    units = _varying(doses, ("EXDOSU", "ECDOSU", "DOSEU"), is_taken, adam.measure_key)
    if units:
        column, patients = units
        raise refusal(
            "invalid_request",
            f"{column.name} changes within {count(patients, 'patient')}, among {column.describe_levels()}. Convert the "
            "doses to one unit with a derive step, and give that dataset in place of the file.",
            "/datasets",
        )
    frequencies = _varying(doses, ("EXDOSFRQ", "ECDOSFRQ"), is_taken, fold)
    if frequencies:
        column, patients = frequencies
        doses.notes.append(
            f"{column.name} changes within {count(patients, 'patient')}, but only the amount was compared. If a more "
            "frequent dose is a switch, first derive a dosing file with the daily dose."
        )


def _varying(
    doses: Recipe, names: tuple[str, ...], among: Bools, key_of: Callable[[str], str]
) -> tuple[Column, int] | None:
    """The first of these columns that varies within a patient's rows `among`, and the number of such patients.

    Levels with the same `key_of` count as one.
    """
    table = doses.table
    patients = Groups.by([table[key] for key in doses.files.keys], table.rows)
    for column in adam.columns_with_values(table, names):
        if not column.has_levels:
            continue
        keys = [key_of(level) for level in column.levels]
        codes = {key: float(code) for code, key in enumerate(keys)}
        merged = replace(column, values=column.map_levels([codes[key] for key in keys]))
        rows = patients.disagreeing([merged], among & ~column.missing)
        if rows:
            return column.take(np.array(rows)), len(np.unique(patients.of_row[rows]))
    return None
