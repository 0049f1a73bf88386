"""The interpreter: a syntax tree and a table to a column, in float64 throughout.

A missing value stays missing, and so does an undefined one such as log(-1). Whoever uses the column
decides whether those rows were needed.
"""

from collections.abc import Callable

import numpy as np

from doseswitch.errors import Problems, RefusalError, listing, suggestion
from doseswitch.formulas.arguments import bind, constants, truth
from doseswitch.formulas.columns import LOGICAL_LEVELS, Column, Level, Table, as_number, fold
from doseswitch.formulas.moments import FIRST_DAY, LAST_DAY, MOMENTS, read_moment
from doseswitch.formulas.syntax import Call, Constant, Name, Node, invalid, names_in, walk
from doseswitch.stats.batch import Bools, Floats
from doseswitch.stats.families import BINOMIAL

_ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_ORDERINGS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
_ELEMENTWISE: dict[str, Callable[[Floats], Floats]] = {
    "exp": np.exp,
    "expit": BINOMIAL.mean,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
}


def resolve_names(node: Node, table: Table) -> Node:
    """The same expression in the table's own spelling of its columns. Every unknown name is refused."""
    problems = Problems()
    for part in walk(node):
        if isinstance(part, Call) and not part.is_operator and part.function not in (*_KNOWN, "c"):
            raise _unknown_function(part.function)
    for name in names_in(node):
        with problems.at():
            table[name]
    problems.raise_any()
    return _respell(node, table)


def reads_other_rows(node: Node) -> bool:
    """Whether a row's value depends on the rest of the table."""
    return any(isinstance(part, Call) and part.function in ("center", "scale") for part in walk(node))


def evaluate(node: Node, table: Table) -> Column:
    match node:
        case Name(name):
            return table[name]
        case Constant(str(text)):
            return Column(str(node), "text", np.full(table.rows, 0.0 if text.strip() else np.nan), (text,))
        case Constant(bool(value)):
            return _logical(np.full(table.rows, float(value)))
        case Constant(value):
            return _numeric(np.full(table.rows, value))
    assert isinstance(node, Call)
    with np.errstate(all="ignore"):
        if node.is_operator:
            return _operate(node, table)
        if node.function in _ELEMENTWISE:
            return _numeric(_ELEMENTWISE[node.function](_operand(node, table).numbers()))
        if node.function in _FUNCTIONS:
            return _FUNCTIONS[node.function](node, table)
    raise _unknown_function(node.function)


def _unknown_function(name: str) -> RefusalError:
    return invalid(
        f"{name}() cannot be used here.{suggestion(name, _KNOWN)} An expression may call "
        f"{listing(_KNOWN, 30)}; a whole term may also be factor(), C(), poly(), ns() or bs()."
    )


def _respell(node: Node, table: Table) -> Node:
    if isinstance(node, Call):
        arguments = [_respell(argument, table) for argument in node.arguments]
        keywords = [(name, _respell(value, table)) for name, value in node.keywords]
        return Call(node.function, tuple(arguments), tuple(keywords))
    return Name(table[node.name].name) if isinstance(node, Name) else node


def _numeric(values: Floats) -> Column:
    return Column("The expression", "numeric", values)


def _logical(values: Floats | Bools, unknown: Bools | None = None) -> Column:
    truths = values.astype(float) if unknown is None else np.where(unknown, np.nan, values)
    return Column("The condition", "logical", truths, LOGICAL_LEVELS)


def _operate(call: Call, table: Table) -> Column:
    match call.function, call.arguments:
        case "(", (inside,):
            return evaluate(inside, table)
        case "+" | "-" as sign, (operand,):
            return _numeric(_ARITHMETIC[sign](0.0, evaluate(operand, table).numbers()))
        case "!", (operand,):
            return _logical(1 - _condition(evaluate(operand, table), operand))
        case "%in%", (left, right):
            return _is_among(evaluate(left, table), constants(right))
        case "==" | "!=" as operator, (left, right):
            equal = _equals(left, right, table)
            return equal if operator == "==" else _logical(1 - equal.values)
        case "&" | "|" as operator, (left, right):
            first, second = _condition(evaluate(left, table), left), _condition(evaluate(right, table), right)
            # One side can settle the answer though the other is missing.
            settling = float(operator == "|")
            return _logical(np.where((first == settling) | (second == settling), settling, first * second))
        case operator, (left, right) if operator in _ORDERINGS:
            first, second = _comparable(evaluate(left, table), evaluate(right, table))
            return _logical(_ORDERINGS[operator](first, second), np.isnan(first) | np.isnan(second))
        case operator, (left, right) if operator in _ARITHMETIC:
            return _calculate(operator, evaluate(left, table), evaluate(right, table))
    raise invalid(f"The operator {call.function} has no meaning inside an expression. Multiply with *.")


def _calculate(operator: str, left: Column, right: Column) -> Column:
    """A date plus or minus some days is a date."""
    first, second = left.numbers(), right.numbers()
    values = np.where(np.isnan(first) | np.isnan(second), np.nan, _ARITHMETIC[operator](first, second))
    moments = [column.type for column in (left, right) if column.type in MOMENTS]
    shifted = len(moments) == 1 and (operator == "+" or (operator == "-" and left.type in MOMENTS))
    if not shifted or ((values < FIRST_DAY) | (values >= LAST_DAY)).any():
        return _numeric(values)
    return Column(
        "The expression", "datetime" if moments == ["date"] and (values % 1 > 0).any() else moments[0], values
    )


def _comparable(first: Column, second: Column) -> tuple[Floats, Floats]:
    """Both as numbers. Text beside a date is a date."""
    for moments, other in ((first, second), (second, first)):
        if moments.type in MOMENTS and other.type == "text":
            values = other.map_levels(_numbers_for(moments, list(other.levels)))
            return (moments.values, values) if moments is first else (values, moments.values)
        if moments.type in MOMENTS and (
            other.type not in MOMENTS or (moments.type == "time") != (other.type == "time")
        ):
            raise _not_a_moment(moments)  # without its quotes, 2024-02-01 is 2021
    return first.numbers(), second.numbers()


def _numbers_for(column: Column, levels: list[Level]) -> list[float]:
    """NaN for a word."""
    if column.type not in MOMENTS:
        return [as_number(level) for level in levels]
    moments = [read_moment(str(level), column.type) for level in levels]
    if np.isnan(moments).any():
        raise _not_a_moment(column)
    return moments


def _not_a_moment(column: Column) -> RefusalError:
    example = "13:30:00" if column.type == "time" else "2024-01-31"
    return invalid(f"{column.name} is a {column.type}. Compare it with another, or with one in quotes: '{example}'.")


def _condition(column: Column, node: Node) -> Floats:
    if column.type == "text" or not np.isin(column.numbers()[~column.missing], (0, 1)).all():
        raise invalid(f"{node} is not a condition. Compare it with a value, as in {node} == 1.")
    return column.numbers()


def _equals(left: Node, right: Node, table: Table) -> Column:
    if isinstance(left, Constant):
        left, right = right, left
    first = evaluate(left, table)
    if isinstance(right, Constant):
        return _is_among(first, [right.value])
    second = evaluate(right, table)
    if first.type == second.type == "text":
        places = {fold(level): place for place, level in enumerate(first.levels)}
        aligned = second.map_levels([places.get(fold(level), -1) for level in second.levels])
        return _logical(first.values == aligned, first.missing | second.missing)
    own, other = _comparable(first, second)
    return _logical(own == other, np.isnan(own) | np.isnan(other))


def _is_among(column: Column, levels: list[Level]) -> Column:
    """A number may well not occur, but a word that does not is a slip, and is refused."""
    if "" in levels:  # how SAS asks for a blank
        others = [level for level in levels if level != ""]
        return _logical(column.missing | (_is_among(column, others).values == 1))
    numbers = _numbers_for(column, levels)
    if column.type == "text" or (column.type == "mixed" and np.isnan(numbers).any()):
        return _logical(np.isin(column.values, [column.value_of(level) for level in levels]), column.missing)
    wanted = [column.value_of(level) if np.isnan(x) else x for level, x in zip(levels, numbers, strict=True)]
    return _logical(np.isin(column.numbers(), wanted), np.isnan(column.numbers()))


def _log(call: Call, table: Table) -> Column:
    given = bind(call, ["x", "base"])
    logarithm = np.log(evaluate(given["x"], table).numbers())
    return _numeric(logarithm / np.log(evaluate(given["base"], table).numbers()) if "base" in given else logarithm)


def _standardise(call: Call, table: Table) -> Column:
    given = bind(call, ["x", "center", "scale"] if call.function == "scale" else ["x"])
    values = evaluate(given["x"], table).numbers()
    finite = values[np.isfinite(values)]
    if len(finite) and truth(given.get("center", Constant(True)), "center"):
        values, finite = values - finite.mean(), finite - finite.mean()
    if len(finite) and truth(given.get("scale", Constant(call.function == "scale")), "scale"):
        values = values / np.sqrt(finite @ finite / max(1, len(finite) - 1))
    return _numeric(values)


def _operand(call: Call, table: Table) -> Column:
    return evaluate(bind(call, ["x"])["x"], table)


def _as_is(call: Call, table: Table) -> Column:
    column = _operand(call, table)
    return _numeric(column.values) if column.type == "coded" else column


def _as_number(call: Call, table: Table) -> Column:
    column = _operand(call, table)
    if column.type != "text":
        return _numeric(column.numbers())
    numbers = column.as_measurement()
    if numbers.strays.any():
        raise invalid(f"{column.name} holds words, so it cannot be made a number. Recode them first.")
    return _numeric(numbers.numbers())


_FUNCTIONS: dict[str, Callable[[Call, Table], Column]] = {
    "I": _as_is,
    "as_number": _as_number,
    "is_missing": lambda call, table: _logical(_operand(call, table).missing),
    "is.na": lambda call, table: _logical(_operand(call, table).missing),
    "log": _log,
    "center": _standardise,
    "scale": _standardise,
}
_KNOWN = sorted([*_FUNCTIONS, *_ELEMENTWISE])
