"""CSV and its dialects. Arrow reads a regular file; Python's slower reader takes the rest, and knows line numbers."""

import itertools
import re
from collections import Counter
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from doseswitch.columns.column import Column
from doseswitch.errors import count
from doseswitch.settings import limits
from doseswitch.tables.formats.delimited_rows import (
    BLOCK_BYTES,
    check_quotes,
    first_rows,
    last_rows,
    line_start,
    read_rows,
)
from doseswitch.tables.formats.dialects import (
    SEPARATOR_NAMES,
    declared_separator,
    guess_separator,
    has_row_names,
    quotes_text_as_r_does,
)
from doseswitch.tables.formats.footer import count_footer
from doseswitch.tables.formats.header import read_header
from doseswitch.tables.formats.layout import extract_columns, is_blank
from doseswitch.tables.formats.likeness import GridRow, count_filled
from doseswitch.tables.options import LAYOUT_OPTIONS
from doseswitch.tables.raw import RawColumn, Reading, check_size, unreadable
from doseswitch.tables.typing.identifiers import is_plain_measurement

# Python's reader hands its rows to Arrow so many cells at a time, which bounds the memory that they take.
_CELLS_PER_CHUNK = 20_000


def read_delimited(content: bytes, reading: Reading) -> list[RawColumn]:
    """The columns of a file of delimited text. `content` is UTF-8."""
    reading.refuse_unused_options("delimited text", "encoding", "separator", *LAYOUT_OPTIONS)
    declared = declared_separator(content)
    first_line = reading.options.header_row or (2 if declared else 1)
    separator = reading.options.separator or declared or guess_separator(content, first_line)
    reading.separator = separator
    if separator != ",":
        reading.notes.append(f"Fields are separated by {SEPARATOR_NAMES[separator]}.")

    sample = first_rows(content, separator, first_line)
    header = read_header(sample, reading)
    body = [row for row in sample if row.line > header.last_line]
    if not body:
        # A quote that is never closed may have swallowed the rows. If so, this refuses the file for that.
        next(read_rows(content, separator, header.last_line + 1, strict=True), None)
        raise unreadable(
            f"The file has a header on line {header.line}, but no rows under it. With curl, use --data-binary."
        )
    content, body = _without_footer(content, separator, body, _used_width(header.names), reading)

    header_start = line_start(content, header.line)
    quotes_as_r = quotes_text_as_r_does(content[header_start : header_start + 20_000], separator)
    if has_row_names(header.names, body, quotes_as_r=quotes_as_r):
        reading.notes.append("The header is one name short, so the first column is taken for R's row names.")
        header = replace(header, names=["", *header.names], labels=["", *header.labels])
    used_width = max(_used_width(header.names), *(_used_width(row.cells) for row in body))
    names = header.names[:used_width]
    check_size(0, _count_columns(names))

    columns = _read_body(content, separator, names, body, reading, quotes_as_r=quotes_as_r)
    raw = extract_columns(replace(header, names=names), columns, reading)
    reading.plain_columns += [column.name for column in raw if isinstance(column, Column)]
    if len(raw) == 1 and " " in names[-1].strip():
        reading.notes.append("There is only one column. If spaces are meant to separate fields, save the file as CSV.")
    return raw


def _used_width(cells: list[str]) -> int:
    """The number of cells up to the last that is filled."""
    width = len(cells)
    while width and not cells[width - 1].strip():
        width -= 1
    return width


def _count_columns(names: list[str]) -> int:
    """The columns that count against the limit. A first one with no name may be row numbers, which are left out."""
    return len(names) if names[0].strip() else len(names) - 1


def _without_footer(
    content: bytes, separator: str, body: list[GridRow], width: int, reading: Reading
) -> tuple[bytes, list[GridRow]]:
    """The file and its first rows without the notes at the end, which seldom have as many fields as the table."""
    starts, tail = last_rows(content, separator, line_start(content, body[0].line))
    footer_rows = count_footer(body, tail, width, reading)
    if not footer_rows:
        return content, body
    footer_start = starts[-footer_rows]
    footer_line = tail[-footer_rows].line
    return content[:footer_start], [row for row in body if row.line < footer_line]


def _read_body(
    content: bytes, separator: str, names: list[str], body: list[GridRow], reading: Reading, *, quotes_as_r: bool
) -> list[pa.ChunkedArray]:
    """A column for each name, in the quickest way that the file allows. `body` is its first rows."""
    usual_width, _ = Counter(len(row.cells) for row in body).most_common(1)[0]
    start = line_start(content, body[0].line)
    float_places: set[int] = set()
    if not (quotes_as_r or reading.options.bears_on_numbers):
        float_places = _plain_measurements(names, body, usual_width)

    columns = _read_regular(content, start, separator, usual_width, names, quotes_as_r, float_places)
    if columns is None and float_places:
        # Further down, such a column may hold text after all.
        columns = _read_regular(content, start, separator, usual_width, names, quotes_as_r, set())
    if columns is None:
        return _read_irregular(content, separator, body[0].line, names)
    if quotes_as_r and any(column.null_count for column in columns):
        reading.notes.append("The file quotes its text as R does, so NA without quotes is read as missing.")
    return columns


def _plain_measurements(names: list[str], body: list[GridRow], width: int) -> set[int]:
    """The places of the columns that start as measurements beyond doubt. Arrow can parse those itself, far sooner."""
    regular_rows = [row.cells for row in body if len(row.cells) == width]
    columns = zip(*regular_rows, strict=True)
    places = set()
    for place, (name, cells) in enumerate(zip(names, columns, strict=False)):
        if is_plain_measurement(name, cells) and all(re.fullmatch(r"[-0-9.e]*[0-9]|", cell) for cell in cells):
            places.add(place)
    return places


def _read_regular(
    content: bytes,
    start: int,
    separator: str,
    width: int,
    names: list[str],
    bare_na_is_missing: bool,
    float_places: set[int],
) -> list[pa.ChunkedArray] | None:
    """Read the rows from the byte `start` on with Arrow, as text but for the columns in `float_places`.

    Returns None unless every row has `width` fields, with nothing in those that have no name.
    """
    has_quotes = content.find(b'"', start) >= 0
    if has_quotes and _has_irregular_quotes(content, separator):
        return None
    if count_filled(names[width:]):
        return None
    if width > 2 * limits().max_columns:
        return None  # a spreadsheet's thousands of empty columns, or a ragged file

    column_types = {str(place): pa.float64() if place in float_places else pa.string() for place in range(width)}
    batches = []
    rows = 0
    try:
        for batch in pyarrow.csv.open_csv(
            pa.py_buffer(content)[start:],
            pyarrow.csv.ReadOptions(column_names=list(column_types), block_size=BLOCK_BYTES),
            pyarrow.csv.ParseOptions(delimiter=separator, newlines_in_values=has_quotes),
            pyarrow.csv.ConvertOptions(
                column_types=column_types,
                null_values=["NA" if bare_na_is_missing else ""],
                strings_can_be_null=bare_na_is_missing,
                quoted_strings_can_be_null=False,
                check_utf8=False,
            ),
        ):
            batches.append(batch)
            rows += batch.num_rows
            check_size(rows, count_filled(names))
    except pa.ArrowInvalid:
        return None
    columns: list[pa.ChunkedArray] = pa.Table.from_batches(batches).columns
    if not all(is_blank(column).all() for column in columns[len(names) :]):
        return None

    # Arrow lets a stray quote swallow the lines up to the next one.
    if has_quotes:
        lines = max(content.count(b"\n", start), content.count(b"\r", start))
        if rows < lines and any(map(_has_line_breaks, columns)):
            check_quotes(content, separator)
    return columns[: len(names)]


def _has_irregular_quotes(content: bytes, separator: str) -> bool:
    """Whether a quote lacks its partner, or follows a separator and a space, where Arrow would take it for text."""
    return content.count(b'"') % 2 == 1 or f'{separator} "'.encode() in content


def _has_line_breaks(column: pa.ChunkedArray) -> bool:
    return column.type == pa.string() and bool(pc.any(pc.match_substring_regex(column, "[\r\n]")).as_py())


def _read_irregular(content: bytes, separator: str, first_line: int, names: list[str]) -> list[pa.ChunkedArray]:
    """Read the rows from a line on with Python's reader, as text. A row that does not fit the header is refused."""
    width = len(names)
    named_width = max(place for place, name in enumerate(names) if name.strip()) + 1
    rows = read_rows(content, separator, first_line, strict=True)
    rows_per_chunk = max(1, _CELLS_PER_CHUNK // width)
    rows_read = 0
    chunks: list[list[pa.Array]] = []
    while block := list(itertools.islice(rows, rows_per_chunk)):
        rows_read += len(block)
        check_size(rows_read, _count_columns(names))
        for line, cells in block:
            if len(cells) < named_width or count_filled(cells[width:]):
                raise unreadable(
                    f"Line {line} has {count(len(cells), 'field')}, but the header has {named_width}. Quote the fields "
                    "that hold the separator, or if the file is truncated, export it again. If the header or the "
                    "separator was misread, set `header_row` or `separator`."
                )
        padded = ((cells + [""] * width)[:width] for _, cells in block)
        chunks.append([pa.array(column, pa.string()) for column in zip(*padded, strict=True)])
    return [pa.chunked_array(column) for column in zip(*chunks, strict=True)]
