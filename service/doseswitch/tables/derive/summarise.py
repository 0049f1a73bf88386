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
    groups = group_rows(table, step.by, notes)
    kept = dict(table.columns) if step.keep_rows else {key.name: key for key in groups.key_columns()}
    added = [name for name in step.columns if not (step.keep_rows and table.find(name))]
    check_size(table.rows if step.keep_rows else groups.size, len(kept) + len(added))

    problems, names, trees = Problems(), ColumnNames(key.name for key in groups.keys), []
    for wanted, text in step.columns.items():
        with problems.at(pointer := key_pointer("/columns", wanted)):
            trees.append((pointer, names.claim(wanted), _read(text, table)))
    problems.raise_any()
    for pointer, name, tree in trees:
        if step.keep_rows and (replaced := table.find(name)):
            name = replaced.name
            notes.append(f"Replaced the column {name}.")
        with problems.at(pointer):
            kept[name] = _Scope(table, groups, notes).column(name, tree, step.keep_rows)
    problems.raise_any()
    notes[:] = dict.fromkeys(notes)
    return Table.of(list(kept.values()))


def _read(text: str, table: Table) -> Node:
    tree = resolve_names(parse(text), table, also=SUMMARIES)
    if reads_other_rows(tree):
        raise invalid(
            "center(), scale() and cut() without its breaks would look at the whole table, not the group. Write "
            "x - mean(x), or use a `compute` step."
        )
    return tree


class _Scope:
    """The table, and the summaries that one expression has needed so far."""

    def __init__(self, table: Table, groups: Groups, notes: list[str]) -> None:
        self._groups, self._notes = groups, notes
        self._own: dict[str, Column] = {}
        self._sums: list[tuple[Call, Column]] = []
        self._table = Table(ChainMap(self._own, dict(table.columns)), table.rows)

    def column(self, name: str, tree: Node, keep_rows: bool) -> Column:
        tree = self._lowered(tree)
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
        inputs = [self._table[own] for own in names_in(tree)]
        suspects = inherited_suspects(name, column, inputs, self._notes)
        return replace(column, name=name, suspects=suspects)

    def _lowered(self, node: Node) -> Node:
        """With a column's name in the place of each summary."""
        if not isinstance(node, Call):
            return node
        call = _plain(node) if node.function in SUMMARIES else node
        arguments = tuple([self._lowered(argument) for argument in call.arguments])
        if node.function not in SUMMARIES:
            return Call(node.function, arguments, tuple([(key, self._lowered(own)) for key, own in node.keywords]))
        name = str(call)
        while name in self._table.columns and name not in self._own:
            name += "'"
        if name not in self._own:
            column, *order = (
                self._table[tree.name] if isinstance(tree, Name) else self._evaluate(str(asked), tree)
                for asked, tree in zip(call.arguments, arguments, strict=True)
            )
            found = summary(call, column, order, self._groups, self._notes)
            if call.function == "sum":
                self._sums.append((call, column))
            self._own[name] = replace(found.take(self._groups.of_row), name=name)
        return Name(name)

    def _refuse_varying(self, tree: Node) -> None:
        every = np.ones(self._table.rows, dtype=bool)
        for name in (name for name in names_in(tree) if name not in self._own):
            if rows := self._groups.disagreeing([self._table[name]], every):
                raise invalid(
                    f"{name} varies within a group, in {these_rows(rows)}. Put it inside a summary, such as "
                    f"max({Name(name)}), or set keep_rows."
                )


def _plain(call: Call) -> Call:
    """The summary with its value and then its orders, by position alone."""
    name, arguments, keywords = call.function, list(call.arguments), dict(call.keywords)
    is_ordered = name in ("first", "last")
    if not truth(keywords.pop("na.rm", Constant(True)), "na.rm"):
        raise invalid(f"{name}() always skips missing values. To find them, write any(is.na(x)).")
    if is_ordered and len(arguments) == len(keywords) == 1 and keywords.keys() <= {"order", "order_by"}:
        arguments.append(keywords.popitem()[1])
    if keywords:
        raise invalid(f"{name}() has no argument {next(iter(keywords))}. Give its arguments by position.")
    if is_ordered:
        orders = [
            part
            for order in arguments[1:]
            for part in (order.arguments if isinstance(order, Call) and order.function == "c" else [order])
        ]
        if not orders:
            raise invalid(f"{name}() needs a value and an order, as in {name}(EXDOSE, EXSTDY).")
        return Call(name, (arguments[0], *orders))
    if name == "count" and not arguments:
        return Call(name, (Constant(1.0),))
    if len(arguments) != 1:
        across = f" For the {name} of several values, write p{name}()." if name in ("min", "max") else ""
        raise invalid(f"{name}() takes one column or expression.{across}")
    return Call(name, tuple(arguments))
