"""The functions that an expression may call, with R's names and arguments."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from doseswitch.arrays import Floats
from doseswitch.columns.column import COMPUTED, Column, logical, numeric
from doseswitch.columns.levels import fold, spell
from doseswitch.columns.moments import MOMENTS
from doseswitch.formulas.arguments import bind, constants, numbers, truth, whole_number
from doseswitch.formulas.comparisons import as_moments, truths
from doseswitch.formulas.pasting import paste
from doseswitch.formulas.syntax import Call, Constant, Node, invalid
from doseswitch.stats.glm.families import BINOMIAL
from doseswitch.stats.rounding import round_as_r, snapped, to_significant, unified

MAX_INTERVALS = 100

Evaluate = Callable[[Node], Column]
"""Gives an argument's values."""


def _operand(call: Call, evaluate: Evaluate) -> Column:
    return evaluate(bind(call, ["x"])["x"])


def _elementwise(function: Callable[[Floats], Floats], call: Call, evaluate: Evaluate) -> Column:
    return numeric(function(_operand(call, evaluate).numbers()))


def _whole(direction: Callable[[Floats], Floats], values: Floats) -> Floats:
    """floor(0.3 / 0.1) is 3."""
    return direction(snapped(values, np.round(values)))


def _log(call: Call, evaluate: Evaluate) -> Column:
    given = bind(call, ["x", "base"])
    logarithm = np.log(evaluate(given["x"]).numbers())
    return numeric(logarithm / np.log(evaluate(given["base"]).numbers()) if "base" in given else logarithm)


def _round(call: Call, evaluate: Evaluate) -> Column:
    given = bind(call, ["x", "digits"])
    function, default, least = (round_as_r, 0.0, -15) if call.function == "round" else (to_significant, 6.0, 1)
    digits = whole_number(given.get("digits", Constant(default)), f"digits in {call.function}()", least, 15)
    return numeric(function(evaluate(given["x"]).numbers(), digits))


def _standardise(call: Call, evaluate: Evaluate) -> Column:
    given = bind(call, ["x", "center", "scale"] if call.function == "scale" else ["x"])
    values = evaluate(given["x"]).numbers()
    finite = values[np.isfinite(values)]
    if len(finite) and truth(given.get("center", Constant(True)), "center"):
        # What centring leaves of a constant is rounding, which scaling would turn into a covariate.
        is_constant = not np.ptp(unified(np.array([finite.min(), finite.max()])))
        values, finite = ((part - finite.mean()) * (not is_constant) for part in (values, finite))
    if len(finite) and truth(given.get("scale", Constant(call.function == "scale")), "scale"):
        values = values / (np.sqrt(finite @ finite / max(1, len(finite) - 1)) or 1)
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
        if (column := column.as_measurement()).strays.any():
            raise invalid(f"{column.name} holds words, so it cannot be made a number. Recode them first.")
    return numeric(_whole(np.trunc, column.numbers()) if call.function == "as.integer" else column.numbers())


def _as_date(call: Call, evaluate: Evaluate) -> Column:
    column = _operand(call, evaluate)
    if column.type not in ("text", "date", "datetime"):
        raise invalid(f"{call} needs a date, a datetime, or text such as '2024-01-31'.")
    days = as_moments(column, Column(str(call), "date", column.values)).values
    return Column(COMPUTED, "date", np.floor(days))


def _if_else(call: Call, evaluate: Evaluate) -> Column:
    names = ["test", "yes", "no"] if call.function == "ifelse" else ["condition", "true", "false", "missing"]
    given = bind(call, names)
    if lacking := [name for name in names[:3] if name not in given]:
        raise invalid(f"{call} lacks its argument `{lacking[0]}`.")
    test = truths(evaluate(given[names[0]]), given[names[0]])
    kind, (yes, no, *unknown) = _common_type(list(map(evaluate, [given[name] for name in names[1:] if name in given])))
    return replace(kind, values=np.select([test == 1, test == 0], [yes, no], unknown[0] if unknown else np.nan))


def _coalesce(call: Call, evaluate: Evaluate) -> Column:
    if call.keywords or not call.arguments:
        raise invalid(f"{call} must list one value or more, without names.")
    columns = list(map(evaluate, call.arguments))
    kind, values = _common_type(columns)
    # By the columns' own gaps, so that a cell such as <5 is not filled in as if it were blank.
    return replace(kind, values=np.select([~column.missing for column in columns], values, np.nan))


def _extreme(call: Call, evaluate: Evaluate) -> Column:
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
    kinds, blank = {column.type for column in typed}, np.full(len(columns[0].values), np.nan)
    if moment := next((column for column in typed if column.type in MOMENTS), None):
        columns = [column if column.is_blank else as_moments(column, moment) for column in columns]
        if len({column.type for column in columns if not column.is_blank}) > 1:
            # As a datetime, a date would be its first instant and no longer its whole day.
            raise invalid("A date and a datetime cannot make one column. Put as.Date() around the datetime.")
        return Column(COMPUTED, moment.type, blank), [column.values for column in columns]
    if "text" in kinds:
        return _common_levels(columns)
    values = [column.values if column.is_blank else column.numbers() for column in columns]
    if "coded" in kinds and len(labels := {tuple(c.value_labels.items()) for c in typed if c.type == "coded"}) == 1:
        return Column(COMPUTED, "coded", blank, value_labels=dict(labels.pop())), values
    return logical(blank) if kinds == {"logical"} else numeric(blank), values


def _common_levels(columns: Sequence[Column]) -> tuple[Column, list[Floats]]:
    spelled = [column.present_levels() for column in columns]
    levels = sorted({level for side in spelled for level in side}, key=lambda level: (fold(level), level))
    places = {level: place for place, level in enumerate(levels)}
    values = [
        np.array([*map(places.get, side), np.nan])[np.searchsorted(column.distinct, column.values)]
        for column, side in zip(columns, spelled, strict=True)
    ]
    return Column(COMPUTED, "text", values[0], levels), values


def _cut(call: Call, evaluate: Evaluate) -> Column:
    given = bind(call, ["x", "breaks", "labels", "include.lowest", "right"])
    if "breaks" not in given:
        raise invalid(f"{call} lacks its breaks, as in cut(AGE, c(0, 40, 65, Inf)).")
    values = evaluate(given["x"]).numbers()
    breaks = _breaks(given["breaks"], values)
    right = truth(given.get("right", Constant(True)), "right")
    closed = truth(given.get("include.lowest", Constant(False)), "include.lowest")
    for edge in breaks:
        values = snapped(values, edge)
    places = np.searchsorted(breaks, values, "left" if right else "right").astype(np.float64) - 1
    if closed:
        places[values == breaks[0 if right else -1]] = 0 if right else len(breaks) - 2
    places[(places < 0) | (places > len(breaks) - 2) | np.isnan(values)] = np.nan

    if given.get("labels") == Constant(False):
        return numeric(places + 1)
    labels = list(map(spell, constants(given["labels"]))) if "labels" in given else _intervals(breaks, right, closed)
    if len(labels) != len(breaks) - 1:
        raise invalid(f"{call} has {len(breaks) - 1} intervals, but {len(labels)} labels. Give one for each.")
    levels = list(dict.fromkeys(labels))
    codes = Column(COMPUTED, "text", places).map_levels([levels.index(label) for label in labels])
    return Column(COMPUTED, "text", codes, levels)


def _breaks(node: Node, values: Floats) -> Floats:
    breaks = np.sort(numbers(node))
    if len(breaks) == 1:
        # As in R: intervals of equal length, with the outer two a thousandth of the range longer.
        finite, intervals = values[np.isfinite(values)], whole_number(node, "The intervals of cut()", 2, MAX_INTERVALS)
        low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 1.0)
        breaks = np.linspace(low, high, intervals + 1)
        breaks[[0, -1]] += np.array([-1, 1]) * (high - low) / 1000
    if len(breaks) > MAX_INTERVALS + 1 or not (breaks[1:] > breaks[:-1]).all():
        raise invalid(f"The breaks of cut() must all differ, and make {MAX_INTERVALS} intervals at most.")
    return breaks


def _intervals(breaks: Floats, right: bool, closed: bool) -> list[str]:
    for digits in range(4, 18):
        texts = [spell(float(f"{edge:.{digits}g}") if edge % 1 else edge).replace("inf", "Inf") for edge in breaks]
        if len(set(texts)) == len(texts):
            break
    last = len(breaks) - 2
    return [
        ("(" if right and not (closed and place == 0) else "[")
        + f"{texts[place]},{texts[place + 1]}"
        + ("]" if right or (closed and place == last) else ")")
        for place in range(last + 1)
    ]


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
    **dict.fromkeys(("round", "signif"), _round),
    **dict.fromkeys(("ifelse", "if_else"), _if_else),
    **dict.fromkeys(("pmin", "pmax"), _extreme),
    **dict.fromkeys(("paste", "paste0"), paste),
    "I": _as_is,
    "as.Date": _as_date,
    "coalesce": _coalesce,
    "cut": _cut,
    "log": _log,
}
