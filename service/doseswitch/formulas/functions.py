"""The functions that an expression may call, with R's names and arguments.

Each takes the call, and a function that evaluates an argument. `FUNCTIONS`, at the end, lists them by name.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from doseswitch.arrays import Floats
from doseswitch.columns.column import COMPUTED, Column, logical, numeric
from doseswitch.columns.levels import fold
from doseswitch.columns.moments import MOMENTS
from doseswitch.formulas.arguments import bind, truth, whole_number
from doseswitch.formulas.comparisons import as_moments, truths
from doseswitch.formulas.cutting import cut
from doseswitch.formulas.pasting import paste
from doseswitch.formulas.syntax import Call, Constant, Node, invalid
from doseswitch.stats.glm.families import BINOMIAL
from doseswitch.stats.rounding import round_as_r, snapped, to_significant, unified

Evaluate = Callable[[Node], Column]
"""Gives an argument's values."""


def _operand(call: Call, evaluate: Evaluate) -> Column:
    return evaluate(bind(call, ["x"])["x"])


def _elementwise(function: Callable[[Floats], Floats], call: Call, evaluate: Evaluate) -> Column:
    return numeric(function(_operand(call, evaluate).numbers()))


def _whole(direction: Callable[[Floats], Floats], values: Floats) -> Floats:
    """Round in one direction, but take a value within rounding of a whole number for it: floor(0.3 / 0.1) is 3."""
    return direction(snapped(values, np.round(values)))


def _log(call: Call, evaluate: Evaluate) -> Column:
    given = bind(call, ["x", "base"])
    logarithm = np.log(evaluate(given["x"]).numbers())
    if "base" in given:
        logarithm = logarithm / np.log(evaluate(given["base"]).numbers())
    return numeric(logarithm)


def _round(call: Call, evaluate: Evaluate) -> Column:
    given = bind(call, ["x", "digits"])
    digits = whole_number(given.get("digits", Constant(0.0)), "digits in round()", -15, 15)
    return numeric(round_as_r(evaluate(given["x"]).numbers(), digits))


def _signif(call: Call, evaluate: Evaluate) -> Column:
    given = bind(call, ["x", "digits"])
    digits = whole_number(given.get("digits", Constant(6.0)), "digits in signif()", 1, 15)
    return numeric(to_significant(evaluate(given["x"]).numbers(), digits))


def _standardise(call: Call, evaluate: Evaluate) -> Column:
    """center() and scale(), from the finite values of all the rows."""
    given = bind(call, ["x", "center", "scale"] if call.function == "scale" else ["x"])
    values = evaluate(given["x"]).numbers()
    finite = values[np.isfinite(values)]
    if len(finite) and truth(given.get("center", Constant(True)), "center"):
        # What centring leaves of a constant is rounding, which scaling would turn into a covariate.
        is_constant = not np.ptp(unified(np.array([finite.min(), finite.max()])))
        factor = 0.0 if is_constant else 1.0  # a product keeps a missing value missing
        mean = finite.mean()
        values = (values - mean) * factor
        finite = (finite - mean) * factor
    if len(finite) and truth(given.get("scale", Constant(call.function == "scale")), "scale"):
        root_mean_square = np.sqrt(finite @ finite / max(1, len(finite) - 1))
        values = values / (root_mean_square or 1)
    return numeric(values)


def _as_is(call: Call, evaluate: Evaluate) -> Column:
    column = _operand(call, evaluate)
    return numeric(column.values) if column.type == "coded" else column


def _is_missing(call: Call, evaluate: Evaluate) -> Column:
    return logical(_operand(call, evaluate).missing)


def _as_number(call: Call, evaluate: Evaluate) -> Column:
    column = _operand(call, evaluate)
    if any(isinstance(part, Call) and part.function == "cut" for part in call.arguments) and column.type == "text":
        raise invalid(f"{call} could mean the intervals' labels or their numbers. For the numbers, set labels = FALSE.")
    if column.type == "text":
        column.refuse_partial_dates()
        column = column.as_measurement()
        if column.strays.any():
            raise invalid(f"{column.name} holds words, so it cannot be made a number. Recode them first.")
    if call.function == "as.integer":
        return numeric(_whole(np.trunc, column.numbers()))
    return numeric(column.numbers())


def _as_date(call: Call, evaluate: Evaluate) -> Column:
    column = _operand(call, evaluate)
    if column.type not in ("text", "date", "datetime"):
        raise invalid(f"{call} needs a date, a datetime, or text such as '2024-01-31'.")
    days = as_moments(column, Column(str(call), "date", column.values)).values
    return Column(COMPUTED, "date", np.floor(days))


def _if_else(call: Call, evaluate: Evaluate) -> Column:
    names = ["test", "yes", "no"] if call.function == "ifelse" else ["condition", "true", "false", "missing"]
    given = bind(call, names)
    for name in names[:3]:
        if name not in given:
            raise invalid(f"{call} lacks its argument `{name}`.")
    condition = given[names[0]]
    test = truths(evaluate(condition), condition)
    branches = [evaluate(given[name]) for name in names[1:] if name in given]
    kind, values = _common_type(branches)
    where_missing = values[2] if "missing" in given else np.nan
    return replace(kind, values=np.select([test == 1, test == 0], values[:2], where_missing))


def _coalesce(call: Call, evaluate: Evaluate) -> Column:
    if call.keywords or not call.arguments:
        raise invalid(f"{call} must list one value or more, without names.")
    columns = list(map(evaluate, call.arguments))
    kind, values = _common_type(columns)
    # `missing` decides, not NaN, so that a cell such as <5 is not filled in as if it were blank.
    return replace(kind, values=np.select([~column.missing for column in columns], values, np.nan))


def _extreme(call: Call, evaluate: Evaluate) -> Column:
    """pmin() and pmax(). A cell that is no number, such as <5, makes the answer unknown even with na.rm."""
    keywords = dict(call.keywords)
    if not call.arguments or keywords.keys() - {"na.rm"}:
        raise invalid(f"{call} must list one value or more, and takes no other argument than na.rm.")
    columns = list(map(evaluate, call.arguments))
    if not any(column.type in MOMENTS for column in columns):
        columns = [column if column.type == "mixed" else numeric(column.numbers()) for column in columns]
    kind, values = _common_type(columns)
    extreme = reduce(np.fmin if call.function == "pmin" else np.fmax, values)
    skips_gaps = truth(keywords.get("na.rm", Constant(False)), "na.rm")
    unknown = np.any([column.strays if skips_gaps else column.strays | column.missing for column in columns], axis=0)
    return replace(kind, values=np.where(unknown, np.nan, extreme))


def _common_type(columns: Sequence[Column]) -> tuple[Column, list[Floats]]:
    """A column of the one type that holds them all, and the values of each in that type."""
    typed = [column for column in columns if not column.is_blank]
    types = {column.type for column in typed}
    blank = np.full(len(columns[0].values), np.nan)

    moments = [column for column in typed if column.type in MOMENTS]
    if moments:
        columns = [column if column.is_blank else as_moments(column, moments[0]) for column in columns]
        if len({column.type for column in columns if not column.is_blank}) > 1:
            # As a datetime, a date would be its first instant and no longer its whole day.
            raise invalid("A date and a datetime cannot make one column. Put as.Date() around the datetime.")
        return Column(COMPUTED, moments[0].type, blank), [column.values for column in columns]
    if "text" in types:
        return _common_levels(columns)

    values = [column.values if column.is_blank else column.numbers() for column in columns]
    # Codes keep their labels only if all the coded columns agree on them.
    labellings = {tuple(column.value_labels.items()) for column in typed if column.type == "coded"}
    if len(labellings) == 1:
        return Column(COMPUTED, "coded", blank, value_labels=dict(labellings.pop())), values
    if types == {"logical"}:
        return logical(blank), values
    return numeric(blank), values


def _common_levels(columns: Sequence[Column]) -> tuple[Column, list[Floats]]:
    """A text column with the levels of them all, and the values of each as places among those levels."""
    levels_by_column = [column.present_levels() for column in columns]
    levels = sorted(set().union(*levels_by_column), key=lambda level: (fold(level), level))
    places = {level: place for place, level in enumerate(levels)}
    values = []
    for column, column_levels in zip(columns, levels_by_column, strict=True):
        # A missing value sorts after every distinct one, and so finds the NaN at the end.
        new_places = np.array([*(places[level] for level in column_levels), np.nan])
        values.append(new_places[np.searchsorted(column.distinct, column.values)])
    return Column(COMPUTED, "text", values[0], levels), values


_ELEMENTWISE: dict[str, Callable[[Floats], Floats]] = {
    "exp": np.exp,
    "expit": BINOMIAL.mean,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "floor": partial(_whole, np.floor),
    "ceiling": partial(_whole, np.ceil),
    "trunc": partial(_whole, np.trunc),
}
FUNCTIONS: dict[str, Callable[[Call, Evaluate], Column]] = {
    **{name: partial(_elementwise, function) for name, function in _ELEMENTWISE.items()},
    **dict.fromkeys(("as_number", "as.numeric", "as.double", "as.integer"), _as_number),
    **dict.fromkeys(("is_missing", "is.na"), _is_missing),
    **dict.fromkeys(("center", "scale"), _standardise),
    **dict.fromkeys(("ifelse", "if_else"), _if_else),
    **dict.fromkeys(("pmin", "pmax"), _extreme),
    **dict.fromkeys(("paste", "paste0"), paste),
    "I": _as_is,
    "as.Date": _as_date,
    "coalesce": _coalesce,
    "cut": cut,
    "log": _log,
    "round": _round,
    "signif": _signif,
}
