"""Tell a row of totals, means or other statistics from a patient's row."""

import itertools
import re
from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from doseswitch.arrays import Bools, Floats
from doseswitch.columns.levels import NUMBER, as_number
from doseswitch.columns.names import names_patient
from doseswitch.tables.formats.likeness import ColumnSample, has_value, is_figure, sample_columns

LABEL_COLUMNS = 3
"""A summary's label stands in one of the first so many columns, or else in the row's first filled cell."""
_TOTAL = (
    r"(?:(?:grand|sub)[- ]?)?tota(?:ls?|le|al|ux)|sum|summe|gesamt(?:summe|ergebnis)?|insgesamt|somme|"
    r"合计|总计|合計|итого"
)
TOTAL = re.compile(rf"(?:.{{0,40}} )?(?:{_TOTAL})(?:[ :(].*)?", re.IGNORECASE)
_MEAN = r"mean|average|avg|median|st(?:andar)?d?\.? ?dev\w*|mittelwert|moyenne"
_AVERAGE = re.compile(rf"(?:\w+ )?(?:{_MEAN})(?:\W.*)?", re.IGNORECASE)
# The word ends the label, but for a remark: Low total, Total (n=4), Mean ± SD.
_PLAIN_LABEL = re.compile(rf"(?:.{{0,40}} )?(?:{_TOTAL}|{_MEAN})(?: ?[:(±].*)?", re.IGNORECASE)
# These may as well be a name or a level.
_STATISTIC = re.compile(
    r"(?:sd|sem?|min(?:imum)?|max(?:imum)?|n|count|all|overall|%? ?cv ?%?|range|iqr|q[13]|variance|missing|"
    r"[0-9]+ ?% ?ci)\.?(?: ?[:(=].*| patients)?",
    re.IGNORECASE,
)


def find_label(cells: list[str]) -> int | None:
    """The place of a cell whose words would call the row a summary, if there is one."""
    first_filled = next((place for place, cell in enumerate(cells) if cell), 0)
    for place in range(min(LABEL_COLUMNS, len(cells))):
        if _is_label(cells[place], opens_row=place == first_filled):
            return place
    if first_filled >= LABEL_COLUMNS and _is_label(cells[first_filled], opens_row=True):
        return first_filled
    return None


def _is_label(cell: str, *, opens_row: bool) -> bool:
    if len(cell) >= 100:
        return False
    return bool(TOTAL.fullmatch(cell) or _AVERAGE.fullmatch(cell) or (opens_row and _STATISTIC.fullmatch(cell)))


class SummaryDetector:
    """Tells summaries from patients, by how the patients fill in each column.

    Where a method takes `above` and `is_patient`, they are the table's columns above the row in question, and which of
    those rows are patients.
    """

    def __init__(self, names: Sequence[str], patients: list[list[str]], rows: Mapping[int, list[str]]) -> None:
        """`patients` are rows that seem to be patients. `rows` are all that were looked at, by their number."""
        self._rows = rows
        self._columns = sample_columns([cells for cells in patients if find_label(cells) is None], len(names))
        self._identifier = _find_identifier(names, self._columns)
        # The places of the columns that a patient's row fills in and a summary cannot.
        self._descriptive = [
            place
            for place, column in enumerate(self._columns)
            if column.is_always_filled and (not column.holds_figures or place == self._identifier)
        ]
        self._known_levels: dict[tuple[int, str], bool] = {}

    def is_summary(self, cells: list[str]) -> bool:
        """Whether the row calls itself a total or a mean, where a patient's row would not."""
        place = self._label_place(cells)
        if place is None or _STATISTIC.fullmatch(cells[place]):
            return False
        if place == self._identifier:
            return True
        # Total hip and Mean arterial pressure are levels, unless the row also lacks its identifier.
        if self._identifier is None and not _PLAIN_LABEL.fullmatch(cells[place]):
            return False
        return bool(self._descriptive_beside(place)) and not self._is_level(place, cells[place])

    def closes_table(self, cells: list[str], above: Sequence[pa.ChunkedArray], is_patient: Bools) -> bool:
        """Whether the last row is the Total or Mean that it calls itself, where no other column describes a patient.

        Its figures must bear that out: one is the sum or the mean of its column, or one is left out.
        """
        place = self._label_place(cells)
        if place is None or any(cells[:place]) or not _PLAIN_LABEL.fullmatch(cells[place]):
            return False
        if not any(map(is_figure, cells)):
            return False
        if self._descriptive_beside(place) or len(self._rows_with(place, cells[place])) > 1:
            return False
        for cell, column, cells_above in zip(cells, self._columns, above, strict=True):
            if not column.holds_figures:
                continue
            if column.is_always_filled and not has_value(cell):
                return True
            values = _present_numbers(cells_above, is_patient)
            if len(values) and (_rounds_to(values.sum(), cell) or _rounds_to(values.mean(), cell)):
                return True
        return False

    def lacks_identity(self, cells: list[str]) -> bool:
        """Whether the row lacks what identifies a patient."""
        label_place = self._label_place(cells)
        if self._identifier is not None:
            identifier = cells[self._identifier]
            # Q3 may look like an identifier, but not under a row of means.
            if label_place == self._identifier or _STATISTIC.fullmatch(identifier):
                return True
            if self._columns[self._identifier].could_hold(identifier):
                return False
        # Any label will do in place of the identifier, if the rest shows that it is none.
        telling = self._descriptive_beside(label_place, self._identifier) or self._descriptive
        return bool(telling) and not self._describes_patient(cells, telling)

    def is_block_of_statistics(self, rows: list[list[str]]) -> bool:
        """Whether the rows end with a statistic such as N or Max: in place of an identifier, or under others."""
        if not rows:
            return False
        place = self._label_place(rows[-1])
        if place is None or self._describes_patient(rows[-1], self._descriptive_beside(place)):
            return False
        # A first row with no label may be a patient whose identifier was left blank.
        if not has_value(rows[0][place]):
            return False
        if place == self._identifier:
            return True
        labels = {cells[place] for cells in rows if self._label_place(cells) == place}
        # A label that recurs is a level, as N is beside Y and Missing.
        return len(labels) > 1 and all(len(self._rows_with(place, label)) == 1 for label in labels)

    def adds_up(self, cells: list[str], above: Sequence[pa.ChunkedArray], is_patient: Bools) -> bool:
        """Whether a row with no known label holds the sums or the means of the rows above it."""
        figures = [place for place, cell in enumerate(cells) if is_figure(cell) and self._columns[place].holds_figures]
        words = [place for place, cell in enumerate(cells) if has_value(cell) and place not in figures]
        patients = is_patient.sum()
        if len(words) > 1 or patients < 3:
            return False
        if any(self._columns[place].could_hold(cells[place]) for place in words):
            return False

        # The row lacks something that every patient's row has.
        stands_out = any(place not in figures for place in self._descriptive)
        sums = 0
        means = 0
        for place in figures:
            cell = cells[place]
            figure = as_number(cell.replace(",", "."))
            values = _present_numbers(above[place], is_patient)
            if _rounds_to(values.sum(), cell):
                # A few small counts add up to another by chance.
                least_telling_sum = 0 if stands_out else 10
                if np.count_nonzero(values) > 1 and abs(figure) > least_telling_sum:
                    sums += 1
            elif stands_out and len(values) and _rounds_to(values.mean(), cell):
                # A whole number is near a mean by chance, unless the row also lacks its identifier.
                if np.ptp(values) and (figure % 1 or self._identifier is not None):
                    means += 1
            elif not (stands_out and figure == patients):
                return False  # no sum, no mean, and no count of the patients
        lacks_identifier = self._identifier is not None and self._identifier not in figures
        return sums + means >= 2 or (sums == 1 and lacks_identifier)

    def _label_place(self, cells: list[str]) -> int | None:
        """`find_label`, but for a cell that a patient could have: AVG-014 beside BRU-007 is an identifier."""
        place = find_label(cells)
        if place is None or self._columns[place].could_hold(cells[place]):
            return None
        return place

    def _descriptive_beside(self, *places: int | None) -> list[int]:
        return [place for place in self._descriptive if place not in places]

    def _describes_patient(self, cells: list[str], places: list[int]) -> bool:
        """Whether one of these cells says something of a patient. N does if the patients' rows have it too."""
        for place in places:
            cell = cells[place]
            if has_value(cell) and (not _is_label(cell, opens_row=True) or self._columns[place].could_hold(cell)):
                return True
        return False

    def _rows_with(self, place: int, label: str) -> list[int]:
        return [row for row, cells in self._rows.items() if cells[place] == label]

    def _is_level(self, place: int, label: str) -> bool:
        """Whether the rows with this label are patients: one is described as such, or they are too many or in a run."""
        if (place, label) not in self._known_levels:
            rows = self._rows_with(place, label)
            others = self._descriptive_beside(place)
            is_described = any(self._describes_patient(self._rows[row], others) for row in rows)
            is_in_a_run = any(below == above + 1 for above, below in itertools.pairwise(rows))
            are_many = is_in_a_run or len(rows) > len(self._rows) / 3
            # Where patients have identifiers, rows with none are no patients however many they are.
            self._known_levels[place, label] = is_described or (are_many and self._identifier is None)
        return self._known_levels[place, label]


def _find_identifier(names: Sequence[str], columns: Sequence[ColumnSample]) -> int | None:
    """The place of the column of codes that identifies patients: by its name, or else the first with no repeats."""
    with_codes = [place for place, column in enumerate(columns) if column.holds_codes]
    for place in with_codes:
        if names_patient(names[place]):
            return place
    for place in with_codes:
        column = columns[place]
        # Measurements seldom repeat either, so figures count only in the first column.
        if len(column.values) == len(column.cells) and (place == 0 or not column.holds_figures):
            return place
    return None


def _rounds_to(figure: float, cell: str) -> bool:
    """Whether the cell holds this figure, to as many decimals as it shows."""
    value = as_number(cell.replace(",", "."))
    decimals = len(re.sub(r"^[^.,]*[.,]?", "", cell))
    return bool(abs(figure - value) <= 0.5 * 10.0**-decimals + 1e-9 * abs(value))


def _present_numbers(column: pa.ChunkedArray, rows: Bools) -> Floats:
    """The numbers that a column has in these rows."""
    if pa.types.is_string(column.type):
        texts = pc.replace_substring(pc.utf8_trim_whitespace(column), ",", ".")
        column = pc.if_else(pc.match_substring_regex(texts, f"^{NUMBER}$"), texts, None)
    numbers: Floats = np.asarray(column.cast(pa.float64()), dtype=float)[rows]
    return numbers[~np.isnan(numbers)]
