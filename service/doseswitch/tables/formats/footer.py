"""The notes under a table: footnotes, a legend, a row count, a closing EOF."""

import re
from collections.abc import Sequence

from doseswitch.errors import count
from doseswitch.tables.formats.likeness import Habit, Row, filled, habits, has_value, shape
from doseswitch.tables.formats.totals import TOTAL
from doseswitch.tables.raw import Reading, unreadable

TAIL_ROWS = 102
"""Enough for the largest `footer_rows`, with a row to spare."""
_MARKER = re.compile(
    r"[-=*_<\[(# ]*(?:eof|end(?: of \w+)?|fin|ende)[-=*_>\]) .]*$|[-=*_ ]{3,}$|"
    r"[*†‡§¹²³]+ ?[^\W\d]|(?:#+|//) ?[^\W\d].* |"
    r"(?:record|row) count|[\[(]?(?:(?-i:[a-z])|[0-9]+)[\]).] \D|"
    r"\(?[0-9][0-9,]* (?:rows?|records?|observations?|patients?|subjects?)\b|n ?= ?[0-9]|"
    r"(?:(?:foot)?notes?|sources?|abbreviations?|legend|key|confidential)(?:\W|$)|page [0-9]|"
    r"(?:generated|exported|printed|created|extracted|downloaded)\b|[^\W\d][^:]*:(?: |$)",
    re.IGNORECASE,
)


def count_footer(body: Sequence[Row], tail: Sequence[Row], width: int, reading: Reading) -> int:
    """How many of the last rows are notes. `body` is the first rows under the header, and `tail` the last."""
    if (asked := reading.options.footer_rows) is not None:
        if asked >= len(tail) > 0:
            raise unreadable(f"`footer_rows` is {asked}, which leaves no rows. Lower it.", "footer_rows")
        if asked := min(asked, len(tail)):
            reading.notes.append(f"Skipped the last {count(asked, 'row')}, as `footer_rows` says.")
        return asked
    patients = [cells for _, cells in body if filled(cells) > width / 2 and not _is_marked(cells)]
    if not patients:
        return 0
    columns, start = habits(patients, width), len(tail)
    # Going up, a row that is not plainly a note may yet lie under one that is, as a legend's entries do.
    for place in range(len(tail) - 1, 0, -1):
        line, cells = tail[place]
        if _is_patient(cells, columns):
            break
        set_apart = line > tail[place - 1][0] + 1
        if _is_note(cells, columns, set_apart=set_apart) and (start == place + 1 or set_apart):
            start = place
    if start < len(tail):
        lines = f"line {tail[-1][0]}" if start == len(tail) - 1 else f"lines {tail[start][0]} to {tail[-1][0]}"
        reading.note_skipped_rows(
            f"Skipped {count(len(tail) - start, 'row')} at the end ({lines}), which read as footnotes or an end mark "
            "and not as patients. If not, set `footer_rows`."
        )
    return len(tail) - start


def _first(cells: Sequence[str]) -> tuple[int, str]:
    return next((place, cell.strip()) for place, cell in enumerate(cells) if cell.strip())


def _is_marked(cells: Sequence[str]) -> bool:
    return bool(_MARKER.match(_first(cells)[1][:200]))


def _is_patient(cells: Sequence[str], columns: Sequence[Habit]) -> bool:
    fitting = [habit.takes(cell) for habit, cell in zip(columns, cells, strict=False)]
    place, first = _first(cells)
    if _is_marked(cells) and not (place < len(columns) and first in columns[place].values):
        # By chance, what follows one of a note's commas may fit a column.
        fills_the_row = sum(fitting) >= len(columns) - 1 > 0 and not first.endswith(":")
        has_a_level = any(
            cell in habit.values for habit, cell in zip(columns, cells, strict=False) if not habit.holds_figures
        )
        return (
            fills_the_row or (has_a_level and len(cells) >= len(columns)) or sum(fitting) >= max(2, filled(cells) / 2)
        )
    return any(fitting) and not (len(cells) < len(columns) and TOTAL.fullmatch(first))


def _is_note(cells: Sequence[str], columns: Sequence[Habit], *, set_apart: bool) -> bool:
    place, first = _first(cells)
    if len(columns) == 1:  # its blank lines are missing values, and any text may be a level
        return _is_marked(cells) and (columns[0].holds_figures or first.upper() == "EOF")
    if _is_marked(cells) or (len(cells) < len(columns) and TOTAL.fullmatch(first)):
        return True
    habit = columns[place] if place < len(columns) else Habit([], 0)
    words = len(first.split())
    is_prose = words >= max(3, habit.most_words + 2) or (words > 1 and habit.holds_codes and filled(cells) == 1)
    may_be_a_code = words == 1 and "9" in shape(first)
    return is_prose or (set_apart and has_value(first) and shape(first) not in habit.shapes and not may_be_a_code)
