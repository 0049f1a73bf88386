"""Numbers such as −99, which many files use for a missing value."""

from collections.abc import Sequence

import numpy as np

from doseswitch.arrays import Floats
from doseswitch.columns.column import Column
from doseswitch.columns.names import names_identifier, names_visit

_REPEATED_DIGITS = [int(digit * length) for digit in "789" for length in range(2, 8)]
_POSITIVE = [*_REPEATED_DIGITS, 98, 997, 998, 9997, 9998, 99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99]
_CODES = frozenset([*_POSITIVE, *(-code for code in _POSITIVE), -9])
_LEAST_OTHERS = 4


def is_customary_code(value: float) -> bool:
    """Whether files often use this number for a missing value."""
    return value in _CODES


def suspects_in(column: Column) -> Sequence[float]:
    """The values of a column that may be codes for missing: those on record, or else those that a search finds."""
    if column.suspects is not None:
        return column.suspects
    # A site or a visit may well be numbered 99.
    if column.type not in ("numeric", "mixed") or names_identifier(column.name) or _numbers_visits(column.name):
        return []
    numbers = column.numbers()
    return _find_codes(numbers[np.isfinite(numbers)])


def _numbers_visits(name: str) -> bool:
    return names_visit(name) and name.upper().endswith(("VISIT", "VISITN", "NUM", "NUMBER"))


def _find_codes(numbers: Floats) -> list[float]:
    """The customary codes that lie further from all other values than those do from each other."""
    if not len(numbers):
        return []
    if not (is_customary_code(numbers.min()) or is_customary_code(numbers.max())):
        return []
    is_code = np.isin(numbers, list(_CODES))
    others = numbers[~is_code]
    if len(others) < _LEAST_OTHERS or not np.ptp(others):
        return []

    low = others.min()
    high = others.max()
    found = []
    for code in np.unique(numbers[is_code]).tolist():
        if code == -9 and low < 0:
            continue  # an ordinary value, where others are negative too
        gap = max(low - code, code - high)
        is_far = gap > max(high - low, abs(code) / 3)
        # Among amounts, however large, a negative one is out of place.
        is_out_of_place = code <= -99 and low >= 0 and len(others) > 5 * _LEAST_OTHERS
        if is_far or is_out_of_place:
            found.append(code)
    return found
