"""Rows within a table that are no patient: totals, subtotals, and the header of a second file pasted underneath."""

import itertools
import re
from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from doseswitch.arrays import Bools, Floats
from doseswitch.columns.levels import NUMBER, as_number
from doseswitch.columns.names import names_patient
from doseswitch.errors import count, row_numbers
from doseswitch.tables.formats.likeness import SAMPLE_ROWS, Habit, habits, has_value, is_figure
from doseswitch.tables.raw import Reading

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
_LABEL_COLUMNS, _LAST_ROWS, _MOST_SUBTOTALS = 3, 12, 5000


def find_non_patients(names: Sequence[str], columns: Sequence[pa.ChunkedArray], reading: Reading) -> Bools:
    """`columns` hold text or numbers, and have no empty row."""
    rows = len(columns[0])
    skipped = np.zeros(rows, dtype=bool)
    if reading.options.footer_rows is not None or rows < 3 or len(columns) < 2:
        return skipped
    last, mentions = range(max(0, rows - _LAST_ROWS), rows), _mentions(names, columns)
    looked_at = sorted({*range(min(rows, SAMPLE_ROWS)), *last, *mentions})
    cells = dict(zip(looked_at, _cells(columns, looked_at), strict=True))
    headers = [row for row in mentions if cells[row] == [name.strip() for name in names]]

    labelled = next(
        (row for row in last if row > 2 and (_label(cells[row]) is not None or not cells[row][0])), rows - 1
    )
    patients = [cells[row] for row in looked_at if row not in headers and row < labelled]
    judge = _Judge(names, patients, cells)
    totals = {row for row in mentions if judge.is_summary(cells[row])}
    skipped[[*headers, *totals]] = True
    # Under a row of totals or means, more figures may follow under any label, or none.
    block = list(
        itertools.takewhile(lambda row: row > 2 and (row in totals or judge.stands_apart(cells[row])), last[::-1])
    )
    for row in reversed(block or [rows - 1]):
        above = [column[:row] for column in columns]
        if (
            row in totals
            or judge.opens_block([cells[at] for at in block if at >= row])
            or (row == rows - 1 and judge.closes_table(cells[row], above, ~skipped[:row]))
            or judge.adds_up(cells[row], above, ~skipped[:row])
        ):
            totals |= set(range(row, rows))
            skipped[row:] = True
            break

    for found, what in ((sorted(totals), "totals or other summaries"), (headers, "a copy of the header")):
        if found:
            reading.note_skipped_rows(
                f"Skipped {count(len(found), 'row')} with {what} and no patient ({row_numbers(found)} under the "
                "header). To keep every row, set footer_rows=0."
            )
    return skipped


def _mentions(names: Sequence[str], columns: Sequence[pa.ChunkedArray]) -> list[int]:
    """The rows that speak of a total, or hold a column's own name, in their first cells."""
    found = np.zeros(len(columns[0]), dtype=bool)
    for name, column in list(zip(names, columns, strict=True))[:_LABEL_COLUMNS]:
        if pa.types.is_string(column.type):
            own = pc.match_substring_regex(column, "(?i:tota|sum|gesamt|somme|итого|mean|average|avg|median)|计|計")
            own = pc.or_(own, pc.equal(column, name)) if name.strip() else own
            # So many are a level, such as the parameter "Total score".
            if (own := np.asarray(own.fill_null(False), dtype=bool)).sum() <= _MOST_SUBTOTALS:
                found |= own
    return np.flatnonzero(found).tolist()


def _cells(columns: Sequence[pa.ChunkedArray], rows: list[int]) -> list[list[str]]:
    places = pa.array(rows)
    taken = (pc.utf8_trim_whitespace(column.take(places).cast(pa.string())).fill_null("") for column in columns)
    return [list(row) for row in zip(*(column.to_pylist() for column in taken), strict=True)]


class _Judge:
    """Tells summaries from patients, by how the patients fill in each column."""

    def __init__(self, names: Sequence[str], patients: list[list[str]], rows: Mapping[int, list[str]]) -> None:
        """`rows` are all that were looked at, by their number."""
        self._rows = rows
        self._columns = habits([cells for cells in patients if _label(cells) is None], len(names))
        keys = [at for at, habit in enumerate(self._columns) if _is_key(at, names[at], habit)]
        self._key = next((at for at in keys if names_patient(names[at])), keys[0] if keys else None)
        # Those that a patient's row fills in and a summary cannot.
        self._descriptive = [
            at
            for at, habit in enumerate(self._columns)
            if habit.is_always_filled and (not habit.holds_figures or at == self._key)
        ]
        self._levels: dict[tuple[int, str], bool] = {}

    def is_summary(self, cells: list[str]) -> bool:
        """Whether the row calls itself a total or a mean, where a patient's row would not."""
        place = self._label(cells)
        if place is None or _STATISTIC.fullmatch(cells[place]):
            return False
        if place == self._key:
            return True
        # Total hip and Mean arterial pressure are levels, unless the row also lacks its identifier.
        if self._key is None and not _PLAIN_LABEL.fullmatch(cells[place]):
            return False
        return any(at != place for at in self._descriptive) and not self._is_level(place, cells[place])

    def closes_table(self, cells: list[str], above: Sequence[pa.ChunkedArray], patients: Bools) -> bool:
        """Whether the last row is the Total or Mean that it calls itself, where no other column describes a patient.

        Its figures must bear that out: one is the sum or the mean of its column, or one is left out.
        """
        place = self._label(cells)
        if place is None or any(cells[:place]) or not _PLAIN_LABEL.fullmatch(cells[place]):
            return False
        if not any(map(is_figure, cells)):
            return False
        if any(at != place for at in self._descriptive) or len(self._rows_with(place, cells[place])) > 1:
            return False
        for cell, habit, column in zip(cells, self._columns, above, strict=True):
            if not habit.holds_figures:
                continue
            if habit.is_always_filled and not has_value(cell):
                return True
            values = _present_numbers(column, patients)
            if len(values) and (_rounds_to(values.sum(), cell) or _rounds_to(values.mean(), cell)):
                return True
        return False

    def stands_apart(self, cells: list[str]) -> bool:
        """Whether the row lacks what identifies a patient."""
        place = self._label(cells)
        # Q3 may look like an identifier, but not under a row of means.
        if self._key is not None and (place == self._key or _STATISTIC.fullmatch(cells[self._key])):
            return True
        if self._key is not None and self._columns[self._key].takes(cells[self._key]):
            return False
        # Any label will do in place of the identifier, if the rest shows that it is none.
        others = [at for at in self._descriptive if at not in (place, self._key)]
        shown = others or self._descriptive
        return bool(shown) and not any(self._describes(cells, at) for at in shown)

    def opens_block(self, rows: list[list[str]]) -> bool:
        """Whether the first is a statistic such as N or Max: in place of an identifier, or with more to follow."""
        place = self._label(rows[0]) if rows else None
        if place is None or any(self._describes(rows[0], at) for at in self._descriptive if at != place):
            return False
        if place == self._key:
            return True
        labels = {cells[place] for cells in rows if self._label(cells) == place}
        # A label that recurs is a level, as N is beside Y and Missing.
        return len(labels) > 1 and all(len(self._rows_with(place, label)) == 1 for label in labels)

    def adds_up(self, cells: list[str], above: Sequence[pa.ChunkedArray], patients: Bools) -> bool:
        """Whether a row with no known label holds the sums or the means of the rows above it."""
        figures = [at for at, cell in enumerate(cells) if is_figure(cell) and self._columns[at].holds_figures]
        words = [at for at, cell in enumerate(cells) if has_value(cell) and at not in figures]
        if len(words) > 1 or any(self._columns[at].takes(cells[at]) for at in words) or patients.sum() < 3:
            return False
        stands_out = any(at not in figures for at in self._descriptive)
        sums = means = 0
        for at in figures:
            value = as_number(cells[at].replace(",", "."))
            values = _present_numbers(above[at], patients)
            if _rounds_to(values.sum(), cells[at]):
                # A few small counts add up to another by chance.
                sums += bool(np.count_nonzero(values) > 1 and abs(value) > (0 if stands_out else 10))
            elif stands_out and len(values) and _rounds_to(values.mean(), cells[at]):
                # A whole number is near a mean by chance, unless the row also lacks its identifier.
                means += bool(np.ptp(values) and (value % 1 or self._key is not None))
            elif not (stands_out and value == patients.sum()):
                return False
        return sums + means >= 2 or (sums == 1 and self._key is not None and self._key not in figures)

    def _label(self, cells: list[str]) -> int | None:
        """The place of the cell that calls the row a summary. AVG-014 beside BRU-007 is an identifier."""
        place = _label(cells)
        return None if place is None or self._columns[place].takes(cells[place]) else place

    def _describes(self, cells: list[str], place: int) -> bool:
        """Whether the cell says something of a patient. N does if the patients' rows have it too."""
        cell = cells[place]
        return has_value(cell) and (_label([cell]) is None or self._columns[place].takes(cell))

    def _rows_with(self, place: int, label: str) -> list[int]:
        return [row for row, cells in self._rows.items() if cells[place] == label]

    def _is_level(self, place: int, label: str) -> bool:
        """Whether the rows with this label are patients: one is described as such, or they are too many or in a run."""
        if (place, label) not in self._levels:
            rows = self._rows_with(place, label)
            others = [at for at in self._descriptive if at != place]
            is_described = any(self._describes(self._rows[row], at) for row in rows for at in others)
            is_in_a_run = any(below == above + 1 for above, below in itertools.pairwise(rows))
            are_many = is_in_a_run or len(rows) > len(self._rows) / 3
            # Where patients have identifiers, rows with none are no patients however many they are.
            self._levels[place, label] = is_described or (are_many and self._key is None)
        return self._levels[place, label]


def _label(cells: list[str]) -> int | None:
    """The place of the cell that calls the row a summary."""
    first = next(place for place, cell in enumerate([*cells, "end"]) if cell)
    for place in dict.fromkeys([*range(_LABEL_COLUMNS), first]):
        cell = cells[place] if place < len(cells) else ""
        if len(cell) < 100 and (
            TOTAL.fullmatch(cell) or _AVERAGE.fullmatch(cell) or (place == first and _STATISTIC.fullmatch(cell))
        ):
            return place
    return None


def _rounds_to(figure: float, cell: str) -> bool:
    """Whether the cell holds this figure, to as many decimals as it shows."""
    value = as_number(cell.replace(",", "."))
    decimals = len(re.sub(r"^[^.,]*[.,]?", "", cell))
    return bool(abs(figure - value) <= 0.5 * 10.0**-decimals + 1e-9 * abs(value))


def _is_key(place: int, name: str, habit: Habit) -> bool:
    is_unique = len(habit.values) == len(habit.cells) and (place == 0 or not habit.holds_figures)
    return habit.holds_codes and (is_unique or names_patient(name))


def _present_numbers(column: pa.ChunkedArray, rows: Bools) -> Floats:
    if pa.types.is_string(column.type):
        texts = pc.replace_substring(pc.utf8_trim_whitespace(column), ",", ".")
        column = pc.if_else(pc.match_substring_regex(texts, f"^{NUMBER}$"), texts, None)
    numbers: Floats = np.asarray(column.cast(pa.float64()), dtype=float)[rows]
    return numbers[~np.isnan(numbers)]
