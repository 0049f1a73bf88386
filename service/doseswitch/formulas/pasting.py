"""paste() and paste0(): join the values of each row into one text."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from doseswitch.arrays import Indices
from doseswitch.columns.column import COMPUTED, Column
from doseswitch.columns.levels import fold
from doseswitch.errors import refusal
from doseswitch.formulas.syntax import Call, Constant, Node, invalid

LONGEST_TEXT = 1000
_SIGNIFICANT_DIGITS = 15
# Up to here, a float holds every whole number.
_LARGEST_EXACT = 2**53


def paste(call: Call, evaluate: Callable[[Node], Column]) -> Column:
    """The joined text, which is missing where any part is.

    R would write "NA" there. As a key, that would make one group of all the patients who lack a site.
    """
    separator = _separator(call)
    parts = [_as_text(argument, evaluate) for argument in call.arguments]
    is_complete = ~np.any([part.missing for part in parts], axis=0)
    rows = np.flatnonzero(is_complete)
    places = [part.values[rows].astype(np.intp) for part in parts]
    _refuse_long_text(call, parts, places, separator)

    # Rows with the same parts are joined once.
    examples, combination_of_row = _combinations(places)
    words = [np.array(part.levels, dtype=object)[place[examples]] for part, place in zip(parts, places, strict=True)]
    texts = [separator.join(combination) for combination in zip(*words, strict=True)]

    levels = sorted({text for text in texts if text.strip()}, key=lambda level: (fold(level), level))
    place_of = {level: place for place, level in enumerate(levels)}
    values = np.full(len(is_complete), np.nan)
    values[rows] = np.array([place_of.get(text, np.nan) for text in texts])[combination_of_row]
    return Column(COMPUTED, "text", values, levels)


def _separator(call: Call) -> str:
    if not call.arguments:
        raise invalid(f"{call} has nothing to join. List the parts, as in {call.function}(STUDYID, SITEID).")
    match call.function, call.keywords:
        case "paste", ():
            return " "
        case "paste", (("sep", Constant(str(separator))),):
            return separator
        case "paste0", ():
            return ""
    raise invalid(
        f"{call} has an argument that cannot be used. Only paste() takes one by name: sep, with text in quotes, as in "
        'paste(STUDYID, SITEID, sep = "-"). Values are joined within a row, so there is no collapse.'
    )


def _as_text(argument: Node, evaluate: Callable[[Node], Column]) -> Column:
    column = evaluate(argument)
    if isinstance(argument, Constant) and isinstance(argument.value, str):
        # Elsewhere a quoted space means missing. Here it is a space.
        return replace(column, values=np.zeros(len(column.values)))
    if column.has_levels:
        return column
    column = column.as_levels()
    levels = [_written(column, value) for value in column.distinct]
    places = np.where(column.missing, np.nan, np.searchsorted(column.distinct, column.values))
    return Column(column.name, "text", places, levels)


def _written(column: Column, value: float) -> str:
    if column.type == "numeric":
        return _written_number(value)
    if column.type == "datetime":
        return column.spell(value).replace("T", " ")
    return column.spell(value)


def _written_number(value: float) -> str:
    """A whole number as R writes an integer, so that site 100000 is not 1e+05. Any other as R writes a double."""
    if np.isinf(value):
        return "Inf" if value > 0 else "-Inf"
    if value.is_integer() and abs(value) <= _LARGEST_EXACT:
        return str(int(value))
    rounded = float(f"{value:.{_SIGNIFICANT_DIGITS}g}")
    fixed = np.format_float_positional(rounded, trim="-")
    scientific = np.format_float_scientific(rounded, trim="-")
    return fixed if len(fixed) <= len(scientific) else scientific


def _refuse_long_text(call: Call, parts: Sequence[Column], places: Sequence[Indices], separator: str) -> None:
    """Steps that each paste a column to itself would otherwise fill the memory."""
    lengths = np.full(len(places[0]), len(separator) * (len(parts) - 1))
    for part, place in zip(parts, places, strict=True):
        lengths += np.array([len(level) for level in part.levels], dtype=np.intp)[place]
    if lengths.max(initial=0) > LONGEST_TEXT:
        detail = f"{call.function}() would make a text of over {LONGEST_TEXT} characters. Join fewer or shorter parts."
        raise refusal("too_large", detail)


def _combinations(places: Sequence[Indices]) -> tuple[Indices, Indices]:
    """One row for each different combination of the parts, and the number of each row's combination."""
    examples = np.zeros(0, dtype=np.intp)
    of_row = np.zeros(len(places[0]), dtype=np.intp)
    for place in places:
        pairs = of_row * (place.max(initial=0) + 1) + place
        _, examples, of_row = np.unique(pairs, return_index=True, return_inverse=True)
    return examples, of_row
