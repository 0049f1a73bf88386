"""Which rows and columns under a header are the table: not the empty ones, nor totals, nor mere row numbers."""

from collections.abc import Callable, Sequence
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


def trim(
    header: Header,
    columns: Sequence[pa.ChunkedArray],
    reading: Reading,
    reread: Callable[[int, Indices], pa.ChunkedArray] | None = None,
) -> list[RawColumn]:
    """`reread` gives a column's cells in some rows afresh, where a skipped row may have decided its type."""
    names, labels = ([*part, *[""] * len(columns)][: len(columns)] for part in (header.names, header.labels))
    empty = np.ones(len(columns[0]), dtype=bool)
    for column in columns:
        if empty.any():
            empty &= is_blank(column)
    if empty.all():
        raise unreadable(f"The file has a header on line {header.line}, but no rows under it.")
    if empty.any():
        reading.notes.append(f"Skipped {count(empty.sum(), 'empty row')}.")
        columns = [column.filter(~empty) for column in columns]
    # R and pandas number a row of totals too.
    first = next((place for place, name in enumerate(names) if name.strip() or not is_blank(columns[place]).all()), 0)
    numbered = first < len(columns) - 1 and not names[first].strip() and _counts_rows(columns[first])
    start = first + numbered
    if (skipped := find_non_patients(names[start:], columns[start:], reading)).any():
        rows = np.flatnonzero(~empty)[~skipped]
        columns = [reread(place, rows) if reread else column.filter(~skipped) for place, column in enumerate(columns)]

    kept = [place for place, name in enumerate(names) if name.strip() or not is_blank(columns[place]).all()]
    if len(kept) < len(names):
        reading.notes.append(f"Skipped {count(len(names) - len(kept), 'empty column')} with no name.")
    if len(kept) > 1 and not names[kept[0]].strip() and (numbered or _counts_rows(columns[kept[0]])):
        reading.notes.append("The first column has no name and only numbers the rows, so it is left out.")
        kept = kept[1:]
    cleaned = dict(
        zip(kept, clean_names([names[at] for at in kept], f"Line {header.line}", reading.notes), strict=True)
    )
    reading.notes += [
        f"A column with no name is called {name}." for at, name in cleaned.items() if not names[at].strip()
    ]
    return [
        replace(from_arrow(name, columns[at], declared=False), label=labels[at] or None) for at, name in cleaned.items()
    ]


def is_blank(column: pa.ChunkedArray) -> Bools:
    blank = pc.equal(pc.utf8_trim_whitespace(column), "") if pa.types.is_string(column.type) else column.is_null()
    return np.asarray(blank.fill_null(True), dtype=bool)


def _counts_rows(column: pa.ChunkedArray) -> bool:
    texts = column.cast(pa.string()).combine_chunks()
    return any(texts.equals(pa.array(np.arange(len(texts)) + first).cast(pa.string())) for first in (0, 1))
