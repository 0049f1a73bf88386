"""The notes under a table: footnotes, a legend, a row count, a closing EOF."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence

from doseswitch.errors import count
from doseswitch.tables.formats.likeness import (
    ColumnSample,
    GridRow,
    count_filled,
    has_value,
    is_figure,
    sample_columns,
    shape,
)
from doseswitch.tables.formats.summary_rows import TOTAL
from doseswitch.tables.raw import Reading, unreadable

TAIL_ROWS = 102
"""Enough for the largest `footer_rows`, with a row to spare."""
_RULE = re.compile(r"[-=*_ ]{3,}")
# How a note starts.
_MARKER = re.compile(
    r"[-=*_<\[(# ]*(?:eof|end(?: of \w+)?|fin|ende)[-=*_>\]) .]*$|"  # an end mark
    r"[-=*_ ]{3,}$|"  # a rule
    r"[*†‡§¹²³]+ ?[^\W\d]|"  # a footnote's sign
    r"(?:#+|//) ?[^\W\d].* |"  # a comment
    r"(?:record|row) count|"
    r"[\[(]?(?:(?-i:[a-z])|[0-9]+)[\]).] \D|"  # a footnote's letter or number
    r"\(?[0-9][0-9,]* (?:rows?|records?|observations?|patients?|subjects?)\b|"
    r"n ?= ?[0-9]|"
    r"(?:(?:foot)?notes?|sources?|abbreviations?|legend|key|confidential)(?:\W|$)|"
    r"page [0-9]|"
    r"(?:generated|exported|printed|created|extracted|downloaded)\b|"
    r"[^\W\d][^:]*:(?: |$)",  # any words before a colon
    re.IGNORECASE,
)

_Opening = tuple[int, str]
"""The place and the text of a row's first filled cell."""


def count_footer(body: Sequence[GridRow], tail: Sequence[GridRow], width: int, reading: Reading) -> int:
    """How many of a table's last rows are notes, or how many the caller said to skip.

    `body` is the first rows under the header, and `tail` the last. In a short table they overlap.
    """
    asked = reading.options.footer_rows
    if asked is not None:
        if not tail:
            return 0
        if asked >= len(tail):
            raise unreadable(f"`footer_rows` is {asked}, which leaves no rows. Lower it.", "footer_rows")
        if asked:
            reading.notes.append(f"Skipped the last {count(asked, 'row')}, as `footer_rows` says.")
        return asked

    footer = tail[_start_of_notes(body, tail, width) :]
    if footer:
        lines = f"line {footer[0].line}" if len(footer) == 1 else f"lines {footer[0].line} to {footer[-1].line}"
        reading.note_skipped_rows(
            f"Skipped {count(len(footer), 'row')} at the end ({lines}), which read as footnotes or an end mark "
            "and not as patients. If not, set `footer_rows`."
        )
    return len(footer)


def _start_of_notes(body: Sequence[GridRow], tail: Sequence[GridRow], width: int) -> int:
    """The place in `tail` of the first note, or its length if there is none."""
    # The tail counts too, since in a sorted table the last rows hold levels that the first do not.
    cells_by_line = {row.line: row.cells for row in (*body, *tail)}
    rows = list(cells_by_line.values())
    openings = Counter(_opening(cells) for cells in rows)
    levels = {(place, text) for (place, text), uses in openings.items() if uses > _most_uses_as_note(text)}
    full_rows = [cells for cells in rows if _is_full(cells, width)]
    patients = [cells for cells in full_rows if not _is_marked(cells) or _opening(cells) in levels]
    if not patients:
        return len(tail)
    columns = sample_columns(patients, width)
    # Some exports put a blank line after every row.
    usual_step = min((below.line - above.line for above, below in itertools.pairwise(body)), default=1)

    start = len(tail)
    # Going up, a row that is not plainly a note may yet lie under one that is, as a legend's entries do.
    for place in range(len(tail) - 1, 0, -1):
        row = tail[place]
        above = tail[place - 1]
        if _belongs_to_table(row.cells, above.cells, levels, columns):
            break
        line_breaks_above = sum(cell.count("\n") for cell in above.cells)
        set_apart = row.line - above.line - line_breaks_above > usual_step
        touches_the_notes = start == place + 1
        if (touches_the_notes or set_apart) and _is_note(row.cells, columns, set_apart=set_apart):
            start = place
    # Notes that fill all the rows looked at are a part of the table.
    if start == 1 and len(tail) == TAIL_ROWS:
        return len(tail)
    return start


def _belongs_to_table(
    cells: Sequence[str], cells_above: Sequence[str], levels: set[_Opening], columns: Sequence[ColumnSample]
) -> bool:
    """Whether a row is one of the table's, so that no row above it can be a note."""
    width = len(columns)
    if width > 1 and _is_full(cells, width):
        # Several full rows that fit no column are rather a change in the data than notes.
        is_in_a_run = _is_full(cells_above, width) and not _fits_anywhere(cells_above, columns)
        return is_in_a_run or _opening(cells) in levels or not _is_note_with_commas(cells, columns)
    if _is_patient(cells, columns):
        return True
    return width > 1 and len(cells) == width and _opens_with_a_level(cells, levels, columns)


def _most_uses_as_note(text: str) -> int:
    """How often a note may open with this text. What recurs is a level, but a rule may frame the notes."""
    return 3 if _RULE.fullmatch(text) else 1


def _is_full(cells: Sequence[str], width: int) -> bool:
    """Whether the row has the table's fields, and most of them filled."""
    return len(cells) >= width and not count_filled(cells[width:]) and count_filled(cells) > width / 2


def _opens_with_a_level(cells: Sequence[str], levels: set[_Opening], columns: Sequence[ColumnSample]) -> bool:
    """Whether its first cell recurs, or looks like a note only as a patient's does, as in AE: rash."""
    place, first = _opening(cells)
    marker = _MARKER.match(first[:200])
    is_usual = marker is not None and any(cell.startswith(marker[0]) for cell in columns[place].values)
    return (place, first) in levels or is_usual


def _fits_anywhere(cells: Sequence[str], columns: Sequence[ColumnSample]) -> bool:
    return any(column.could_hold(cell) for column, cell in zip(columns, cells, strict=False))


def _is_note_with_commas(cells: Sequence[str], columns: Sequence[ColumnSample]) -> bool:
    """Whether a full row is a note all the same, split by its commas: a marked one, with words in place of figures."""
    in_place_of_figures = [cell for column, cell in zip(columns, cells, strict=False) if column.holds_figures]
    has_phrase = any(len(cell.split()) > 1 and not is_figure(cell) for cell in in_place_of_figures)
    return _is_marked(cells) and has_phrase and not _fits_anywhere(cells, columns)


def _opening(cells: Sequence[str]) -> _Opening:
    return next((place, cell.strip()) for place, cell in enumerate(cells) if cell.strip())


def _is_marked(cells: Sequence[str]) -> bool:
    """Whether the row starts as notes do."""
    _, first = _opening(cells)
    return bool(_MARKER.match(first[:200]))


def _is_short_total(cells: Sequence[str], columns: Sequence[ColumnSample]) -> bool:
    """Whether the row calls itself a total, and has fewer fields than the table."""
    _, first = _opening(cells)
    return len(cells) < len(columns) and bool(TOTAL.fullmatch(first))


def _is_patient(cells: Sequence[str], columns: Sequence[ColumnSample]) -> bool:
    """Whether a row that is not full could be a patient's. One that starts like a note needs more to show for it."""
    pairs = list(zip(columns, cells, strict=False))
    fitting = sum(column.could_hold(cell) for column, cell in pairs)
    place, first = _opening(cells)
    opens_like_a_patient = place < len(columns) and first in columns[place].values
    if opens_like_a_patient or not _is_marked(cells):
        return fitting > 0 and not _is_short_total(cells, columns)

    # By chance, what follows one of a note's commas may fit a column.
    fills_the_row = len(columns) > 1 and fitting >= len(columns) - 1 and not first.endswith(":")
    has_a_level = any(cell in column.values for column, cell in pairs if not column.holds_figures)
    mostly_fits = fitting >= max(2, count_filled(cells) / 2)
    return fills_the_row or (has_a_level and len(cells) >= len(columns)) or mostly_fits


def _is_note(cells: Sequence[str], columns: Sequence[ColumnSample], *, set_apart: bool) -> bool:
    """Whether a row is plainly a note. `set_apart` is whether an empty line stands above it."""
    place, first = _opening(cells)
    if len(columns) == 1:  # its blank lines are missing values, and any text may be a level
        return _is_marked(cells) and (columns[0].holds_figures or first.upper() == "EOF")
    if _is_marked(cells) or _is_short_total(cells, columns):
        return True

    column = columns[place] if place < len(columns) else ColumnSample([], 0)
    words = len(first.split())
    stands_alone = count_filled(cells) == 1
    # Many words beside other cells, in a row of the table's width, may be a patient's reason or comment.
    is_long = words >= max(3, column.most_words + 2) and (stands_alone or len(cells) != len(columns))
    is_phrase_among_codes = words > 1 and column.holds_codes and stands_alone
    if is_long or is_phrase_among_codes:
        return True
    may_be_a_code = words == 1 and "9" in shape(first)
    return set_apart and has_value(first) and shape(first) not in column.shapes and not may_be_a_code
