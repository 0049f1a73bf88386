"""Compare columns with each other and with levels. Rounding in the last bits never decides the answer."""

from collections.abc import Sequence

import numpy as np

from doseswitch.arrays import Bools, Floats
from doseswitch.columns.column import Column, ColumnType, logical
from doseswitch.columns.levels import Level, as_number, fold
from doseswitch.columns.moments import DAY_MILLISECONDS, MOMENTS, read_moment
from doseswitch.errors import RefusalError
from doseswitch.formulas.syntax import Node, invalid
from doseswitch.stats.rounding import alike, snapped

ORDERINGS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}


def in_order(operator: str, left: Column, right: Column) -> Column:
    """The logical column `left < right`, or another of the `ORDERINGS`. It is missing where either side is."""
    first, second = _comparable(left, right)
    return logical(ORDERINGS[operator](first, second), np.isnan(first) | np.isnan(second))


def equal(left: Column, right: Column) -> Column:
    """The logical column `left == right`. It is missing where either side is."""
    if left.type == right.type == "text":
        # Where one side tells levels apart by their case, so does the comparison.
        key = str if left.minds_case or right.minds_case else fold
        places = {key(level): place for place, level in enumerate(left.levels)}
        aligned = right.map_levels([places.get(key(level), -1) for level in right.levels])
        return logical(left.values == aligned, left.missing | right.missing)
    first, second = _comparable(left, right)
    return logical(first == second, np.isnan(first) | np.isnan(second))


def equal_to_any(column: Column, levels: Sequence[Level]) -> Column:
    """Whether each value is one of the levels, as a logical column that is missing where the column is.

    A number may well not occur in the column. But a word that does not occur is a slip, and is refused.
    """
    if "" in levels:  # how SAS asks for a blank
        others = [level for level in levels if level != ""]
        return logical(column.missing | (equal_to_any(column, others).values == 1))
    if column.is_computed and not len(column.values):
        return logical(column.values)  # only the rows can tell which levels an expression takes
    if column.type in MOMENTS:
        moments = (_moments_like(column, [level], np.zeros(len(column.values))) for level in levels)
        return logical(_any([equal(column, moment).values == 1 for moment in moments], column), column.missing)
    numbers = [as_number(level) for level in levels]
    if column.type == "text" or (column.type == "mixed" and np.isnan(numbers).any()):
        return logical(np.isin(column.values, [column.value_of(level) for level in levels]), column.missing)
    # A level that is no number is the label of a code.
    wanted = [
        column.value_of(level) if np.isnan(number) else number for level, number in zip(levels, numbers, strict=True)
    ]
    values = column.numbers()
    return logical(_any([alike(values, number) for number in wanted], column), np.isnan(values))


def is_among(column: Column, levels: Sequence[Level]) -> Column:
    """R's %in%, which is false for a missing value unless the list holds one."""
    found = equal_to_any(column, levels).values
    return logical(np.where(column.missing, "" in levels, found))


def truths(column: Column, node: Node) -> Floats:
    """A condition's values as 1, 0 and NaN. Any other column is refused, in words that quote its expression, `node`."""
    if column.type == "text" or not np.isin(column.numbers()[~column.missing], (0, 1)).all():
        raise invalid(f"{node} is not a condition. Compare it with a value, as in {node} == 1.")
    return column.numbers()


def as_moments(column: Column, like: Column) -> Column:
    """The column as dates, datetimes or times, to stand beside `like`, which holds such.

    Text is read as moments. A number is refused, and so is a time of day beside a date.
    """
    if column.type == "text":
        column.refuse_partial_dates()
        return _moments_like(like, column.levels, column.values)
    if column.type not in MOMENTS or (column.type == "time") != (like.type == "time"):
        raise _not_a_moment(like)  # without its quotes, 2024-02-01 is 2021
    return column


def _any(conditions: Sequence[Bools], column: Column) -> Bools:
    return np.asarray(np.any(conditions, axis=0)) if conditions else np.zeros(len(column.values), dtype=bool)


def _comparable(left: Column, right: Column) -> tuple[Floats, Floats]:
    """Both as numbers, which are equal where the values are alike."""
    if left.type not in MOMENTS and right.type not in MOMENTS:
        return snapped(left.numbers(), right.numbers()), right.numbers()
    like = left if left.type in MOMENTS else right
    left = as_moments(left, like)
    right = as_moments(right, like)
    # A time counts seconds, and the others count days. All are compared to the millisecond.
    milliseconds = 1000 if like.type == "time" else DAY_MILLISECONDS
    first = np.round(left.values * milliseconds)
    second = np.round(right.values * milliseconds)
    if "date" in (left.type, right.type):
        # A date is the whole of its day, not its first instant.
        return first // milliseconds, second // milliseconds
    return first, second


def _moments_like(like: Column, levels: Sequence[Level], places: Floats) -> Column:
    """Read texts as moments of the kind of `like`. `places` says which of the `levels` each row has."""
    texts = Column(like.name, "text", places, [str(level).strip() for level in levels])
    moments = [read_moment(text, like.type) for text in texts.levels]
    if len(places):
        used = [int(place) for place in texts.distinct]
    else:
        # A request is first checked on a table with no rows. Then every level must be readable.
        used = [place for place, text in enumerate(texts.levels) if text]
    if any(np.isnan(moments[place]) for place in used):
        raise _not_a_moment(like)
    kind: ColumnType = "date"
    if like.type == "time":
        kind = "time"
    elif any(len(text) > len("2024-01-31") for text in texts.levels):
        kind = "datetime"
    return Column(like.name, kind, texts.map_levels(moments))


def _not_a_moment(column: Column) -> RefusalError:
    example = "13:30:00" if column.type == "time" else "2024-01-31"
    return invalid(f"{column.name} is a {column.type}. Compare it with another, or with one in quotes: '{example}'.")
