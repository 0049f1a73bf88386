"""The order in which a reader expects levels that hold numbers, such as <65, 65-80 and >80."""

import re
from collections.abc import Sequence

from doseswitch.columns.levels import fold

_BELOW = re.compile(r"(?:<=?|≤|=<|under|below|less than|up to|younger than)$")
_ABOVE = re.compile(r"(?:>=?|≥|=>|over|above|more than|at least|older than)$")
# A hyphen after a letter or a digit is a dash, and any other a minus.
_FIRST_NUMBER = re.compile(r"(?:(?<![\w])[-−])?(?:[0-9]+(?:\.[0-9]+)?|inf\b)")


def natural_order(levels: Sequence[str]) -> list[int]:
    """The levels' places, from first to last. They stay as they are unless all but one at most hold a number."""
    keys = [_key(level) for level in levels]
    numbered = {place: key for place, key in enumerate(keys) if key is not None}
    others = [place for place, key in enumerate(keys) if key is None]
    if len(others) > 1:
        return list(range(len(levels)))
    return [*sorted(numbered, key=numbered.__getitem__), *others]


def _key(level: str) -> tuple[str, float, int] | None:
    """The words before the first number, that number, and whether the level lies below it (−1) or above it (+1)."""
    text = fold(level)
    number = _FIRST_NUMBER.search(text)
    if number is None:
        return None
    before = text[: number.start()].strip(" ([")
    side = -1 if _BELOW.search(before) else 1 if _ABOVE.search(before) else 0
    words = _ABOVE.sub("", _BELOW.sub("", before)).strip()
    return words, float(number[0].replace("−", "-")), side
