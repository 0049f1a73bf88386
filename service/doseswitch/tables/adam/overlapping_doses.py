"""Refuse dose records that run side by side, so that a dose may be the sum of two."""

import numpy as np

from doseswitch.arrays import Bools, Floats
from doseswitch.columns import adam
from doseswitch.columns.column import Column
from doseswitch.columns.moments import read_moment
from doseswitch.columns.table import Table
from doseswitch.errors import count
from doseswitch.tables.adam.comparable_doses import incomparable
from doseswitch.tables.adam.recipe import Recipe
from doseswitch.tables.derive.groups import Groups


def check_no_overlap(doses: Recipe, dose: str, day: str) -> None:
    """Refuse records that run side by side, where adding them up would make, move or undo a switch."""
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

    hides_a_switch = ~(days >= switch_day) & (adds_up | _begins_within_another(doses, amounts))
    is_no_switch = (days == switch_day) & ~adds_up
    in_doubt = is_taken & (days > first_day) & (hides_a_switch | is_no_switch)
    if in_doubt.any():
        raise incomparable(
            f"The dose records of {count(len(np.unique(patients.of_row[in_doubt])), 'patient')} overlap, so one dose "
            "may be written as two records. Derive a dosing file with the daily dose, or choose the records with "
            "dose_filter."
        )


def _begins_within_another(doses: Recipe, amounts: Floats) -> Bools:
    """(rows,). The records that begin after one of the patient's doses began, and before it ended or was paused."""
    patient = doses.patients().of_row
    is_taken = amounts > 0
    is_pause = ~is_taken & ~_is_dummy(doses.table, is_taken)
    within = np.zeros(len(amounts), dtype=bool)
    for start_name in (*adam.DOSE_START_DAYS, *adam.DOSE_START_DATES):
        columns = adam.columns_with_values(doses.table, [start_name, start_name.replace("ST", "EN")])
        if len(columns) < 2:
            continue
        start, end = map(_whole_days, columns)
        rows = np.flatnonzero((is_taken | is_pause) & ~np.isnan(start))
        if not len(rows):
            continue
        rows = rows[np.lexsort((is_taken[rows], start[rows], patient[rows]))]
        # A stretch of records begins with each patient and each pause. Its days are moved past those of the stretch
        # before, so that one running maximum serves them all.
        stretch = np.cumsum(is_pause[rows] | (np.diff(patient[rows], prepend=-1) != 0))
        known = np.concatenate([start[rows], end[rows]])
        shift = stretch * (np.nanmax(known) - np.nanmin(known) + 1)
        starts = start[rows] + shift
        latest_end = np.fmax.accumulate(np.where(is_taken, end, np.nan)[rows] + shift)
        # One record often ends on the very day that the next begins.
        within[rows[1:]] |= (starts[:-1] < starts[1:]) & (starts[1:] < latest_end[:-1])
    return within


def _is_dummy(table: Table, is_taken: Bools) -> Bools:
    """(rows,). The records of a treatment that never has a dose, as the placebo of a double dummy."""
    is_dummy = np.zeros(table.rows, dtype=bool)
    for treatment in adam.columns_with_values(table, adam.TREATMENTS):
        is_dummy |= ~treatment.missing & ~np.isin(treatment.values, treatment.values[is_taken])
    return is_dummy


def _whole_days(column: Column) -> Floats:
    """(rows,). Study days or dates, without the time of day. NaN for a partial date, and for any other text."""
    if column.type == "text":
        return np.floor(column.map_levels([read_moment(level, "date") for level in column.levels]))
    return np.floor(column.numbers())
