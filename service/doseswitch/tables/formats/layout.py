"""Which rows and columns under a header are the table: not the empty ones, nor totals, nor mere row numbers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from doseswitch.arrays import Bools, Indices
from doseswitch.errors import count
from doseswitch.tables.formats.header import Header
from doseswitch.tables.formats.totals import find_non_patients
from doseswitch.tables.formats.values import from_arrow
from doseswitch.tables.raw import RawColumn, Reading, clean_names, unreadable


def extract_columns(
    header: Header,
    columns: Sequence[pa.ChunkedArray],
    reading: Reading,
    reread: Callable[[int, Indices], pa.ChunkedArray] | None = None,
) -> list[RawColumn]:
    """The table's named columns, from all that stands under a grid's header. What is left out gets a note.

    `reread(place, rows)` gives a column's cells in some rows afresh, where a skipped row may have decided its type.
    """
    names = _padded(header.names, len(columns))
    labels = _padded(header.labels, len(columns))
    is_empty = _empty_rows(columns)
    if is_empty.all():
        raise unreadable(f"The file has a header on line {header.line}, but no rows under it.")
    if is_empty.any():
        reading.notes.append(f"Skipped {count(is_empty.sum(), 'empty row')}.")
        columns = [column.filter(~is_empty) for column in columns]

    # R and pandas number a row of totals too, so their row numbers are set aside before totals are looked for.
    first = next(_used_places(names, columns), 0)
    has_row_numbers = first < len(columns) - 1 and not names[first].strip() and _counts_rows(columns[first])
    start = first + 1 if has_row_numbers else first
    is_skipped = find_non_patients(names[start:], columns[start:], reading)
    if is_skipped.any() and reread:
        rows = np.flatnonzero(~is_empty)[~is_skipped]
        columns = [reread(place, rows) for place in range(len(columns))]
    elif is_skipped.any():
        columns = [column.filter(~is_skipped) for column in columns]

    places = _kept_places(names, columns, has_row_numbers, reading.notes)
    cleaned = clean_names([names[place] for place in places], f"Line {header.line}", reading.notes)
    raw = []
    for place, name in zip(places, cleaned, strict=True):
        if not names[place].strip():
            reading.notes.append(f"A column with no name is called {name}.")
        column = from_arrow(name, columns[place], declared=False)
        raw.append(replace(column, label=labels[place] or None))
    return raw


def _padded(cells: list[str], width: int) -> list[str]:
    """Exactly `width` cells."""
    return (cells + [""] * width)[:width]


def _empty_rows(columns: Sequence[pa.ChunkedArray]) -> Bools:
    is_empty = np.ones(len(columns[0]), dtype=bool)
    for column in columns:
        is_empty &= is_blank(column)
        if not is_empty.any():
            break
    return is_empty


def _used_places(names: list[str], columns: Sequence[pa.ChunkedArray]) -> Iterator[int]:
    """The places of the columns that have a name or a value."""
    for place, name in enumerate(names):
        if name.strip() or not is_blank(columns[place]).all():
            yield place


def _kept_places(
    names: list[str], columns: Sequence[pa.ChunkedArray], has_row_numbers: bool, notes: list[str]
) -> list[int]:
    """The places of the columns that are neither empty nor mere row numbers."""
    places = list(_used_places(names, columns))
    if len(places) < len(names):
        notes.append(f"Skipped {count(len(names) - len(places), 'empty column')} with no name.")
    first_is_unnamed = len(places) > 1 and not names[places[0]].strip()
    if first_is_unnamed and (has_row_numbers or _counts_rows(columns[places[0]])):
        notes.append("The first column has no name and only numbers the rows, so it is left out.")
        return places[1:]
    return places


def is_blank(column: pa.ChunkedArray) -> Bools:
    """Which of a column's cells are null, or hold only spaces. Shape (rows,)."""
    blank = pc.equal(pc.utf8_trim_whitespace(column), "") if pa.types.is_string(column.type) else column.is_null()
    return np.asarray(blank.fill_null(True), dtype=bool)


def _counts_rows(column: pa.ChunkedArray) -> bool:
    """Whether the column is 0, 1, 2 and so on, or 1, 2, 3."""
    texts = column.cast(pa.string()).combine_chunks()
    for first in (0, 1):
        numbers = pa.array(np.arange(len(texts)) + first)
        if texts.equals(numbers.cast(pa.string())):
            return True
    return False
