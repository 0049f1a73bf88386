"""Find the table in a grid that was laid out for people: titles above it, empty rows and columns, row names."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from doseswitch.errors import count
from doseswitch.formulas.columns import as_number
from doseswitch.stats.batch import Bools
from doseswitch.tables.raw import Reading, clean_names, unreadable

Row = tuple[int, list[str]]
"""Its line or row number, and its cells."""
SAMPLE_ROWS = 200
_MOST_TITLE_ROWS = 15


def filled(cells: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def find_header(sample: Sequence[Row], reading: Reading) -> Row:
    """`sample` is the first rows that are not empty, from `header_row` on if that is given."""
    asked = reading.options.header_row
    if asked and (not sample or sample[0][0] != asked):
        raise unreadable(f"Line {asked} is empty or past the end. `header_row` counts from 1.", "header_row")
    if not sample:
        raise unreadable("The file is empty. Send a table with a header line.")
    if asked:
        return sample[0]
    sizes = [filled(cells) for _, cells in sample]
    place = next(place for place, size in enumerate(sizes) if size > max(sizes) / 2 or _spans(sample, place))
    # Export details or group names may be as full as the header under them.
    for lower in range(place + 1, min(place + _MOST_TITLE_ROWS, len(sample))):
        set_apart = sample[lower][0] > sample[lower - 1][0] + 1 or sizes[lower] > max(sizes[:lower])
        if set_apart and sizes[lower] >= sizes[place] and _heads_numbers(sample, lower):
            place = lower
            break
    line, cells = sample[place]
    repeats = len({cell.strip() for cell in cells if cell.strip()}) < sizes[place]
    if _numbers(cells) >= (1 if repeats else sizes[place] * (1 / 3 if place else 1)):
        raise unreadable(
            f"Line {line} should name the columns, but holds numbers. Give every column a name above its data, "
            "or set `header_row` to the line that does.",
            "header_row",
        )
    if place:
        reading.notes.append(f"The header is on line {line}; what is above it is skipped. If not, set `header_row`.")
    return line, cells


def _spans(sample: Sequence[Row], place: int) -> bool:
    """A header whose first column has no name, or over a body in which one ragged row is far longer."""
    cells = sample[place][1]
    named = filled(cells[1:]) == len(cells) - 1 > 0
    return named and sum(len(row) == len(cells) for _, row in sample) > len(sample) / 2


def _numbers(cells: Sequence[str]) -> int:
    return sum(not np.isnan(as_number(cell.replace(",", "."))) for cell in cells)


def _heads_numbers(sample: Sequence[Row], place: int) -> bool:
    """Whether the row is all words, one of which has numbers under it and none above: no patient's row is like that."""
    cells = sample[place][1]
    if _numbers(cells) or len({cell for cell in cells if cell.strip()}) < filled(cells):
        return False
    for column, cell in enumerate(cells):
        above, below = (
            [row[column] for _, row in part if column < len(row)] for part in (sample[:place], sample[place + 1 :])
        )
        is_name = cell.strip()[:1].isalpha() and cell.strip().upper() not in ("NA", "N/A", "ND", "NAN", "NULL")
        if is_name and _numbers(below) > filled(below) / 2 and not _numbers(above):
            return True
    return False


def trim(header: Row, columns: Sequence[pa.ChunkedArray], reading: Reading) -> dict[str, pa.ChunkedArray]:
    """The columns by name, without empty rows, empty columns that have no name, and mere row numbers."""
    line, names = header[0], [*header[1], *[""] * len(columns)][: len(columns)]
    empty = np.ones(len(columns[0]), dtype=bool)
    for column in columns:
        if empty.any():
            empty &= is_blank(column)
    if empty.all():
        raise unreadable(f"The file has a header on line {line}, but no rows under it.")
    if empty.any():
        reading.notes.append(f"Skipped {count(empty.sum(), 'empty row')}.")
        columns = [column.filter(~empty) for column in columns]

    kept = [place for place, name in enumerate(names) if name.strip() or not is_blank(columns[place]).all()]
    if len(kept) < len(names):
        reading.notes.append(f"Skipped {count(len(names) - len(kept), 'empty column')} with no name.")
    if len(kept) > 1 and not names[kept[0]].strip() and _counts_rows(columns[kept[0]]):
        reading.notes.append("The first column has no name and only numbers the rows, so it is left out.")
        kept = kept[1:]
    cleaned = clean_names([names[place] for place in kept], f"Line {line}")
    reading.notes += [
        f"A column with no name is called {name}."
        for name, at in zip(cleaned, kept, strict=True)
        if not names[at].strip()
    ]
    return {name: columns[place] for name, place in zip(cleaned, kept, strict=True)}


def is_blank(column: pa.ChunkedArray) -> Bools:
    blank = pc.equal(pc.utf8_trim_whitespace(column), "") if pa.types.is_string(column.type) else column.is_null()
    return np.asarray(blank.fill_null(True), dtype=bool)


def _counts_rows(column: pa.ChunkedArray) -> bool:
    texts = column.cast(pa.string()).combine_chunks()
    return any(texts.equals(pa.array(np.arange(len(texts)) + first).cast(pa.string())) for first in (0, 1))
