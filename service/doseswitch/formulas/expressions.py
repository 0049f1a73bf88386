"""The interpreter: a syntax tree and a table to a column, in float64 throughout.

A missing value stays missing, and so does an undefined one such as log(-1). Whoever uses the column
decides whether those rows were needed.
"""

from collections.abc import Callable, Collection
from functools import partial

import numpy as np

from doseswitch.arrays import Floats
from doseswitch.columns.column import COMPUTED, Column, logical, numeric
from doseswitch.columns.moments import DAY_MILLISECONDS, FIRST_DAY, LAST_DAY, MOMENTS
from doseswitch.columns.table import Table
from doseswitch.errors import Problems, RefusalError, listing, refusal, suggestion
from doseswitch.formulas.arguments import LISTS, constants
from doseswitch.formulas.comparisons import ORDERINGS, equal, equal_to_any, in_order, is_among, truths
from doseswitch.formulas.functions import FUNCTIONS
from doseswitch.formulas.python_habits import python_cure
from doseswitch.formulas.syntax import Call, Constant, Name, Node, invalid, names_in, walk
from doseswitch.stats.rounding import clean_sum

_ARITHMETIC: dict[str, Callable[[Floats, Floats], Floats]] = {
    "+": clean_sum,
    "-": lambda first, second: clean_sum(first, -second),
    "*": np.multiply,
    "/": np.divide,
    "^": lambda base, power: np.where(np.isnan(base) | np.isnan(power), np.nan, base**power),
}
# R's own names, which stand for these unless a column has them. A blank is how the language writes missing.
_CONSTANTS = {
    **dict.fromkeys(("NA", "NA_real_", "NA_integer_", "NA_character_"), Constant("")),
    "Inf": Constant(np.inf),
    "T": Constant(True),
    "F": Constant(False),
}
_INSTEAD = {
    "offset": "For a rate, name the column of time at risk in outcome.exposure: its logarithm is then the offset.",
    **dict.fromkeys(("rcs", "s", "pspline"), "For a restricted cubic spline with k knots, write ns(x, df = k - 1)."),
    "strata": "For an intercept in each stratum, write factor(x).",
    **dict.fromkeys(("interaction", "str_c", "concat"), "To join values into one text, write paste(A, B)."),
    "case_when": "Nest calls of ifelse(), or use cut().",
}
_GAP_FILLERS = ("is.na", "is_missing", "coalesce", "ifelse", "if_else", "%in%")


def resolve_names(node: Node, table: Table, also: Collection[str] = ()) -> Node:
    """The same expression in the table's own spelling of its columns. Every unknown name is refused.

    `also` names further functions, which the caller evaluates itself.
    """

    def is_column(name: str) -> bool:
        return table.find(name) is not None

    problems = Problems()
    for part in walk(node):
        if isinstance(part, Call) and not part.is_operator and part.function not in (*FUNCTIONS, *LISTS, *also):
            cure = python_cure(part, is_column, also)
            raise invalid(cure) if cure else _unknown_function(part.function, also)
    for name in names_in(node):
        if name not in _CONSTANTS:
            with problems.at():
                cure = None if is_column(name) else python_cure(Name(name), is_column)
                if cure:
                    raise refusal("unknown_column", cure)
                table[name]  # refuses an unknown column, and suggests a near one
    problems.raise_any()
    return _respell(node, table)


def reads_other_rows(node: Node) -> bool:
    """Whether a row's value depends on the rest of the table."""
    return any(
        part.function in ("center", "scale") or (part.function == "cut" and _cuts_by_range(part))
        for part in walk(node)
        if isinstance(part, Call)
    )


def allows_for_gaps(node: Node) -> bool:
    """Whether the expression says what to do with a missing value, as coalesce(x, 0) does."""
    return any(
        part.function in _GAP_FILLERS or "na.rm" in dict(part.keywords) or Constant("") in part.arguments
        for part in walk(node)
        if isinstance(part, Call)
    )


def evaluate(node: Node, table: Table) -> Column:
    """An expression's value for each row of the table. Its names must have been through `resolve_names`."""
    match node:
        case Name(name):
            return table[name]
        case Constant(str(text)):
            return Column(str(node), "text", np.full(table.rows, 0.0 if text.strip() else np.nan), (text,))
        case Constant(bool(value)):
            return logical(np.full(table.rows, float(value)))
        case Constant(value):
            return numeric(np.full(table.rows, value))
    assert isinstance(node, Call)
    with np.errstate(all="ignore"):
        if node.is_operator:
            return _operate(node, table)
        if node.function in FUNCTIONS:
            return FUNCTIONS[node.function](node, partial(evaluate, table=table))
    raise _unknown_function(node.function)


def _unknown_function(name: str, also: Collection[str] = ()) -> RefusalError:
    if name in _INSTEAD:
        return invalid(f"{name}() cannot be used here. {_INSTEAD[name]}")
    others = "a whole term may also be factor(), C(), poly(), ns() or bs()"
    if also:
        others = f"here also {listing(list(also))}"
    return invalid(
        f"{name}() cannot be used here.{suggestion(name, [*FUNCTIONS, *also])} An expression may call "
        f"{listing(sorted(FUNCTIONS), 40)}; {others}."
    )


def _cuts_by_range(call: Call) -> bool:
    """Whether a cut() is given a number of intervals, which it spreads over the data's range, and not the breaks."""
    second_argument = call.arguments[1] if len(call.arguments) > 1 else None
    breaks = dict(call.keywords).get("breaks", second_argument)
    return isinstance(breaks, Constant)


def _respell(node: Node, table: Table) -> Node:
    if isinstance(node, Call):
        arguments = [_respell(argument, table) for argument in node.arguments]
        keywords = [(name, _respell(value, table)) for name, value in node.keywords]
        return Call(node.function, tuple(arguments), tuple(keywords))
    if isinstance(node, Name):
        # A constant gives way to a column of just its spelling, so NA is never the column Na. T and F give way to any.
        may_be_column = node.name in table.columns or node.name not in _CONSTANTS or node.name in ("T", "F")
        column = table.find(node.name) if may_be_column else None
        return Name(column.name) if column else _CONSTANTS[node.name]
    return node


def _operate(call: Call, table: Table) -> Column:
    match call.function, call.arguments:
        case "(", (inside,):
            return evaluate(inside, table)
        case "+" | "-" as sign, (operand,):
            values = evaluate(operand, table).numbers()
            return numeric(0.0 - values if sign == "-" else values)
        case "!", (operand,):
            return logical(1 - truths(evaluate(operand, table), operand))
        case "%in%", (left, right):
            return is_among(evaluate(left, table), constants(right))
        case "==" | "!=" as operator, (left, right):
            equals = _equals(left, right, table)
            return equals if operator == "==" else logical(1 - equals.values)
        case "&" | "|" as operator, (left, right):
            first = truths(evaluate(left, table), left)
            second = truths(evaluate(right, table), right)
            # One side can settle the answer though the other is missing: TRUE settles |, and FALSE settles &.
            settling = 1.0 if operator == "|" else 0.0
            is_settled = (first == settling) | (second == settling)
            return logical(np.where(is_settled, settling, first * second))
        case operator, (left, right) if operator in ORDERINGS:
            return in_order(operator, evaluate(left, table), evaluate(right, table))
        case operator, (left, right) if operator in _ARITHMETIC:
            return _calculate(operator, evaluate(left, table), evaluate(right, table))
    raise invalid(f"The operator {call.function} has no meaning inside an expression. Multiply with *.")


def _calculate(operator: str, left: Column, right: Column) -> Column:
    """Arithmetic on two columns. A date plus or minus some days is a date, and anything else is a number."""
    if operator == "-" and left.type == right.type == "datetime":
        return numeric(np.round((left.values - right.values) * DAY_MILLISECONDS) / DAY_MILLISECONDS)
    values = _ARITHMETIC[operator](left.numbers(), right.numbers())
    moment_types = [column.type for column in (left, right) if column.type in MOMENTS]
    shifts_a_moment = len(moment_types) == 1 and (operator == "+" or (operator == "-" and left.type in MOMENTS))
    if not shifts_a_moment or ((values < FIRST_DAY) | (values >= LAST_DAY)).any():
        return numeric(values)
    if moment_types == ["date"] and (values % 1 > 0).any():
        return Column(COMPUTED, "datetime", values)  # it was shifted by part of a day
    return Column(COMPUTED, moment_types[0], values)


def _equals(left: Node, right: Node, table: Table) -> Column:
    """A constant on either side is read as a level of the other side."""
    if isinstance(left, Constant):
        return equal_to_any(evaluate(right, table), [left.value])
    if isinstance(right, Constant):
        return equal_to_any(evaluate(left, table), [right.value])
    return equal(evaluate(left, table), evaluate(right, table))
