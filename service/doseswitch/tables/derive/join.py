"""The `join` step: a many-to-one left join."""

from dataclasses import replace

import numpy as np

from doseswitch.arrays import Floats, Indices
from doseswitch.columns.column import Column
from doseswitch.columns.levels import code_of, fold
from doseswitch.columns.names import names_arm
from doseswitch.columns.table import Table
from doseswitch.errors import Problems, count, listing, refusal, row_numbers
from doseswitch.stats.rounding import unified
from doseswitch.tables.derive.departures import count_departures
from doseswitch.tables.derive.groups import differ
from doseswitch.tables.derive.pooling import units_clash
from doseswitch.tables.derive.request import Join, StepRecord
from doseswitch.tables.raw import check_size


def join_tables(left: Table, right: Table, step: Join, record: StepRecord) -> Table:
    """The rows of `left`, with the columns of `right` that it lacks. `record` is told of rows with no partner."""
    keys = _find_keys(left, right, step.on)
    partners = _match_rows(keys, left.rows)
    record.unmatched = int((partners < 0).sum())
    if record.unmatched and step.unmatched == "drop":
        matched = np.flatnonzero(partners >= 0)
        if not len(matched):
            raise refusal("invalid_request", "No row has a partner, so none would be left. Check `on`.", "/on")
        record.notes.append(f"Dropped {count(record.unmatched, 'row')} with no partner.")
        left = left.take(matched, left.columns)
        partners = partners[matched]
    elif record.unmatched:
        record.notes.append(
            f"No partner for {count(record.unmatched, 'row')}. They stay, with the new columns missing."
        )

    shared = left.partners_in(right)
    added = [name for name in right.columns if name not in shared.values()]
    check_size(left.rows, len(left.columns) + len(added))
    if any(map(names_arm, added)):
        # The right side says who is in which arm, so it lists the patients, and those with no partner are lost here.
        has_partner = np.bincount(partners[partners >= 0], minlength=right.rows) > 0
        record.departures = count_departures(right, has_partner, "no row in the outcome data")
    key_names = {left_key.name for left_key, _ in keys}
    pairs = [(left[name], right[shared[name]]) for name in shared if name not in key_names]
    _note_shared_columns(pairs, partners, record.notes)

    columns = list(left.columns.values())
    for name in added:
        # A row with no partner reads the NaN at position -1.
        values = np.append(right[name].values, np.nan)[partners]
        columns.append(replace(right[name], values=values))
    return Table.of(columns)


def partner_rows(left: Table, right: Table, on: list[str]) -> Indices:
    """For each row of `left`, the row of `right` that a join would give it, or -1."""
    return _match_rows(_find_keys(left, right, on), left.rows)


def _note_shared_columns(pairs: list[tuple[Column, Column]], partners: Indices, notes: list[str]) -> None:
    """Say of each column that both sides have whether they agree in the matched rows."""
    matched = np.flatnonzero(partners >= 0)
    equal = []
    for left, right in pairs:
        left_values, right_values = _comparable(left.take(matched), right.take(partners[matched]))
        differing = differ(left_values, right_values).sum()
        if differing:
            notes.append(f"{left.name} is on both sides, and differs in {count(differing, 'row')}. The left one stays.")
        else:
            equal.append(left.name)
    if equal:
        notes.append(f"On both sides, and the same in every matched row: {listing(equal, 100)}.")


def _find_keys(left: Table, right: Table, on: list[str]) -> list[tuple[Column, Column]]:
    """For each name in `on`, its column on the left and on the right."""
    problems = Problems()
    keys = []
    for place, name in enumerate(on):
        with problems.at(f"/on/{place}"):
            left_key = left[name]
            right_key = right.find(name)
            if right_key is None:
                detail = f"The dataset on the right has no column {left_key.name}. Compute it first."
                raise refusal("unknown_column", detail)
            keys.append((left_key, right_key))
    problems.raise_any()
    return keys


def _match_rows(keys: list[tuple[Column, Column]], left_rows: int) -> Indices:
    """For each row on the left, its partner on the right, or -1. A missing key matches nothing."""
    # Shape (left rows + right rows, keys). Rows with the same keys get one group, whichever side they are on.
    values = np.column_stack([np.concatenate(_comparable(left, right)) for left, right in keys])
    groups = np.zeros(len(values), dtype=np.intp)
    for key_values in values.T:
        _, codes = np.unique(key_values, return_inverse=True)
        _, groups = np.unique(groups * len(values) + codes, return_inverse=True)

    has_every_key = ~np.isnan(values[left_rows:]).any(axis=1)
    right_rows = np.flatnonzero(has_every_key)
    right_groups = groups[left_rows:][right_rows]
    group_sizes = np.bincount(right_groups, minlength=1)
    repeated = right_rows[group_sizes[right_groups] > 1].tolist()
    if repeated:
        raise refusal(
            "repeated_keys",
            f"On the right, {listing([left.name for left, _ in keys])} repeats in {count(len(repeated), 'row')} "
            f"({row_numbers(repeated)}). Filter that dataset to one row for each key, or add a column to `on`.",
            "/on",
        )
    right_row_of_group = np.full(len(values), -1)
    right_row_of_group[right_groups] = right_rows
    return right_row_of_group[groups[:left_rows]]


def _comparable(left: Column, right: Column) -> tuple[Floats, Floats]:
    """Both columns as numbers that are equal where the values are the same level."""
    both_have_labels = left.value_labels and right.value_labels
    if left.has_levels or right.has_levels or both_have_labels or units_clash(left, right):
        return _comparable_by_spelling(left, right)
    values = unified(np.concatenate([left.values, right.values]))
    return values[: len(left.values)], values[len(left.values) :]


def _comparable_by_spelling(left: Column, right: Column) -> tuple[Floats, Floats]:
    left_levels = left.present_levels()
    right_levels = right.present_levels()
    # 001 is 1, and case does not matter, unless that is all that tells two of a side's identifiers apart.
    loosenings = (code_of, fold) if "numeric" in (left.type, right.type) else (fold,)
    for loosen in loosenings:
        looser_left = [loosen(level) for level in left_levels]
        looser_right = [loosen(level) for level in right_levels]
        if len(set(looser_left)) == len(set(left_levels)) and len(set(looser_right)) == len(set(right_levels)):
            left_levels = looser_left
            right_levels = looser_right

    all_levels = dict.fromkeys([*left_levels, *right_levels])
    codes = {level: code for code, level in enumerate(all_levels)}
    left_codes = _code_of_each_row(left, [codes[level] for level in left_levels])
    right_codes = _code_of_each_row(right, [codes[level] for level in right_levels])
    return left_codes, right_codes


def _code_of_each_row(column: Column, codes: list[int]) -> Floats:
    """From a code for each of the column's distinct values to a code for each row. Missing stays missing."""
    # NaN sorts after every value, and so finds the NaN at the end.
    return np.array([*codes, np.nan])[np.searchsorted(column.distinct, column.values)]
