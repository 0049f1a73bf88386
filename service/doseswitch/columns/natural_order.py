"""The order in which a reader expects levels that hold numbers, such as <65, 65-80 and >80."""

import re
from collections.abc import Sequence

from doseswitch.columns.levels import fold

_BELOW = re.compile(r"(?:<=?|≤|=<|under|below|less than|up to|younger than)$")
_ABOVE = re.compile(r"(?:>=?|≥|=>|over|above|more than|at least|older than)$")
# A hyphen after a letter or a digit is a dash, and any other a minus.
_FIRST_NUMBER = re.compile(r"(?:(?<![\w])[-−])?(?:[0-9]+(?:\.[0-9]+)?|inf\b)")


def natural_order(levels: Sequence[str]) -> list[int]:
    """The levels' positions, from first to last. They keep their order if more than one holds no number."""
    keys = [_sort_key(level) for level in levels]
    numbered = {position: key for position, key in enumerate(keys) if key is not None}
    others = [position for position, key in enumerate(keys) if key is None]
    if len(others) > 1:
        return list(range(len(levels)))
    return [*sorted(numbered, key=numbered.__getitem__), *others]


def _sort_key(level: str) -> tuple[str, float, int] | None:
    """The words before the first number, that number, and whether the level lies below it (−1) or above it (+1)."""
    text = fold(level)
    number = _FIRST_NUMBER.search(text)
    if number is None:
        return None
    before = text[: number.start()].strip(" ([")
    side = 0
    if _BELOW.search(before):
        side = -1
    elif _ABOVE.search(before):
        side = 1
    words = _ABOVE.sub("", _BELOW.sub("", before)).strip()
    return words, float(number[0].replace("−", "-")), side
