"""A many-to-one left join."""

from dataclasses import replace

import numpy as np

from doseswitch.arrays import Floats, Indices
from doseswitch.columns.column import Column
from doseswitch.columns.levels import code_of, fold
from doseswitch.columns.table import Table
from doseswitch.columns.units import unit_key
from doseswitch.errors import Problems, count, listing, refusal, row_numbers
from doseswitch.stats.rounding import unified
from doseswitch.tables.derive.request import StepRecord
from doseswitch.tables.raw import check_size


def join_tables(left: Table, right: Table, on: list[str], record: StepRecord) -> Table:
    keys = _find_keys(left, right, on)
    partner = _match_rows(keys, left.rows)
    record.unmatched = int((partner < 0).sum())
    if record.unmatched:
        record.notes.append(
            f"No partner for {count(record.unmatched, 'row')}. They stay, with the new columns missing."
        )

    shared, matched = left.partners_in(right), np.flatnonzero(partner >= 0)
    added = [name for name in right.columns if name not in shared.values()]
    check_size(left.rows, len(left.columns) + len(added))
    equal, key_names = [], {own.name for own, _ in keys}
    for name in (name for name in shared if name not in key_names):
        own, other = _comparable(left[name].take(matched), right[shared[name]].take(partner[matched]))
        if differing := (~((own == other) | (np.isnan(own) & np.isnan(other)))).sum():
            record.notes.append(
                f"{name} is on both sides, and differs in {count(differing, 'row')}. The left one stays."
            )
        else:
            equal.append(name)
    if equal:
        record.notes.append(f"On both sides, and the same in every matched row: {listing(equal, 100)}.")
    joined = (replace(right[name], values=np.append(right[name].values, np.nan)[partner]) for name in added)
    return Table.of([*left.columns.values(), *joined])


def _find_keys(left: Table, right: Table, on: list[str]) -> list[tuple[Column, Column]]:
    problems, keys = Problems(), []
    for place, name in enumerate(on):
        with problems.at(f"/on/{place}"):
            own, other = left[name], right.find(name)
            if other is None:
                raise refusal("unknown_column", f"The dataset on the right has no column {own.name}. Compute it first.")
            keys.append((own, other))
    problems.raise_any()
    return keys


def _match_rows(keys: list[tuple[Column, Column]], left_rows: int) -> Indices:
    """For each row on the left, its partner on the right, or -1. A missing key matches nothing."""
    values = np.column_stack([np.concatenate(_comparable(own, other)) for own, other in keys])
    groups = np.zeros(len(values), dtype=np.intp)
    for column in values.T:
        codes = np.unique(column, return_inverse=True)[1]
        groups = np.unique(groups * len(values) + codes, return_inverse=True)[1]
    candidates = np.flatnonzero(~np.isnan(values[left_rows:]).any(axis=1))
    right_groups = groups[left_rows:][candidates]
    if rows := candidates[np.bincount(right_groups, minlength=1)[right_groups] > 1].tolist():
        raise refusal(
            "repeated_keys",
            f"On the right, {listing([own.name for own, _ in keys])} repeats in {count(len(rows), 'row')} "
            f"({row_numbers(rows)}). Filter that dataset to one row for each key, or add a column to `on`.",
            "/on",
        )
    partner = np.full(len(values), -1)
    partner[right_groups] = candidates
    return partner[groups[:left_rows]]


def _comparable(own: Column, other: Column) -> tuple[Floats, Floats]:
    """Both columns as numbers that are equal where the values are the same level."""
    in_two_units = len({unit_key(column.unit) for column in (own, other) if column.unit}) > 1
    if not (own.has_levels or other.has_levels or (own.value_labels and other.value_labels) or in_two_units):
        values = unified(np.concatenate([own.values, other.values]))
        return values[: len(own.values)], values[len(own.values) :]
    levels = [column.present_levels() for column in (own, other)]
    # 001 is 1, and case does not matter, unless that is all that tells two of a side's identifiers apart.
    for loosened in (code_of, fold) if "numeric" in (own.type, other.type) else (fold,):
        looser = [[loosened(level) for level in side] for side in levels]
        if all(len(set(new)) == len(set(old)) for new, old in zip(looser, levels, strict=True)):
            levels = looser
    codes = {level: code for code, level in enumerate(dict.fromkeys([*levels[0], *levels[1]]))}
    first, second = (
        np.array([*(codes[level] for level in side), np.nan])[np.searchsorted(column.distinct, column.values)]
        for column, side in zip((own, other), levels, strict=True)
    )
    return first, second
