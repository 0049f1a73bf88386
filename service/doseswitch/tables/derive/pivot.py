"""The `pivot` step: from long to wide."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from doseswitch.arrays import Indices
from doseswitch.columns.column import Column
from doseswitch.columns.levels import fold
from doseswitch.columns.names import names_patient
from doseswitch.columns.table import Table
from doseswitch.errors import listing, refusal, row_numbers
from doseswitch.tables.derive.groups import Groups, group_rows, these_rows
from doseswitch.tables.derive.naming import find_column, renamed
from doseswitch.tables.derive.request import Pivot
from doseswitch.tables.raw import check_size, clean_names


def pivot(table: Table, step: Pivot, notes: list[str]) -> Table:
    """A table with a row for each group of `by`, and a column for each level of `names`, filled from `values`."""
    groups = group_rows(table, step.by, notes)
    names = find_column(table, step.names, "/names")
    values = find_column(table, step.values, "/values")
    keys = [key.name for key in groups.keys]
    for column, pointer in ((names, "/names"), (values, "/values")):
        if column.name in keys:
            raise refusal("invalid_request", f"{column.name} is in `by` too. Take it out there.", pointer)

    levels = Groups.by([names], table.rows)
    (names,) = levels.keys  # in which numbers that differ only by rounding are one level
    first_rows = _first_row_of_each_level(levels, names)
    check_size(groups.size, len(keys) + len(first_rows))
    titles = _titles(names, first_rows, keys)
    if names.missing.any():
        notes.append(f"Dropped {these_rows(names.missing)} where {names.name} is missing.")

    rows = _filling_rows(Groups.by([*groups.keys, names], table.rows), names, values, notes)
    column_of_level = np.zeros(levels.size, dtype=np.intp)
    column_of_level[levels.of_row[first_rows]] = np.arange(len(titles))
    cells = np.full((len(titles), groups.size), np.nan)
    cells[column_of_level[levels.of_row[rows]], groups.of_row[rows]] = values.values[rows]

    left_out = [name for name in table.columns if name not in (*keys, names.name, values.name)]
    if left_out:
        notes.append(f"Left out, since they are not in `by`: {listing(left_out, 100)}.")
    template = renamed(values, values.name)
    columns = groups.key_columns()
    for title, column_values in zip(titles, cells, strict=True):
        columns.append(replace(template, name=title, values=column_values))
    return Table.of(columns)


def _first_row_of_each_level(levels: Groups, names: Column) -> Indices:
    """The first row of each level of `names`, in the order of the new columns."""
    first_rows = levels.first_rows[~names.missing[levels.first_rows]]
    if names.type == "text":
        # Words stand as they first appear, since the alphabet would put Week 12 before Week 2.
        return first_rows
    return first_rows[np.argsort(names.values[first_rows])]


def _titles(names: Column, first_rows: Indices, keys: Sequence[str]) -> list[str]:
    """The names of the new columns, from the first row of each level."""
    if not len(first_rows):
        raise refusal("invalid_request", f"{names.name} is missing in every row, so it names no column.", "/names")
    if names_patient(names.name) and names.may_identify:
        detail = f"{names.name} identifies patients, and a column's name is shown in messages. Put it in `by`."
        raise refusal("invalid_request", detail, "/names")
    titles = [clean_names([names.spell(value)], names.name)[0] for value in names.values[first_rows]]
    key_names = set(map(fold, keys))
    earlier_titles = set()
    for title, row in zip(titles, first_rows.tolist(), strict=True):
        if fold(title) in key_names or title in earlier_titles:
            raise refusal(
                "invalid_request",
                f"In {row_numbers([row])} of this step, {names.name} would give a column the name of another. "
                "Recode that level first.",
                "/names",
            )
        earlier_titles.add(title)
    return titles


def _filling_rows(cells: Groups, names: Column, values: Column, notes: list[str]) -> Indices:
    """The one row that fills each cell of the wide table, for the cells that have one. Two values are refused."""
    has_value = ~names.missing & ~values.missing
    keys = listing([key.name for key in cells.keys], 21)
    conflicting = cells.disagreeing([values], has_value)
    if conflicting:
        raise refusal(
            "repeated_keys",
            f"{values.name} has more than one value for the same {keys}, in {these_rows(conflicting)}. Add a column to "
            "`by`, or first filter, pick or summarise to one row for each.",
            "/by",
        )
    shared = cells.with_company(~names.missing)
    if shared.any():
        notes.append(
            f"{keys} repeat in {these_rows(shared)}, but never with two values of {values.name}. Each cell has the one."
        )
    rows = cells.earliest(has_value)
    return rows[rows >= 0]
