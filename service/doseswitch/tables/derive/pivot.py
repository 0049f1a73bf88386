"""From long to wide."""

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
    groups = group_rows(table, step.by, notes)
    names, values = find_column(table, step.names, "/names"), find_column(table, step.values, "/values")
    keys = [key.name for key in groups.keys]
    for column, pointer in ((names, "/names"), (values, "/values")):
        if column.name in keys:
            raise refusal("invalid_request", f"{column.name} is in `by` too. Take it out there.", pointer)

    levels = Groups.by([names], table.rows)
    names = levels.keys[0]
    # Words stand as they first appear, since the alphabet would put Week 12 before Week 2.
    heads = levels.first_rows[~names.missing[levels.first_rows]]
    heads = heads if names.type == "text" else heads[np.argsort(names.values[heads])]
    check_size(groups.size, len(keys) + len(heads))
    titles = _titles(names, heads, keys)
    if names.missing.any():
        notes.append(f"Dropped {these_rows(names.missing)} where {names.name} is missing.")

    rows = _filling_rows(Groups.by([*groups.keys, names], table.rows), names, values, notes)
    place_of_level = np.zeros(levels.size, dtype=np.intp)
    place_of_level[levels.of_row[heads]] = np.arange(len(heads))
    cells = np.full((len(heads), groups.size), np.nan)
    cells[place_of_level[levels.of_row[rows]], groups.of_row[rows]] = values.values[rows]
    if left_out := [name for name in table.columns if name not in (*keys, names.name, values.name)]:
        notes.append(f"Left out, since they are not in `by`: {listing(left_out, 100)}.")
    like = renamed(values, values.name)
    made = (replace(like, name=title, values=own) for title, own in zip(titles, cells, strict=True))
    return Table.of([*groups.key_columns(), *made])


def _titles(names: Column, heads: Indices, keys: Sequence[str]) -> list[str]:
    """`heads` holds the first row of each level."""
    if not len(heads):
        raise refusal("invalid_request", f"{names.name} is missing in every row, so it names no column.", "/names")
    if names_patient(names.name) and names.may_identify:
        detail = f"{names.name} identifies patients, and a column's name is shown in messages. Put it in `by`."
        raise refusal("invalid_request", detail, "/names")
    titles = [clean_names([names.spell(value)], names.name)[0] for value in names.values[heads]]
    taken, first_rows = set(map(fold, keys)), dict[str, int]()
    for title, row in zip(titles, heads.tolist(), strict=True):
        if fold(title) in taken or first_rows.setdefault(title, row) != row:
            raise refusal(
                "invalid_request",
                f"In {row_numbers([row])} of this step, {names.name} would give a column the name of another. "
                "Recode that level first.",
                "/names",
            )
    return titles


def _filling_rows(cells: Groups, names: Column, values: Column, notes: list[str]) -> Indices:
    """The one row that fills each cell, where there is one."""
    filled, keys = ~names.missing & ~values.missing, listing([key.name for key in cells.keys], 21)
    if rows := cells.disagreeing([values], filled):
        raise refusal(
            "repeated_keys",
            f"{values.name} has more than one value for the same {keys}, in {these_rows(rows)}. Add a column to "
            "`by`, or first filter, pick or summarise to one row for each.",
            "/by",
        )
    if (shared := ~names.missing & (cells.counts(~names.missing) > 1)[cells.of_row]).any():
        notes.append(
            f"{keys} repeat in {these_rows(shared)}, but never with two values of {values.name}. Each cell has the one."
        )
    leaders = cells.leaders(filled)
    return leaders[leaders >= 0]
