"""What a table's patients look like, so that a row that is none can be told from them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from doseswitch.tables.raw import DOUBTFUL, MISSING

Row = tuple[int, list[str]]
"""Its line or row number, and its cells."""
SAMPLE_ROWS = 200
_BLANKS = {*MISSING, *DOUBTFUL, "-", "--", "–", "—"}


def filled(cells: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def has_value(cell: str) -> bool:
    return cell.strip() not in _BLANKS


def is_figure(cell: str) -> bool:
    """It starts like a number or a date."""
    return bool(re.match(r"[-+−<>$€£]? ?[.,]?[0-9]", cell.lstrip()))


def shape(cell: str) -> str:
    """S1 and S204 have one shape."""
    return re.sub(r"[0-9]+", "9", re.sub(r"[^\W\d_]+", "a", cell.strip()))


@dataclass(frozen=True)
class Habit:
    """How one column is filled in."""

    cells: list[str]
    """Those that have a value."""
    rows: int

    @cached_property
    def values(self) -> set[str]:
        return set(self.cells)

    @cached_property
    def shapes(self) -> set[str]:
        return set(map(shape, self.values))

    @cached_property
    def most_words(self) -> int:
        return max((len(cell.split()) for cell in self.values), default=0)

    @cached_property
    def holds_figures(self) -> bool:
        glance = self.cells[:40]
        return sum(map(is_figure, glance)) > len(glance) / 2

    @property
    def is_always_filled(self) -> bool:
        return len(self.cells) >= 0.9 * self.rows > 0

    @property
    def holds_codes(self) -> bool:
        """Every value has a digit, as identifiers do."""
        return self.is_always_filled and all("9" in own for own in self.shapes)

    def takes(self, cell: str) -> bool:
        """Whether a patient's row could well hold this."""
        if not has_value(cell):
            return False
        if cell.strip() in self.values:
            return True
        if self.holds_figures:
            # 6MWD names a test, though 6e3 is a number.
            is_wordy = re.search(r"[^\W\d_]", re.sub(r"(?<=[0-9])[eE](?=[-+0-9])", "", cell))
            is_alike = not is_wordy or any("a" in own for own in self.shapes)
            return is_figure(cell) and is_alike and len(cell.split()) <= self.most_words + 1
        return "9" in shape(cell) and shape(cell) in self.shapes


def habits(rows: Sequence[Sequence[str]], width: int) -> list[Habit]:
    return [
        Habit([row[place].strip() for row in rows if place < len(row) and has_value(row[place])], len(rows))
        for place in range(width)
    ]
