"""Rows within a table that are no patient: totals, subtotals, and the header of a second file pasted underneath."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from doseswitch.errors import count, row_numbers
from doseswitch.formulas.columns import NUMBER, as_number
from doseswitch.formulas.names import names_patient
from doseswitch.stats.batch import Bools, Floats
from doseswitch.tables.formats.likeness import SAMPLE_ROWS, Habit, habits, has_value, is_figure
from doseswitch.tables.raw import Reading

_TOTAL = (
    r"(?:(?:grand|sub)[- ]?)?tota(?:ls?|le|al|ux)|sum|summe|gesamt(?:summe|ergebnis)?|insgesamt|somme|"
    r"合计|总计|合計|итого"
)
_SUMMARY = (
    r"mean|average|avg|median|sd|st(?:andar)?d?\.? ?dev\w*|sem?|min(?:imum)?|max(?:imum)?|n|count|all|overall|"
    r"mittelwert|moyenne"
)
TOTAL = re.compile(rf"(?:.* )?(?:{_TOTAL})(?:[ :(].*)?", re.IGNORECASE)
_OTHER_SUMMARY = re.compile(
    rf"(?:{_SUMMARY})\.?(?: ?[:(=].*| (?:all|of|patients|subjects|values?)\b.*)?", re.IGNORECASE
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

    judge = _Judge(names, [own for row, own in cells.items() if row not in headers and row < rows - 1])
    totals = {row for row in mentions if judge.is_summary(cells[row], at_end=False)}
    end = rows
    while end - 1 in last and end > 2 and (end - 1 in totals or judge.is_summary(cells[end - 1], at_end=True)):
        end -= 1
    totals |= set(range(end, rows))
    skipped[[*headers, *totals]] = True
    if end == rows and judge.adds_up(cells[rows - 1], [column[:-1] for column in columns], ~skipped[:-1]):
        totals.add(rows - 1)
        skipped[-1] = True

    for found, what in ((sorted(totals), "holds totals or other summaries"), (headers, "repeats the header")):
        if found:
            reading.notes.append(
                f"Skipped {count(len(found), 'row')} that {what} and is no patient ({row_numbers(found)} under the "
                "header). To keep every row, set footer_rows=0."
            )
    return skipped


def _mentions(names: Sequence[str], columns: Sequence[pa.ChunkedArray]) -> list[int]:
    """The rows that speak of a total, or hold a column's own name, in their first cells."""
    found = np.zeros(len(columns[0]), dtype=bool)
    for name, column in list(zip(names, columns, strict=True))[:_LABEL_COLUMNS]:
        if pa.types.is_string(column.type):
            own = pc.match_substring_regex(column, "(?i:tota|sum|gesamt|somme|итого)|计|計")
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
    def __init__(self, names: Sequence[str], sample: list[list[str]]) -> None:
        self._sample = sample
        self._columns = habits([cells for cells in sample if _label(cells) is None], len(names))
        self._key = next((at for at, habit in enumerate(self._columns) if _is_key(at, names[at], habit)), None)
        # Those that a patient's row fills in and a summary cannot.
        self._descriptive = [
            at
            for at, habit in enumerate(self._columns)
            if habit.is_always_filled and (not habit.holds_figures or at == self._key)
        ]

    def is_summary(self, cells: list[str], *, at_end: bool) -> bool:
        if (place := _label(cells)) is None:
            return False
        is_total = bool(TOTAL.fullmatch(cells[place]))
        if not (is_total or at_end):
            return False
        if place == self._key and is_total:
            return True
        others = [at for at in self._descriptive if at != place]
        if any(has_value(cells[at]) and _label([cells[at]]) is None for at in others):
            return False
        alike = [row for row in self._sample if row[place] == cells[place] and row != cells]
        if not others:
            return place == self._key or (at_end and is_total and not alike and not any(cells[:place]))
        return not any(has_value(row[at]) for row in alike for at in others)

    def adds_up(self, cells: list[str], above: Sequence[pa.ChunkedArray], patients: Bools) -> bool:
        """Whether a row with no known label holds the sums or the means of the rows above it."""
        figures = [at for at, cell in enumerate(cells) if is_figure(cell) and self._columns[at].holds_figures]
        words = [at for at, cell in enumerate(cells) if has_value(cell) and at not in figures]
        if len(words) > 1 or any(self._columns[at].takes(cells[at]) for at in words) or patients.sum() < 3:
            return False
        stands_out = any(at not in figures for at in self._descriptive)
        sums = means = 0
        for at in figures:
            value, values = as_number(cells[at].replace(",", ".")), _numbers(above[at])[patients]
            values = values[~np.isnan(values)]
            slack = 0.5 * 10.0 ** -len(re.sub(r"^[^.,]*[.,]?", "", cells[at])) + 1e-9 * abs(value)
            if abs(values.sum() - value) <= slack:
                # A few small counts add up to another by chance.
                sums += bool(np.count_nonzero(values) > 1 and abs(value) > (0 if stands_out else 10))
            elif stands_out and len(values) and abs(values.mean() - value) <= slack:
                means += bool(np.ptp(values))
            elif not (stands_out and value == patients.sum()):
                return False
        return sums + means >= 2 or (sums == 1 and self._key is not None and self._key not in figures)


def _label(cells: list[str]) -> int | None:
    """The place of the cell that calls the row a summary."""
    first = next(place for place, cell in enumerate([*cells, "end"]) if cell)
    for place in dict.fromkeys([*range(_LABEL_COLUMNS), first]):
        cell = cells[place] if place < len(cells) else ""
        if TOTAL.fullmatch(cell) or (place == first and _OTHER_SUMMARY.fullmatch(cell)):
            return place
    return None


def _is_key(place: int, name: str, habit: Habit) -> bool:
    is_unique = len(habit.values) == len(habit.cells) and (place == 0 or not habit.holds_figures)
    return habit.holds_codes and (is_unique or names_patient(name))


def _numbers(column: pa.ChunkedArray) -> Floats:
    if pa.types.is_string(column.type):
        texts = pc.replace_substring(pc.utf8_trim_whitespace(column), ",", ".")
        column = pc.if_else(pc.match_substring_regex(texts, f"^{NUMBER}$"), texts, None)
    return np.asarray(column.cast(pa.float64()), dtype=float)
