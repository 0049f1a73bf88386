"""The notes under a table: footnotes, a legend, a row count, a closing EOF."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence

from doseswitch.errors import count
from doseswitch.tables.formats.likeness import Habit, Row, filled, habits, has_value, is_figure, shape
from doseswitch.tables.formats.totals import TOTAL
from doseswitch.tables.raw import Reading, unreadable

TAIL_ROWS = 102
"""Enough for the largest `footer_rows`, with a row to spare."""
_RULE = re.compile(r"[-=*_ ]{3,}")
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
    start = _start_of_notes(body, tail, width)
    if start < len(tail):
        lines = f"line {tail[-1][0]}" if start == len(tail) - 1 else f"lines {tail[start][0]} to {tail[-1][0]}"
        reading.note_skipped_rows(
            f"Skipped {count(len(tail) - start, 'row')} at the end ({lines}), which read as footnotes or an end mark "
            "and not as patients. If not, set `footer_rows`."
        )
    return len(tail) - start


def _start_of_notes(body: Sequence[Row], tail: Sequence[Row], width: int) -> int:
    """The place in `tail` of the first note, or its length if there is none."""
    # In a sorted table, the last rows hold levels that the first do not.
    rows = list(dict([*body, *tail]).values())
    openings = Counter(_first(cells) for cells in rows)
    levels = {opening for opening, uses in openings.items() if uses > _most_uses_as_note(opening[1])}
    patients = [
        cells for cells in rows if _is_full(cells, width) and (not _is_marked(cells) or _first(cells) in levels)
    ]
    if not patients:
        return len(tail)
    columns = habits(patients, width)
    # Some exports put a blank line after every row.
    usual_step = min((below[0] - above[0] for above, below in itertools.pairwise(body)), default=1)

    start = len(tail)
    # Going up, a row that is not plainly a note may yet lie under one that is, as a legend's entries do.
    for place in range(len(tail) - 1, 0, -1):
        line, cells = tail[place]
        line_above, cells_above = tail[place - 1]
        if width > 1 and _is_full(cells, width):
            is_in_a_run = _is_full(cells_above, width) and not _fits_anywhere(cells_above, columns)
            if is_in_a_run or _first(cells) in levels or not _is_note_with_commas(cells, columns):
                break
        elif _is_patient(cells, columns) or (len(cells) == width > 1 and _opens_with_a_level(cells, levels, columns)):
            break
        lines_within = sum(cell.count("\n") for cell in cells_above)
        set_apart = line - line_above - lines_within > usual_step
        if _is_note(cells, columns, set_apart=set_apart) and (start == place + 1 or set_apart):
            start = place
    # Notes that fill all the rows looked at are a part of the table.
    return len(tail) if start == 1 and len(tail) == TAIL_ROWS else start


def _most_uses_as_note(text: str) -> int:
    """Text that recurs is a level. A rule may stand above, between and under the notes."""
    return 3 if _RULE.fullmatch(text) else 1


def _is_full(cells: Sequence[str], width: int) -> bool:
    """Whether the row has the table's fields, and most of them filled."""
    return len(cells) >= width and not filled(cells[width:]) and filled(cells) > width / 2


def _opens_with_a_level(cells: Sequence[str], levels: set[tuple[int, str]], columns: Sequence[Habit]) -> bool:
    """Whether its first cell recurs, or looks like a note only as a patient's does, as in AE: rash."""
    place, first = _first(cells)
    marker = _MARKER.match(first[:200])
    is_usual = marker is not None and any(cell.startswith(marker[0]) for cell in columns[place].values)
    return (place, first) in levels or is_usual


def _fits_anywhere(cells: Sequence[str], columns: Sequence[Habit]) -> bool:
    return any(habit.takes(cell) for habit, cell in zip(columns, cells, strict=False))


def _is_note_with_commas(cells: Sequence[str], columns: Sequence[Habit]) -> bool:
    """Whether a full row is a note all the same, split by its commas: a marked one, with words in place of figures."""
    in_place_of_figures = [cell for habit, cell in zip(columns, cells, strict=False) if habit.holds_figures]
    has_phrase = any(len(cell.split()) > 1 and not is_figure(cell) for cell in in_place_of_figures)
    return _is_marked(cells) and has_phrase and not _fits_anywhere(cells, columns)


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
    # Long words beside other cells, in a row of the table's width, may be a patient's reason or comment.
    is_long = words >= max(3, habit.most_words + 2) and (filled(cells) == 1 or len(cells) != len(columns))
    is_prose = is_long or (words > 1 and habit.holds_codes and filled(cells) == 1)
    may_be_a_code = words == 1 and "9" in shape(first)
    return is_prose or (set_apart and has_value(first) and shape(first) not in habit.shapes and not may_be_a_code)
