"""Which of a group's rows come first or last."""

from collections.abc import Sequence

import numpy as np

from doseswitch.arrays import Bools, Floats
from doseswitch.columns.column import Column
from doseswitch.errors import refusal
from doseswitch.tables.derive.computed import refuse_strays, suspect_rows
from doseswitch.tables.derive.groups import Groups, these_rows


def ranks(column: Column, among: Bools, notes: list[str]) -> Floats:
    """Numbers that rise as the column does, shape (rows,). A word in one of the rows `among` is refused."""
    if column.type != "text":
        refuse_strays(column, among)
        return column.as_levels().numbers()
    column.refuse_partial_dates()
    if (column.as_measurement().strays & among).any():
        raise refusal(
            "not_numeric",
            f"{column.name} is text, which has no order: by the alphabet, Week 12 would come before Week 2. Use a "
            "number or a date, such as AVISITN or ADT; or convert it first, with a recode or as.Date().",
        )
    notes.append(f"{column.name} is text that holds numbers, and is put in order as numbers.")
    return column.as_measurement().numbers()


def at_end(groups: Groups, order: Sequence[Column], last: bool, among: Bools, notes: list[str]) -> Bools:
    """Which of the rows `among` come first in their group, or last. More than one in a group is a tie.

    Each column of `order` settles the ties of those before it. The masks have shape (rows,).
    """
    for place, column in enumerate(order):
        values = np.where(among, ranks(column, among, notes), np.nan)
        contested = groups.with_company(among)
        doubtful = contested & suspect_rows(column)
        if doubtful.any():
            notes.append(f"{column.name} may stand for missing in {these_rows(doubtful)}, but orders them as it is.")
        unknown = contested & column.missing
        if place > 0 and unknown.any():
            notes.append(f"{column.name} is missing in {these_rows(unknown)}, and so settles none of their ties.")
        is_extreme = values == groups.extreme(values, highest=last)[groups.of_row]
        # A row with no value is not known to be beaten, so it stays in the running.
        among = among & (is_extreme | column.missing)
    return among
