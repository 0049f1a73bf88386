"""The `filter` and `compute` steps, which work out an expression in each row."""

from dataclasses import replace

import numpy as np

from doseswitch.columns.column import Column
from doseswitch.columns.table import Table
from doseswitch.errors import count, listing, quoted, refusal
from doseswitch.formulas.expressions import resolve_names
from doseswitch.formulas.syntax import Call, Name, Node, invalid, names_in, parse, walk
from doseswitch.tables.derive.computed import evaluate_checked, inherited_suspects, note_gaps
from doseswitch.tables.derive.departures import count_departures
from doseswitch.tables.derive.request import Compute, StepRecord
from doseswitch.tables.derive.summaries import SUMMARIES
from doseswitch.tables.derive.wording import failing_in_words
from doseswitch.tables.raw import clean_names


def filter_rows(table: Table, text: str, record: StepRecord) -> Table:
    """The rows in which a condition is true. `record` is told of those where a missing value leaves it open."""
    tree = _parse(text, table)
    condition = evaluate_checked(tree, table, record.notes)
    if condition.type != "logical":
        raise invalid(f"{quoted(text)} is not a condition. Compare it with a value, as in EFFFL == 'Y'.")
    record.dropped_for_missing = int(condition.missing.sum())
    if record.dropped_for_missing:
        record.notes.append(_describe_open_rows(tree, table, condition))

    kept = np.flatnonzero(condition.values == 1)
    if not len(kept):
        sentences = [f"The filter keeps none of the {count(table.rows, 'row')}."]
        if (condition.values == 0).any():
            sentences.append("Loosen it.")
        raise refusal("invalid_request", " ".join(sentences + record.notes))
    deciding = [table[name] for name in names_in(tree)]
    record.departures = count_departures(table, condition.values == 1, failing_in_words(tree, table), deciding)
    return table.take(kept, table.columns)


def compute(table: Table, step: Compute, notes: list[str]) -> Table:
    """The table with an expression's value as a new column, or in place of the one with that name."""
    tree = _parse(step.expression, table)
    column = evaluate_checked(tree, table, notes)
    name = clean_names([step.column], "The step")[0]
    replaced = table.find(name)
    if replaced:
        name = replaced.name
        notes.append(f"Replaced the column {name}.")
    if isinstance(tree, Call) and tree.function == "cut" and column.type == "text":
        column = replace(column, level_order=list(column.levels))  # storage sorts the levels by the alphabet
    note_gaps(name, column, notes)
    inputs = [table[input_name] for input_name in names_in(tree)]
    suspects = inherited_suspects(name, column, inputs, notes)
    return table.with_column(replace(column, name=name, label=None, suspects=suspects))


def _parse(text: str, table: Table) -> Node:
    """An expression with the exact names of its columns. A summary is refused, since there are no groups here."""
    tree = parse(text)
    for node in walk(tree):
        if isinstance(node, Call) and node.function in SUMMARIES:
            name = node.function
            detail = f"{name}() cannot be used here. Make it a column first, by `summarise` with keep_rows."
            if name in ("min", "max"):
                detail += f" For the {name} of several columns in one row, write p{name}()."
            raise invalid(detail)
    return resolve_names(tree, table)


def _describe_open_rows(tree: Node, table: Table, condition: Column) -> str:
    """The note on the rows that a filter drops because its condition is missing there."""
    blank_columns = [name for name in names_in(tree) if (table[name].missing & condition.missing).any()]
    cause = f": {listing(blank_columns)} is blank there" if blank_columns else ""
    example = Name(blank_columns[0]) if blank_columns else "COLUMN"
    return (
        f"Dropped {count(condition.missing.sum(), 'row')} where a missing value leaves the condition open{cause}. "
        f"To keep such rows, add: or is_missing({example})."
    )
