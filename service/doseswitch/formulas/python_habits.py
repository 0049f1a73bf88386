"""What to write in place of Python in a formula, such as np.log(AGE) or patsy's Q("Body weight").

Nothing here is ever evaluated. The language stays R's, and these are the cures that its refusals offer.
"""

import math
import re
from collections.abc import Callable, Collection

from doseswitch.formulas.syntax import Call, Constant, Name, Node, parse

_MODULES = r"(?:np|numpy|math|pd|pandas|pl|sp|scipy|special|patsy|formulaic|sm|smf)\."
_WHY = "cannot be used here: formulas are written as in R, and no Python is run."

# By Python's name, with no module: the function here that takes the same arguments.
_FUNCTIONS = {
    **{name: name for name in ("log", "log2", "log10", "log1p", "exp", "expit", "sqrt", "abs", "floor", "trunc")},
    **{name: name for name in ("round", "center", "scale", "bs", "poly", "C", "I", "Treatment")},
    **dict.fromkeys(("absolute", "fabs"), "abs"),
    **dict.fromkeys(("around", "rint"), "round"),
    **dict.fromkeys(("isnan", "isna", "isnull"), "is.na"),
    **dict.fromkeys(("float", "float64", "to_numeric"), "as.numeric"),
    **dict.fromkeys(("int", "int64"), "as.integer"),
    **dict.fromkeys(("standardize", "standardise"), "scale"),
    "ceil": "ceiling",
    "fillna": "coalesce",
    "maximum": "pmax",
    "minimum": "pmin",
    "to_datetime": "as.Date",
    "where": "ifelse",
}
_OPERATORS = {
    **dict.fromkeys(("power", "pow", "float_power"), "^"),
    **dict.fromkeys(("divide", "true_divide"), "/"),
    **dict.fromkeys(("isin", "in1d"), "%in%"),
    "add": "+",
    "subtract": "-",
    "multiply": "*",
    "logical_and": "&",
    "logical_or": "|",
    "equal": "==",
    "not_equal": "!=",
    "greater": ">",
    "greater_equal": ">=",
    "less": "<",
    "less_equal": "<=",
}
# Functions of one argument. Each pattern has x once, so that a cure is never much longer than the text that it is for.
_PATTERNS = {
    **dict.fromkeys(("notna", "notnull"), "!is.na(x)"),
    "square": "x^2",
    "reciprocal": "1 / x",
    "negative": "-x",
    "expm1": "exp(x) - 1",
    "exp2": "2^x",
    "logical_not": "!x",
    "nan_to_num": "coalesce(x, 0)",
}
_CONSTANTS: dict[str, Node] = {
    **dict.fromkeys(("nan", "NaN", "NA", "NaT", "None"), Name("NA")),
    **dict.fromkeys(("inf", "Inf"), Name("Inf")),
    "e": Call("exp", (Constant(1.0),)),
    "pi": Constant(math.pi),
}
_SUMMARY = (
    "To centre or standardise, write center(x) or scale(x). Otherwise write the number itself, or make a column of it "
    "with a summarise step."
)
_BANDS = "For bands, write cut(x, c(0, 40, 65, Inf)), with your own limits."
# For what has no exact counterpart.
_ADVICE = {
    **dict.fromkeys(("mean", "nanmean", "median", "nanmedian", "std", "nanstd", "var", "sum"), _SUMMARY),
    **dict.fromkeys(("quantile", "percentile", "linspace", "arange"), "Write the numbers themselves: c(40, 55)."),
    **dict.fromkeys(("cut", "qcut", "digitize"), _BANDS),
    **dict.fromkeys(("cr", "cs"), "For a natural cubic spline, write ns(x, 3)."),
    **dict.fromkeys(("max", "fmax"), "For the larger of two values in each row, write pmax(x, y)."),
    **dict.fromkeys(("min", "fmin"), "For the smaller of two values in each row, write pmin(x, y)."),
    **dict.fromkeys(("astype", "Categorical", "get_dummies"), "Write factor(x) for categories, or as.numeric(x)."),
    "cc": "There is no cyclic spline. For a natural cubic spline, write ns(x, 3).",
    "te": "For a surface, write ns(x, 3) * ns(y, 3).",
    "select": "Nest calls of ifelse(), or use cut().",
    "where": "Write ifelse(test, yes, no).",
    "clip": "Write pmin(pmax(x, lowest), highest).",
    "between": "Write x >= lowest & x <= highest.",
    "logit": "Write log(x / (1 - x)).",
    "standardize": "Write scale(x).",
    "Q": "Put the column's name in backticks: `Body weight`.",
}
_NO_COUNTERPART = "It has no counterpart here. Compute the column before the analysis, and name that."
# These are R's too, so alone they are no sign of Python.
_ALSO_R = ("mean", "median", "var", "sum", "max", "min", "quantile", "cut", "select", "te")


def python_cure(
    node: Node, is_column: Callable[[str], bool] = lambda _: False, summaries: Collection[str] = ()
) -> str | None:
    """The words of a refusal that say what to write, if this unknown call or name is Python's. Otherwise None.

    `is_column` tells the names of the data's columns, which may have methods called on them, as in AGE.abs().
    `summaries` are the further functions that may be called here, such as mean.
    """
    if _translated(node, is_column) is not None:
        translated = _throughout(node, is_column)
        whole_term = Call("I", (translated,)) if isinstance(translated, Call) and translated.is_operator else translated
        return f"{node} {_WHY} Write {whole_term}."
    if isinstance(node, Call):
        name, arguments = _name_and_arguments(node, is_column)
        is_qualified = name != node.function
        summary = name.removeprefix("nan")
        if is_qualified and summary in summaries and len(arguments) == 1:
            return f"{node} {_WHY} Write {_throughout(Call(summary, arguments), is_column)}."
        if is_qualified and name in _FUNCTIONS and name not in _ADVICE:
            return f"{node} {_WHY} Write {_FUNCTIONS[name]}(), with R's arguments."
        if is_qualified or (name in _ADVICE and name not in _ALSO_R):
            return f"{node} {_WHY} {_ADVICE.get(name, _NO_COUNTERPART)}"
    return None


def _name_and_arguments(call: Call, is_column: Callable[[str], bool]) -> tuple[str, tuple[Node, ...]]:
    """A call's function with no module before it, and its arguments. A method's column is the first."""
    owner, _, name = call.function.rpartition(".")
    if owner and is_column(owner):
        return name, (Name(owner), *call.arguments)
    return name if re.match(_MODULES, call.function) else call.function, call.arguments


def _translated(node: Node, is_column: Callable[[str], bool]) -> Node | None:
    """The same in this language, if the node is Python and has an exact counterpart. Its arguments stay as they are."""
    if isinstance(node, Name):
        return None if is_column(node.name) else _translated_name(node.name, is_column)
    if not isinstance(node, Call):
        return None
    name, given = _name_and_arguments(node, is_column)
    is_method = len(given) > len(node.arguments)
    is_ours = name == node.function and _FUNCTIONS.get(name) == name
    # A column's where() keeps the column where its condition holds, unlike NumPy's.
    if is_ours or (is_method and name == "where"):
        return None
    if node.keywords:
        return Call(name, given, node.keywords) if name in ("bs", "poly", "C", "Treatment") else None
    if name in _FUNCTIONS:
        return Call(_FUNCTIONS[name], given)
    if name in _OPERATORS and len(given) == 2:
        return _operation(_OPERATORS[name], *given)
    return _spelled_out(name, given)


def _translated_name(name: str, is_column: Callable[[str], bool]) -> Node | None:
    owner, _, attribute = name.partition(".")
    if name == "None" or re.match(_MODULES, name):
        return _CONSTANTS.get(attribute or name)
    return Name(attribute) if owner in ("df", "data") and is_column(attribute) else None


def _spelled_out(name: str, arguments: tuple[Node, ...]) -> Node | None:
    """The functions that take more than another name to write here."""
    match name, arguments:
        case "Q", (Constant(str(column)),) if column:
            return Name(column)
        case "array" | "asarray", (values,):
            return values
        case _, (x,) if name in _PATTERNS:
            return _filled(parse(_PATTERNS[name]), x)
        case "clip", (x, lowest, highest):
            floored = x if lowest == Name("NA") else Call("pmax", (x, lowest))
            return floored if highest == Name("NA") else Call("pmin", (floored, highest))
    return None


def _filled(pattern: Node, argument: Node) -> Node:
    """A pattern with the argument in place of x."""
    if not isinstance(pattern, Call):
        return argument if pattern == Name("x") else pattern
    value = _bracketed(argument) if pattern.is_operator else argument
    return Call(pattern.function, tuple(_filled(part, value) for part in pattern.arguments))


def _throughout(node: Node, is_column: Callable[[str], bool]) -> Node:
    """An expression with all the Python in it translated, as far as it can be."""
    if isinstance(node, Call):
        is_infix = node.is_operator and node.function != "("
        arguments = []
        for argument in node.arguments:
            translated = _throughout(argument, is_column)
            was_call = isinstance(argument, Call) and not argument.is_operator
            arguments.append(_bracketed(translated) if is_infix and was_call else translated)
        keywords = tuple((keyword, _throughout(value, is_column)) for keyword, value in node.keywords)
        node = Call(node.function, tuple(arguments), keywords)
    return _translated(node, is_column) or node


def _operation(operator: str, *operands: Node) -> Call:
    return Call(operator, tuple(map(_bracketed, operands)))


def _bracketed(node: Node) -> Node:
    needs_brackets = isinstance(node, Call) and node.is_operator and node.function != "("
    return Call("(", (node,)) if needs_brackets else node
