"""Rows within a table that are no patient: totals, subtotals, and the header of a second file pasted underneath."""

import itertools
import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from doseswitch.columns.levels import NUMBER, as_number
from doseswitch.columns.names import names_patient
from doseswitch.errors import count, row_numbers
from doseswitch.stats.batch import Bools, Floats
from doseswitch.tables.formats.likeness import SAMPLE_ROWS, Habit, habits, has_value, is_figure
from doseswitch.tables.raw import Reading

_TOTAL = (
    r"(?:(?:grand|sub)[- ]?)?tota(?:ls?|le|al|ux)|sum|summe|gesamt(?:summe|ergebnis)?|insgesamt|somme|"
    r"合计|总计|合計|итого"
)
TOTAL = re.compile(rf"(?:.{{0,40}} )?(?:{_TOTAL})(?:[ :(].*)?", re.IGNORECASE)
_BARE_TOTAL = re.compile(rf"(?:{_TOTAL})(?: ?[:(].*)?", re.IGNORECASE)
_AVERAGE = re.compile(
    r"(?:\w+ )?(?:mean|average|avg|median|st(?:andar)?d?\.? ?dev\w*|mittelwert|moyenne)(?:\W.*)?", re.IGNORECASE
)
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
    judge = _Judge(
        names, [own for row, own in cells.items() if row not in headers and row < labelled], list(cells.values())
    )
    totals = {row for row in mentions if judge.is_summary(cells[row], is_last=row == rows - 1)}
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
    def __init__(self, names: Sequence[str], patients: list[list[str]], all_rows: list[list[str]]) -> None:
        self._rows = all_rows
        self._columns = habits([cells for cells in patients if _label(cells) is None], len(names))
        keys = [at for at, habit in enumerate(self._columns) if _is_key(at, names[at], habit)]
        self._key = next((at for at in keys if names_patient(names[at])), keys[0] if keys else None)
        # Those that a patient's row fills in and a summary cannot.
        self._descriptive = [
            at
            for at, habit in enumerate(self._columns)
            if habit.is_always_filled and (not habit.holds_figures or at == self._key)
        ]

    def is_summary(self, cells: list[str], *, is_last: bool) -> bool:
        """Whether the row calls itself a total or a mean, where a patient's row would not."""
        if (place := _label(cells)) is None or _STATISTIC.fullmatch(cells[place]):
            return False
        if place == self._key:
            return True
        alike = [row for row in self._rows if row[place] == cells[place]]
        if others := [at for at in self._descriptive if at != place]:
            return not any(_describes(row[at]) for row in alike for at in others)
        is_bare = _BARE_TOTAL.fullmatch(cells[place]) or _AVERAGE.fullmatch(cells[place])
        return bool(is_last and is_bare and len(alike) == 1 and not any(cells[:place]))

    def stands_apart(self, cells: list[str]) -> bool:
        """Whether the row lacks what identifies a patient."""
        place = _label(cells)
        if place is not None and place == self._key:
            return True
        if self._key is not None and self._columns[self._key].takes(cells[self._key]):
            return False
        # Any label will do in place of the identifier, if the rest shows that it is none.
        others = [at for at in self._descriptive if at not in (place, self._key)]
        shown = others or self._descriptive
        return bool(shown) and not any(_describes(cells[at]) for at in shown)

    def opens_block(self, rows: list[list[str]]) -> bool:
        """Whether the first is a statistic such as N or Max: in place of an identifier, or with more to follow."""
        if not rows or (place := _label(rows[0])) is None:
            return False
        is_bare = not any(_describes(rows[0][at]) for at in self._descriptive if at != place)
        return is_bare and (place == self._key or len({cells[place] for cells in rows if _label(cells) == place}) > 1)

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
                # A whole number is near a mean by chance, unless the row also lacks its identifier.
                means += bool(np.ptp(values) and (value % 1 or self._key is not None))
            elif not (stands_out and value == patients.sum()):
                return False
        return sums + means >= 2 or (sums == 1 and self._key is not None and self._key not in figures)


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


def _describes(cell: str) -> bool:
    return has_value(cell) and _label([cell]) is None


def _is_key(place: int, name: str, habit: Habit) -> bool:
    is_unique = len(habit.values) == len(habit.cells) and (place == 0 or not habit.holds_figures)
    return habit.holds_codes and (is_unique or names_patient(name))


def _numbers(column: pa.ChunkedArray) -> Floats:
    if pa.types.is_string(column.type):
        texts = pc.replace_substring(pc.utf8_trim_whitespace(column), ",", ".")
        column = pc.if_else(pc.match_substring_regex(texts, f"^{NUMBER}$"), texts, None)
    return np.asarray(column.cast(pa.float64()), dtype=float)
