"""Lists of levels, such as a trial plan's codes for censoring, some of which nobody may have."""

import difflib
import re
from collections.abc import Sequence

import numpy as np

from doseswitch.arrays import Bools
from doseswitch.columns.column import Column
from doseswitch.columns.levels import Level, as_number, fold, spell

_SIMILARITY_OF_A_SLIP = 0.75


def values_of(column: Column, levels: Sequence[Level]) -> list[float]:
    """The column's values for those of the levels that it has."""
    return [value for value in map(column.find, levels) if value is not None]


def having(column: Column, levels: Sequence[Level]) -> Bools:
    """The rows that have one of the levels."""
    return np.isin(column.values, values_of(column, levels))


def unlisted_levels(column: Column, listed: Sequence[Level]) -> list[str]:
    """The levels that the column has and the list lacks."""
    values = values_of(column, listed)
    return [column.spell(value) for value in column.distinct if value not in values]


def is_unused_code(column: Column, level: Level, listed: Sequence[Level]) -> bool:
    """Whether a level is one that nobody happens to have, and not a mistake. `listed` is all that the request names."""
    if column.find(level) is not None or column.may_identify:
        return False
    if column.type == "numeric":
        return not np.isnan(as_number(level))
    return not any(_is_misspelling(spell(level), other) for other in unlisted_levels(column, listed))


def _is_misspelling(level: str, other: str) -> bool:
    """Whether one level looks like a slip for the other. Reason 4 is none for Reason 3, nor No relapse for Relapse."""
    if re.findall("[0-9]+", level) != re.findall("[0-9]+", other) or abs(len(level) - len(other)) > 2:
        return False
    return difflib.SequenceMatcher(None, fold(level), fold(other)).ratio() >= _SIMILARITY_OF_A_SLIP
