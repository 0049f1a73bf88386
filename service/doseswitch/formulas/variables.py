"""A variable is what the formula operators combine: a column, an expression, a factor or a curve."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from doseswitch.arrays import Bools
from doseswitch.columns.column import Column
from doseswitch.columns.levels import Level
from doseswitch.columns.table import Table
from doseswitch.errors import refusal
from doseswitch.formulas.arguments import bind, constant, constants
from doseswitch.formulas.curves import Polynomial, Spline, read_curve
from doseswitch.formulas.expressions import allows_for_gaps, evaluate, resolve_names
from doseswitch.formulas.syntax import Call, Name, Node, invalid, names_in

_FACTOR_FUNCTIONS = ("factor", "as.factor", "C", "relevel")
_REFERENCE_KEYWORDS = ("ref", "reference", "base")
_PATSY_CONTRASTS = ("Sum", "Poly", "Helmert", "Diff", "ContrastMatrix")


@dataclass(frozen=True)
class Factor:
    """The coding of a variable as categories, with any reference level or order of levels that the request gave."""

    reference: Level | None = None
    levels: list[Level] | None = None
    asked_for: bool = True
    """Whether the formula says factor() or C(). If not, it is a factor because of its column's type."""


@dataclass(frozen=True)
class Variable:
    """An expression, and how it is coded as columns: as itself if `coding` is None.

    Two variables with the same text are the same.
    """

    text: str
    expression: Node = field(compare=False)
    coding: Factor | Polynomial | Spline | None = field(compare=False)

    def __hash__(self) -> int:
        return hash(self.text)

    @cached_property
    def columns(self) -> list[str]:
        """The names of the table's columns that it reads."""
        return names_in(self.expression)

    def evaluate(self, table: Table) -> Column:
        """Its value in each row, before any coding: levels for a factor, and otherwise numbers."""
        column = evaluate(self.expression, table)
        if isinstance(self.coding, Factor):
            return column.as_levels()
        return Column(self.text, "numeric", column.numbers())

    def gaps(self, table: Table) -> dict[str, Bools]:
        """For each of its columns, the rows where that is missing, unless the expression fills the gap."""
        if not self._fills_gaps:
            return {name: table[name].missing for name in self.columns}
        unfilled = evaluate(self.expression, table).missing
        return {name: table[name].missing & unfilled for name in self.columns}

    @cached_property
    def _fills_gaps(self) -> bool:
        return allows_for_gaps(self.expression)

    def reference_value(self, column: Column) -> float | None:
        """The value of the reference level that the caller chose, if any."""
        if not isinstance(self.coding, Factor):
            return None
        listed = [column.value_of(level) for level in self.coding.levels or []]
        if listed and not np.isnan(listed).any() and not np.isin(column.distinct, listed).all():
            raise invalid(f"{self.text} leaves out some levels. List all of {column.describe_levels()}.")
        if self.coding.reference is not None:
            return self._value_of_reference(column, self.coding.reference)
        return listed[0] if listed else None

    def _value_of_reference(self, column: Column, reference: Level) -> float:
        # patsy takes a number that is no level for a position among the levels.
        if isinstance(reference, float) and column.has_no_numbers and column.find(reference) is None:
            detail = f"{self.text} must name its reference level, not count to it. {column.name} holds"
            raise refusal("unknown_level", f"{detail} {column.describe_levels()}.")
        return column.value_of(reference)


def read_variable(node: Node, table: Table) -> Variable:
    """Check a variable against the table's columns and their types. The table needs no rows."""
    expression, coding = _split(node)
    resolved = resolve_names(expression, table)
    if not names_in(resolved):
        raise invalid(f"{node} uses no column. The only constant term is 1.")
    column = evaluate(resolved, table)
    if coding is None and column.is_factor:
        column.refuse_partial_dates(f"If each spelling is a category, write factor({node}).")
        coding = Factor(asked_for=False)
    variable = Variable(str(_substitute(node, expression, resolved)), resolved, coding)
    # Both calls are made only for what they refuse.
    variable.evaluate(table)
    if isinstance(resolved, Name):
        variable.reference_value(column)
    return variable


def _split(node: Node) -> tuple[Node, Factor | Polynomial | Spline | None]:
    """The expression inside a call such as factor() or ns(), and the coding that the call asks for."""
    if isinstance(node, Call) and node.function in ("poly", "bs", "ns"):
        return read_curve(node)
    if isinstance(node, Call) and node.function in _FACTOR_FUNCTIONS:
        return _read_factor(node)
    return node, None


def _read_factor(call: Call) -> tuple[Node, Factor]:
    given = bind(call, ["x", "contr"], [*_REFERENCE_KEYWORDS, "levels"])
    expression = given.pop("x")
    factor = Factor()
    if isinstance(expression, Call) and expression.function in _FACTOR_FUNCTIONS:
        expression, factor = _read_factor(expression)
    if len(given.keys() - {"levels"}) > 1:
        raise invalid(f"{call} names more than one reference level. Keep one.")
    for name, value in given.items():
        match value:
            case _ if name == "levels" or (isinstance(value, Call) and value.function == "c"):
                factor = replace(factor, levels=constants(value))
            case Name("Treatment" | "contr.treatment") | Call("Treatment" | "contr.treatment", (), ()):
                pass
            case Call("Treatment" | "contr.treatment") if len(value.children) == 1:
                factor = replace(factor, reference=constant(value.children[0]))
            case Name(contrast) | Call(contrast) if contrast in _PATSY_CONTRASTS or contrast.startswith("contr."):
                raise invalid(
                    f"The contrast {value} is not supported. Write factor({expression}), and name any reference level "
                    'with ref = "A".'
                )
            case _:
                factor = replace(factor, reference=constant(value))
    return expression, factor


def _substitute(node: Node, old: Node, new: Node) -> Node:
    if node is old:
        return new
    if not isinstance(node, Call):
        return node
    arguments = tuple(_substitute(argument, old, new) for argument in node.arguments)
    keywords = tuple((name, _substitute(value, old, new)) for name, value in node.keywords)
    return Call(node.function, arguments, keywords)
