"""Rows in groups. They are found by hashing, so that the work is in proportion to the rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from doseswitch.arrays import Bools, Floats, Indices
from doseswitch.columns.column import Column
from doseswitch.columns.table import Table
from doseswitch.errors import count, row_numbers
from doseswitch.tables.derive.naming import find_columns


@dataclass(frozen=True)
class Groups:
    """A table's rows, grouped by the values of some columns.

    A mask of rows has shape (rows,), and a result "for each group" has shape (size,).
    """

    keys: Sequence[Column]
    of_row: Indices
    """Each row's group, shape (rows,). Groups are numbered as they first appear."""

    @classmethod
    def by(cls, keys: Sequence[Column], rows: int) -> "Groups":
        """A group for each combination of the keys' values. With no keys, all rows are one group."""
        keys = [key.as_levels() for key in keys]
        of_row = np.zeros(rows, dtype=np.intp)
        for place, key in enumerate(keys):
            # Adding zero turns −0 into 0.
            level_of_row = _numbered(pa.array(key.values + 0.0, mask=key.missing))
            # There are no more levels than rows, so each pair of a group and a level gets a different number.
            of_row = _numbered(pa.array(of_row * rows + level_of_row)) if place else level_of_row
        return cls(keys, of_row)

    @cached_property
    def size(self) -> int:
        """The number of groups."""
        return int(self.of_row.max(initial=-1)) + 1

    @cached_property
    def first_rows(self) -> Indices:
        """For each group, its first row."""
        highest_so_far = np.maximum.accumulate(self.of_row)
        return np.flatnonzero(np.diff(highest_so_far, prepend=-1))

    def key_columns(self) -> list[Column]:
        """The keys, with one row for each group."""
        return [key.take(self.first_rows) for key in self.keys]

    def counts(self, rows: Bools) -> Indices:
        """For each group, how many of these rows it has."""
        return np.bincount(self.of_row[rows], minlength=self.size)

    def with_company(self, rows: Bools) -> Bools:
        """Which of these rows share their group with another of them."""
        has_several = self.counts(rows) > 1
        return rows & has_several[self.of_row]

    def extreme(self, values: Floats, highest: bool) -> Floats:
        """For each group, the highest or lowest of its rows' values. It is NaN only if they all are."""
        found = np.full(self.size, np.nan)
        better_of = np.fmax if highest else np.fmin
        with np.errstate(invalid="ignore"):
            better_of.at(found, self.of_row, values)
        return found

    def earliest(self, rows: Bools) -> Indices:
        """For each group, the earliest of these rows, or -1 if it has none."""
        past_the_end = len(rows)
        found = np.full(self.size, past_the_end)
        np.minimum.at(found, self.of_row[rows], np.flatnonzero(rows))
        return np.where(found < past_the_end, found, -1)

    def disagreeing(self, columns: Sequence[Column], among: Bools) -> list[int]:
        """The rows `among`, group by group, of those groups in which such rows differ in one of the columns."""
        rows = np.flatnonzero(self.with_company(among))
        groups = self.of_row[rows]
        # Each row is compared with the earliest of its group. This is that row's place in `rows`.
        reference = np.searchsorted(rows, self.earliest(among))[groups]
        is_split = np.zeros(self.size, dtype=bool)
        for column in columns:
            values = column.take(rows).as_levels().values
            is_split[groups[differ(values, values[reference])]] = True
        rows = rows[is_split[groups]]
        by_group = np.argsort(self.of_row[rows], kind="stable")
        return list(rows[by_group].tolist())


def differ(first: Floats, second: Floats) -> Bools:
    """Where two arrays of one shape differ. Two missing values are the same."""
    both_missing = np.isnan(first) & np.isnan(second)
    return np.asarray((first != second) & ~both_missing)


def group_rows(table: Table, by: Sequence[str], notes: list[str]) -> Groups:
    """The groups of a step's `by`. As in SAS, R and SQL, a missing key is a key like any other, so no row is lost."""
    keys = find_columns(table, by, "/by")
    for key in keys:
        if key.missing.any():
            rows = these_rows(key.missing)
            notes.append(f"{key.name} is missing in {rows}. They are grouped as if that were a level.")
    return Groups.by(keys, table.rows)


def these_rows(rows: Bools | list[int]) -> str:
    """Rows for a message, as in "2 rows (rows 3, 8 of this step)". They are a mask, or positions from 0."""
    places = rows if isinstance(rows, list) else np.flatnonzero(rows).tolist()
    return f"{count(len(places), 'row')} ({row_numbers(places)} of this step)"


def _numbered(values: pa.Array) -> Indices:
    """Number the different values from 0, as they first appear. Null is a value too."""
    return np.asarray(pc.dictionary_encode(values, null_encoding="encode").indices, dtype=np.intp)
