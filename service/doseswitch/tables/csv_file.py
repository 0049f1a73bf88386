"""Read a comma-separated UTF-8 file. Every cell is read as text, and typed afterwards."""

import csv
import io
from collections import Counter
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.csv

from doseswitch.errors import RefusalError, count, listing, quoted, refusal
from doseswitch.formulas.columns import Table
from doseswitch.tables.cells import type_column

MAX_ROWS = 2_000_000
MAX_COLUMNS = 2_000


def read_csv(content: bytes) -> tuple[Table, list[str]]:
    """The table, and notes on how it was read."""
    _check_encoding(content)
    header = next(_records(content), None)
    if header is None:
        raise _unreadable("The file is empty. Send a CSV file with a header line.")
    names = _column_names(header[1])
    if content.count(b'"') % 2:
        _check_records(content, len(names))
    try:
        cells = pyarrow.csv.read_csv(
            pa.py_buffer(content if content.endswith(b"\n") else content + b"\n"),
            parse_options=pyarrow.csv.ParseOptions(newlines_in_values=True),
            convert_options=pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(header[1], pa.string())),
        )
    except pa.ArrowInvalid:
        # Arrow's message quotes the row, and has no line number.
        _check_records(content, len(names))
        raise _unreadable("The file is not valid CSV. Save it again as CSV.") from None
    if not cells.num_rows:
        raise _unreadable("The file has a header line but no rows.")
    if cells.num_rows > MAX_ROWS:
        raise refusal("too_large", f"The file has {cells.num_rows} rows; the limit is {MAX_ROWS}.", status=413)
    notes: list[str] = []
    return Table.of([type_column(name, cells.column(place), notes) for place, name in enumerate(names)]), notes


def _unreadable(detail: str) -> RefusalError:
    return refusal("unreadable_file", detail)


def _check_encoding(content: bytes) -> None:
    try:
        content.decode()
        fault = content.find(b"\0")
    except UnicodeDecodeError as error:
        fault = error.start
    if fault >= 0:
        line = content.count(b"\n", 0, fault) + 1
        raise _unreadable(f"Line {line} is not UTF-8 text. Save the file as CSV in UTF-8.")


def _records(content: bytes) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.TextIOWrapper(io.BytesIO(content), "utf-8-sig", newline=""), strict=True)
    line = 1
    try:
        for record in reader:
            if record:
                yield line, record
            line = reader.line_num + 1
    except csv.Error:
        raise _unreadable(f"Line {line} has a quote that is misplaced or never closed. Mend it.") from None


def _check_records(content: bytes, width: int) -> None:
    for line, record in _records(content):
        if len(record) != width:
            raise _unreadable(
                f"Line {line} has {count(len(record), 'field')}, but the header has {width}. Separate fields "
                "with commas, and quote those that hold one."
            )


def _column_names(header: list[str]) -> list[str]:
    if len(header) > MAX_COLUMNS:
        raise refusal("too_large", f"The file has {len(header)} columns; the limit is {MAX_COLUMNS}.", status=413)
    if len(header) == 1 and any(separator in header[0] for separator in ";\t|"):
        raise _unreadable("Line 1 is not separated by commas. Save the file as comma-separated CSV.")
    names = [name.strip() or f"column_{place + 1}" for place, name in enumerate(header)]
    if repeated := [quoted(name) for name, times in Counter(names).items() if times > 1]:
        raise _unreadable(f"Line 1 repeats the column name {listing(repeated)}. Give each column its own.")
    return names
