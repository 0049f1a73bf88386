"""The first or last row of each group."""

import numpy as np

from doseswitch.columns.table import Table
from doseswitch.errors import Problems, listing, refusal
from doseswitch.tables.derive.groups import group_rows, these_rows
from doseswitch.tables.derive.naming import find_columns
from doseswitch.tables.derive.ordering import at_end
from doseswitch.tables.derive.request import Pick


def pick(table: Table, step: Pick, notes: list[str]) -> Table:
    groups, order = group_rows(table, step.by, notes), find_columns(table, step.order, "/order")
    unplaced, problems = order[0].missing, Problems()
    # A group with no order at all still has its row, so that no patient is lost.
    alone = unplaced & (groups.counts(~unplaced) == 0)[groups.of_row]
    with problems.at("/order"):
        ends = at_end(groups, order, step.which == "last", ~unplaced | alone, notes)
    problems.raise_any()
    if rows := groups.disagreeing(list(table.columns.values()), ends):
        raise refusal(
            "repeated_keys",
            f"By {listing([column.name for column in order])}, {these_rows(rows)} tie for {step.which} in their group"
            f"{', or have no value to order them by' if any(own.missing[rows].any() for own in order) else ''}. "
            "Add a column to `order`, or filter them first.",
            "/order",
        )

    kept = np.zeros(table.rows, dtype=bool)
    kept[groups.leaders(ends)] = True
    for found, sentence in (
        (unplaced & ~alone, "Passed over {rows} where {name} is missing."),
        (alone & kept, "Kept {rows} where {name} is missing, since no row of the same group has one."),
        (ends & ~kept, "Dropped {rows} for being the same as the " + step.which + " row in every column."),
    ):
        if found.any():
            notes.append(sentence.format(rows=these_rows(found), name=order[0].name))
    return table.take(np.flatnonzero(kept), table.columns)
