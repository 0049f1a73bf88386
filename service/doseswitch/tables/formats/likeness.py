"""What the patients' rows of a table look like, so that a title, a total or a footnote can be told from them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from doseswitch.columns.levels import as_number
from doseswitch.tables.raw import DOUBTFUL, MISSING

SAMPLE_ROWS = 200
"""How many of a file's first rows are looked at to find its layout."""
_BLANKS = {*MISSING, *DOUBTFUL, "-", "--", "–", "—"}


class GridRow(NamedTuple):
    """A row of a text file or a sheet."""

    line: int
    """Its line or row number, from 1."""
    cells: list[str]


def count_filled(cells: Sequence[str]) -> int:
    """How many of the cells hold more than spaces."""
    return sum(bool(cell.strip()) for cell in cells)


def count_numbers(cells: Sequence[str]) -> int:
    """How many of the cells are numbers, with either decimal mark."""
    return sum(not np.isnan(as_number(cell.replace(",", "."))) for cell in cells)


def has_repeats(cells: Sequence[str]) -> bool:
    """Whether two filled cells are the same, but for the spaces around them."""
    different = {cell.strip() for cell in cells} - {""}
    return len(different) < count_filled(cells)


def has_value(cell: str) -> bool:
    """Whether the cell is neither empty nor a usual spelling of missing."""
    return cell.strip() not in _BLANKS


def is_figure(cell: str) -> bool:
    """Whether the cell starts like a number or a date."""
    return bool(re.match(r"[-+−<>$€£]? ?[.,]?[0-9]", cell.lstrip()))


def shape(cell: str) -> str:
    """The cell with each run of letters as `a`, and each run of digits as `9`. S1 and S204 both have the shape a9."""
    letters_as_a = re.sub(r"[^\W\d_]+", "a", cell.strip())
    return re.sub(r"[0-9]+", "9", letters_as_a)


@dataclass(frozen=True)
class ColumnSample:
    """How some patients' rows fill in one column."""

    cells: list[str]
    """The cells that have a value."""
    rows: int
    """The number of rows in the sample, with or without a value."""

    @cached_property
    def values(self) -> set[str]:
        """The different cells."""
        return set(self.cells)

    @cached_property
    def shapes(self) -> set[str]:
        """The `shape` of each cell."""
        return set(map(shape, self.values))

    @cached_property
    def most_words(self) -> int:
        """The largest number of words in a cell."""
        return max((len(cell.split()) for cell in self.values), default=0)

    @cached_property
    def holds_figures(self) -> bool:
        """Whether most cells are numbers or dates."""
        first_cells = self.cells[:40]
        return sum(map(is_figure, first_cells)) > len(first_cells) / 2

    @property
    def is_always_filled(self) -> bool:
        """Whether at least nine rows in ten have a value."""
        return self.rows > 0 and len(self.cells) >= 0.9 * self.rows

    @property
    def holds_codes(self) -> bool:
        """Whether the column is always filled and every value has a digit, as with identifiers."""
        return self.is_always_filled and all("9" in cell_shape for cell_shape in self.shapes)

    def could_hold(self, cell: str) -> bool:
        """Whether a patient's row could well have this cell in this column."""
        if not has_value(cell):
            return False
        if cell.strip() in self.values:
            return True
        if not self.holds_figures:
            return "9" in shape(cell) and shape(cell) in self.shapes
        # 6MWD names a test, though 6e3 is a number.
        without_exponent = re.sub(r"(?<=[0-9])[eE](?=[-+0-9])", "", cell)
        has_letters = re.search(r"[^\W\d_]", without_exponent)
        if has_letters and not any("a" in cell_shape for cell_shape in self.shapes):
            return False
        return is_figure(cell) and len(cell.split()) <= self.most_words + 1


def sample_columns(rows: Sequence[Sequence[str]], width: int) -> list[ColumnSample]:
    """The sample of each of the first `width` columns. The rows may differ in length."""
    columns = []
    for place in range(width):
        cells = [row[place].strip() for row in rows if place < len(row) and has_value(row[place])]
        columns.append(ColumnSample(cells, len(rows)))
    return columns
