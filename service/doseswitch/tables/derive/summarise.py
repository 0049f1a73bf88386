"""Expressions over groups of rows.

Each summary, innermost first, becomes a column that repeats its value on the group's rows. What is left is an
ordinary expression.
"""

from collections import ChainMap
from dataclasses import replace

import numpy as np

from doseswitch.columns.column import Column
from doseswitch.columns.table import Table
from doseswitch.errors import Problems, key_pointer
from doseswitch.formulas.arguments import truth
from doseswitch.formulas.expressions import reads_other_rows, resolve_names
from doseswitch.formulas.syntax import Call, Constant, Name, Node, invalid, names_in, parse
from doseswitch.tables.derive.computed import evaluate_checked, inherited_suspects, note_gaps
from doseswitch.tables.derive.groups import Groups, group_rows, these_rows
from doseswitch.tables.derive.naming import ColumnNames
from doseswitch.tables.derive.request import Summarise
from doseswitch.tables.derive.summaries import SUMMARIES, blanks_in_sum, summary
from doseswitch.tables.raw import check_size


def summarise(table: Table, step: Summarise, notes: list[str]) -> Table:
    """Run a `summarise` step: a row for each group, or with `keep_rows` the same rows with more columns."""
    groups = group_rows(table, step.by, notes)
    if step.keep_rows:
        columns = dict(table.columns)
        added = [name for name in step.columns if not table.find(name)]
        check_size(table.rows, len(columns) + len(added))
    else:
        columns = {key.name: key for key in groups.key_columns()}
        check_size(groups.size, len(columns) + len(step.columns))

    # Every expression is parsed before any is computed, so that a mistake is refused quickly.
    problems = Problems()
    names = ColumnNames(key.name for key in groups.keys)
    parsed = []
    for wanted, text in step.columns.items():
        pointer = key_pointer("/columns", wanted)
        with problems.at(pointer):
            parsed.append((pointer, names.claim(wanted), _parse(text, table)))
    problems.raise_any()

    for pointer, name, tree in parsed:
        replaced = table.find(name) if step.keep_rows else None
        if replaced:
            name = replaced.name
            notes.append(f"Replaced the column {name}.")
        with problems.at(pointer):
            columns[name] = _GroupedExpression(table, groups, notes).column(name, tree, step.keep_rows)
    problems.raise_any()
    notes[:] = dict.fromkeys(notes)  # expressions that share a summary repeat its notes
    return Table.of(list(columns.values()))


def _parse(text: str, table: Table) -> Node:
    tree = resolve_names(parse(text), table, also=SUMMARIES)
    if reads_other_rows(tree):
        raise invalid(
            "center(), scale() and cut() without its breaks would look at the whole table, not the group. Write "
            "x - mean(x), or use a `compute` step."
        )
    return tree


class _GroupedExpression:
    """Computes one expression. Each summary that it needs is added to the table as a column."""

    def __init__(self, table: Table, groups: Groups, notes: list[str]) -> None:
        self._groups = groups
        self._notes = notes
        self._summaries: dict[str, Column] = {}
        self._sums: list[tuple[Call, Column]] = []
        self._table = Table(ChainMap(self._summaries, dict(table.columns)), table.rows)

    def column(self, name: str, tree: Node, keep_rows: bool) -> Column:
        """The expression's value, for each row if `keep_rows` and otherwise for each group."""
        tree = self._replace_summaries(tree)
        if not keep_rows:
            self._refuse_varying(tree)
        column = self._evaluate(name, tree)
        for call, terms in self._sums:
            self._notes += blanks_in_sum(call, terms, self._groups, used=~column.missing)
        column = column if keep_rows else column.take(self._groups.first_rows)
        note_gaps(name, column, self._notes)
        return column

    def _evaluate(self, name: str, tree: Node) -> Column:
        column = evaluate_checked(tree, self._table, self._notes)
        inputs = [self._table[input_name] for input_name in names_in(tree)]
        suspects = inherited_suspects(name, column, inputs, self._notes)
        return replace(column, name=name, suspects=suspects)

    def _replace_summaries(self, node: Node) -> Node:
        """The expression with the name of a new column in the place of each summary."""
        if not isinstance(node, Call):
            return node
        if node.function in SUMMARIES:
            return Name(self._add_summary(_positional(node)))
        arguments = [self._replace_summaries(argument) for argument in node.arguments]
        keywords = [(keyword, self._replace_summaries(value)) for keyword, value in node.keywords]
        return Call(node.function, tuple(arguments), tuple(keywords))

    def _add_summary(self, call: Call) -> str:
        """Compute a summary, unless that was done before, and return the name of its column."""
        arguments = [self._replace_summaries(argument) for argument in call.arguments]
        name = str(call)
        while name in self._table.columns and name not in self._summaries:
            name += "'"  # the data has a column of that very name
        if name in self._summaries:
            return name

        inputs = []
        for as_written, tree in zip(call.arguments, arguments, strict=True):
            inputs.append(self._table[tree.name] if isinstance(tree, Name) else self._evaluate(str(as_written), tree))
        column, *order = inputs
        by_group = summary(call, column, order, self._groups, self._notes)
        if call.function == "sum":
            self._sums.append((call, column))
        self._summaries[name] = replace(by_group.take(self._groups.of_row), name=name)
        return name

    def _refuse_varying(self, tree: Node) -> None:
        """Refuse a column that stands outside every summary, and has more than one value in a group."""
        all_rows = np.ones(self._table.rows, dtype=bool)
        for name in names_in(tree):
            if name in self._summaries:
                continue
            rows = self._groups.disagreeing([self._table[name]], all_rows)
            if rows:
                raise invalid(
                    f"{name} varies within a group, in {these_rows(rows)}. Put it inside a summary, such as "
                    f"max({Name(name)}), or set keep_rows."
                )


def _positional(call: Call) -> Call:
    """The summary with its value and then its orders, by position alone."""
    name = call.function
    arguments = list(call.arguments)
    keywords = dict(call.keywords)
    is_ordered = name in ("first", "last")
    if not truth(keywords.pop("na.rm", Constant(True)), "na.rm"):
        raise invalid(f"{name}() always skips missing values. To find them, write any(is.na(x)).")
    if is_ordered and len(arguments) == len(keywords) == 1 and keywords.keys() <= {"order", "order_by"}:
        _, order = keywords.popitem()
        arguments.append(order)
    if keywords:
        raise invalid(f"{name}() has no argument {next(iter(keywords))}. Give its arguments by position.")
    if is_ordered:
        orders = _without_c(arguments[1:])
        if not orders:
            raise invalid(f"{name}() needs a value and an order, as in {name}(EXDOSE, EXSTDY).")
        return Call(name, (arguments[0], *orders))
    if name == "count" and not arguments:
        return Call(name, (Constant(1.0),))
    if len(arguments) != 1:
        across = f" For the {name} of several values, write p{name}()." if name in ("min", "max") else ""
        raise invalid(f"{name}() takes one column or expression.{across}")
    return Call(name, tuple(arguments))


def _without_c(arguments: list[Node]) -> list[Node]:
    """The arguments, with the members of each c(...) in its place."""
    members: list[Node] = []
    for argument in arguments:
        if isinstance(argument, Call) and argument.function == "c":
            members += argument.arguments
        else:
            members.append(argument)
    return members
