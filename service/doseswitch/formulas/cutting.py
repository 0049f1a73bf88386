"""cut(): sort numbers into intervals, with R's arguments and labels."""

from collections.abc import Callable

import numpy as np

from doseswitch.arrays import Floats
from doseswitch.columns.column import COMPUTED, Column, numeric
from doseswitch.columns.levels import spell
from doseswitch.formulas.arguments import bind, constants, numbers, truth, whole_number
from doseswitch.formulas.syntax import Call, Constant, Node, invalid
from doseswitch.stats.rounding import snapped

MAX_INTERVALS = 100


def cut(call: Call, evaluate: Callable[[Node], Column]) -> Column:
    """Each value's interval as a label, or as a number with labels = FALSE. It is missing outside the breaks."""
    given = bind(call, ["x", "breaks", "labels", "include.lowest", "right"])
    if "breaks" not in given:
        raise invalid(f"{call} lacks its breaks, as in cut(AGE, c(0, 40, 65, Inf)).")
    values = evaluate(given["x"]).numbers()
    breaks = _breaks(given["breaks"], values)
    right = truth(given.get("right", Constant(True)), "right")
    include_lowest = truth(given.get("include.lowest", Constant(False)), "include.lowest")
    places = _interval_of(values, breaks, right, include_lowest)

    if "labels" not in given:
        labels = _default_labels(breaks, right, include_lowest)
    elif given["labels"] == Constant(False):
        return numeric(places + 1)
    else:
        labels = [spell(label) for label in constants(given["labels"])]
    if len(labels) != len(breaks) - 1:
        raise invalid(f"{call} has {len(breaks) - 1} intervals, but {len(labels)} labels. Give one for each.")

    # Intervals that have the same label become one level.
    levels = list(dict.fromkeys(labels))
    codes = Column(COMPUTED, "text", places).map_levels([levels.index(label) for label in labels])
    return Column(COMPUTED, "text", codes, levels)


def _breaks(node: Node, values: Floats) -> Floats:
    """The edges of the intervals, in order. A single number says how many intervals to make."""
    breaks = np.sort(numbers(node))
    if len(breaks) == 1:
        intervals = whole_number(node, "The intervals of cut()", 2, MAX_INTERVALS)
        finite = values[np.isfinite(values)]
        low = finite.min() if len(finite) else 0.0
        high = finite.max() if len(finite) else 1.0
        # As in R, they are equally long, but that the outer two reach a thousandth of the range further.
        breaks = np.linspace(low, high, intervals + 1)
        breaks[0] -= (high - low) / 1000
        breaks[-1] += (high - low) / 1000
    if len(breaks) > MAX_INTERVALS + 1 or not (breaks[1:] > breaks[:-1]).all():
        raise invalid(f"The breaks of cut() must all differ, and make {MAX_INTERVALS} intervals at most.")
    return breaks


def _interval_of(values: Floats, breaks: Floats, right: bool, include_lowest: bool) -> Floats:
    """Each value's interval, counted from 0, or NaN. A value within rounding of a break is taken to be on it."""
    for edge in breaks:
        values = snapped(values, edge)
    last = len(breaks) - 2
    places = np.searchsorted(breaks, values, "left" if right else "right").astype(np.float64) - 1
    # As in R, include.lowest closes whichever outer end would be open.
    if include_lowest and right:
        places[values == breaks[0]] = 0
    elif include_lowest:
        places[values == breaks[-1]] = last
    places[(places < 0) | (places > last) | np.isnan(values)] = np.nan
    return places


def _default_labels(breaks: Floats, right: bool, include_lowest: bool) -> list[str]:
    """Labels such as (40,65], with as few digits as tell the breaks apart."""
    for digits in range(4, 18):
        rounded = [float(f"{edge:.{digits}g}") if edge % 1 else edge for edge in breaks]
        texts = [spell(edge).replace("inf", "Inf") for edge in rounded]
        if len(set(texts)) == len(texts):
            break
    last = len(breaks) - 2
    labels = []
    for place in range(last + 1):
        opening = "[" if not right or (include_lowest and place == 0) else "("
        closing = "]" if right or (include_lowest and place == last) else ")"
        labels.append(f"{opening}{texts[place]},{texts[place + 1]}{closing}")
    return labels
