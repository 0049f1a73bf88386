"""The `pick` step: the first or last row of each group."""

import numpy as np

from doseswitch.columns.table import Table
from doseswitch.errors import Problems, listing, refusal
from doseswitch.tables.derive.groups import group_rows, these_rows
from doseswitch.tables.derive.naming import find_columns
from doseswitch.tables.derive.ordering import at_end
from doseswitch.tables.derive.request import Pick


def pick(table: Table, step: Pick, notes: list[str]) -> Table:
    """Keep the first or last row of each group. Rows that tie for it are refused, unless they are the same."""
    groups = group_rows(table, step.by, notes)
    order = find_columns(table, step.order, "/order")
    unplaced = order[0].missing
    # A group with no order at all still has its row, so that no patient is lost.
    in_unordered_group = (groups.counts(~unplaced) == 0)[groups.of_row]
    problems = Problems()
    with problems.at("/order"):
        ends = at_end(groups, order, last=step.which == "last", among=~unplaced | in_unordered_group, notes=notes)
    problems.raise_any()

    tied = groups.disagreeing(list(table.columns.values()), ends)
    if tied:
        cause = f"tie for {step.which} in their group"
        if any(column.missing[tied].any() for column in order):
            cause += ", or have no value to order them by"
        raise refusal(
            "repeated_keys",
            f"By {listing([column.name for column in order])}, {these_rows(tied)} {cause}. "
            "Add a column to `order`, or filter them first.",
            "/order",
        )

    kept = np.zeros(table.rows, dtype=bool)
    kept[groups.earliest(ends)] = True
    name = order[0].name
    passed_over = unplaced & ~in_unordered_group
    if passed_over.any():
        notes.append(f"Passed over {these_rows(passed_over)} where {name} is missing.")
    kept_unplaced = kept & in_unordered_group
    if kept_unplaced.any():
        rows = these_rows(kept_unplaced)
        notes.append(f"Kept {rows} where {name} is missing, since no row of the same group has one.")
    duplicates = ends & ~kept
    if duplicates.any():
        notes.append(f"Dropped {these_rows(duplicates)} for being the same as the {step.which} row in every column.")
    return table.take(np.flatnonzero(kept), table.columns)
