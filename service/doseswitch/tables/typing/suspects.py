"""Numbers such as −99, which many files use for a missing value."""

from collections.abc import Sequence

import numpy as np

from doseswitch.arrays import Floats
from doseswitch.columns.column import Column
from doseswitch.columns.names import names_identifier, names_visit

_POSITIVE = [
    *(digit * (10**length - 1) // 9 for digit in (7, 8, 9) for length in range(2, 8)),
    *(98, 997, 998, 9997, 9998, 99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99),
]
_CODES = frozenset([*_POSITIVE, *(-code for code in _POSITIVE), -9])
_LEAST_OTHERS = 4


def is_customary_code(value: float) -> bool:
    return value in _CODES


def suspects_in(column: Column) -> Sequence[float]:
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
    if not len(numbers) or not {numbers.min(), numbers.max()} & _CODES:
        return []
    is_code = np.isin(numbers, list(_CODES))
    others = numbers[~is_code]
    if len(others) < _LEAST_OTHERS or not np.ptp(others):
        return []
    low, high, found = others.min(), others.max(), []
    for code in np.unique(numbers[is_code]).tolist():
        gap = max(low - code, code - high)
        is_far = gap > max(high - low, abs(code) / 3) and (code != -9 or low >= 0)
        # Among amounts, however large, a negative one is out of place.
        if is_far or (code <= -99 and low >= 0 and len(others) > 5 * _LEAST_OTHERS):
            found.append(code)
    return found
