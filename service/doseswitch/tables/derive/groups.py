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
    keys: Sequence[Column]
    of_row: Indices
    """Groups are numbered as they first appear."""

    @classmethod
    def by(cls, keys: Sequence[Column], rows: int) -> "Groups":
        keys, of_row = [key.as_levels() for key in keys], np.zeros(rows, dtype=np.intp)
        for place, key in enumerate(keys):
            own = _numbered(pa.array(key.values + 0.0, mask=key.missing))  # −0 is 0
            of_row = _numbered(pa.array(of_row * rows + own)) if place else own
        return cls(keys, of_row)

    @cached_property
    def size(self) -> int:
        return int(self.of_row.max(initial=-1)) + 1

    @cached_property
    def first_rows(self) -> Indices:
        return np.flatnonzero(np.diff(np.maximum.accumulate(self.of_row), prepend=-1))

    def key_columns(self) -> list[Column]:
        return [key.take(self.first_rows) for key in self.keys]

    def counts(self, rows: Bools) -> Indices:
        """For each group, how many of these rows it has."""
        return np.bincount(self.of_row[rows], minlength=self.size)

    def extreme(self, values: Floats, highest: bool) -> Floats:
        """For each group, and missing only if all its values are."""
        found = np.full(self.size, np.nan)
        with np.errstate(invalid="ignore"):
            (np.fmax if highest else np.fmin).at(found, self.of_row, values)
        return found

    def leaders(self, rows: Bools) -> Indices:
        """For each group, the earliest of these rows, or -1."""
        found = np.full(self.size, len(rows))
        np.minimum.at(found, self.of_row[rows], np.flatnonzero(rows))
        return np.where(found < len(rows), found, -1)

    def disagreeing(self, columns: Sequence[Column], among: Bools) -> list[int]:
        """Of these rows, all those of the groups where they differ in some column, group by group."""
        rows = np.flatnonzero(among & (self.counts(among) > 1)[self.of_row])
        own, split = self.of_row[rows], np.zeros(self.size, dtype=bool)
        leaders = np.searchsorted(rows, self.leaders(among))[own]
        for column in columns:
            values = column.take(rows).as_levels().values
            split[own[(values != values[leaders]) & ~(np.isnan(values) & np.isnan(values[leaders]))]] = True
        rows = rows[split[own]]
        return list(rows[np.argsort(self.of_row[rows], kind="stable")].tolist())


def group_rows(table: Table, by: Sequence[str], notes: list[str]) -> Groups:
    """As in SAS, R and SQL, a missing key is a key like any other, so that no row is lost."""
    keys = find_columns(table, by, "/by")
    for key in (key for key in keys if key.missing.any()):
        notes.append(f"{key.name} is missing in {these_rows(key.missing)}. They are grouped as if that were a level.")
    return Groups.by(keys, table.rows)


def these_rows(rows: Bools | list[int]) -> str:
    places = rows if isinstance(rows, list) else np.flatnonzero(rows).tolist()
    return f"{count(len(places), 'row')} ({row_numbers(places)} of this step)"


def _numbered(values: pa.Array) -> Indices:
    return np.asarray(pc.dictionary_encode(values, null_encoding="encode").indices, dtype=np.intp)
