"""An expression's value in a step, with what the caller should hear about it."""

from collections.abc import Sequence

import numpy as np

from doseswitch.arrays import Bools, Floats
from doseswitch.columns.column import Column
from doseswitch.columns.table import Table
from doseswitch.errors import count, refusal, row_numbers
from doseswitch.formulas.expressions import evaluate
from doseswitch.formulas.near import near_levels_in
from doseswitch.formulas.syntax import Node, names_in
from doseswitch.tables.typing.suspects import suspects_in


def evaluate_checked(tree: Node, table: Table, notes: list[str]) -> Column:
    """An expression's value. It is refused where text among numbers would silently have made it missing."""
    column = evaluate(tree, table)
    for name in names_in(tree):
        refuse_strays(table[name], column.missing)
    notes += near_levels_in(tree, table)
    return column


def refuse_strays(column: Column, among: Bools | bool = True) -> None:
    """Refuse text among a column's numbers, in the rows `among`. Left alone, <5 would pass for a missing value."""
    rows = np.flatnonzero(among & column.strays).tolist()
    if rows:
        detail = f"{column.name} holds text in place of a number in {row_numbers(rows)} of this step. Recode it first."
        raise refusal("not_numeric", detail)


def note_gaps(name: str, column: Column, notes: list[str]) -> None:
    """Note in how many rows a new column is missing, and in how many it is infinite."""
    for rows, state in ((column.missing, "missing or undefined"), (np.isinf(column.values), "infinite")):
        if rows.any():
            notes.append(f"{name} is {state} in {count(rows.sum(), 'row')}.")


def suspect_rows(column: Column) -> Bools:
    """Which rows hold a value such as −99, which may be a code for missing. Shape (rows,)."""
    codes = suspects_in(column)
    return np.isin(column.numbers(), codes) if codes else np.zeros(len(column.values), dtype=bool)


def inherited_suspects(name: str, column: Column, inputs: list[Column], notes: list[str]) -> Sequence[float] | None:
    """The `suspects` of a column that was computed from `inputs`, with a note for each input that has some.

    A change from a baseline of −99 is no less suspect for being 122.
    """
    tainted = np.zeros(len(column.values), dtype=bool)
    for source in inputs:
        rows = suspect_rows(source) & ~column.missing
        if rows.any():
            tainted |= rows
            notes.append(
                f"In {count(rows.sum(), 'row')}, {name} comes from a {source.name} that may stand for missing."
            )
    if column.type != "numeric" or not tainted.any():
        return column.suspects
    return only_in(column.values, tainted)


def only_in(values: Floats, rows: Bools) -> list[float]:
    """The finite values of these rows that no other row has."""
    if not rows.any():
        return []
    exclusive = np.setdiff1d(values[rows], values[~rows])
    return list(exclusive[np.isfinite(exclusive)].tolist())
