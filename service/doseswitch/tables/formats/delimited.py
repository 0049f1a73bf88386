"""CSV and its dialects. Arrow reads a regular file; Python's slower reader takes the rest, and knows line numbers."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from doseswitch.columns.column import Column
from doseswitch.errors import RefusalError, count
from doseswitch.settings import limits
from doseswitch.tables.formats.footer import TAIL_ROWS, count_footer
from doseswitch.tables.formats.header import read_header
from doseswitch.tables.formats.layout import is_blank, trim
from doseswitch.tables.formats.likeness import SAMPLE_ROWS, Row, filled
from doseswitch.tables.options import LAYOUT_OPTIONS
from doseswitch.tables.raw import RawColumn, Reading, check_size, unreadable
from doseswitch.tables.typing.identifiers import is_plain_measurement

# In order of precedence: a comma is the likeliest to turn up inside a cell.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "pipes", ",": "commas"}
_LINE = re.compile(rb"[^\r\n]*(?:\r\n?|\n|$)")
_BLOCK_BYTES = 2**22
csv.field_size_limit(_BLOCK_BYTES)


def read_delimited(content: bytes, reading: Reading) -> list[RawColumn]:
    """`content` is UTF-8."""
    reading.begin("delimited text", "encoding", "separator", *LAYOUT_OPTIONS)
    declared = re.match(rb'"?sep=([,;\t|])"?[,;\t|]*(?=[\r\n])', content, re.IGNORECASE)
    first_line = reading.options.header_row or (2 if declared else 1)
    separator = reading.options.separator or (declared[1].decode() if declared else _sniff(content, first_line))
    reading.separator = separator
    if separator != ",":
        reading.notes.append(f"Fields are separated by {_SEPARATORS[separator]}.")

    sample = _sample(content, separator, first_line)
    header = read_header(sample, reading)
    line, names, labels = header.line, header.names, header.labels
    body = [row for row in sample if row[0] > header.last_line]
    if not body:
        next(_rows(content, separator, header.last_line + 1, strict=True), None)
        raise unreadable(f"The file has a header on line {line}, but no rows under it. With curl, use --data-binary.")
    content, body = _without_footer(content, separator, body, len(names) - _trailing_blanks(names), reading)
    as_r = _quotes_text_as_r_does(content[(top := _offset(content, line)) : top + 20_000], separator)
    if _has_row_names(names, body, as_r=as_r):
        reading.notes.append("The header is one name short, so the first column is taken for R's row names.")
        names, labels = ["", *names], ["", *labels]

    used = max(len(names) - _trailing_blanks(names), *(len(cells) - _trailing_blanks(cells) for _, cells in body))
    names = names[:used]
    check_size(0, len(names) - (not names[0].strip()))
    width = Counter(len(cells) for _, cells in body).most_common(1)[0][0]
    start = _offset(content, body[0][0])
    floats = _plain_fractions(names, body, width) if not (as_r or reading.options.bears_on_numbers) else set()
    columns = _read_regular(content, start, separator, width, names, as_r, floats)
    if columns is None and floats:
        columns = _read_regular(content, start, separator, width, names, as_r, set())
    if columns is None:
        columns = _read_irregular(content, separator, body[0][0], names)
    elif as_r and any(column.null_count for column in columns):
        reading.notes.append("The file quotes its text as R does, so NA without quotes is read as missing.")
    raw = trim(replace(header, names=names, labels=labels), columns, reading)
    reading.plain_columns += [column.name for column in raw if isinstance(column, Column)]
    if len(raw) == 1 and " " in names[-1].strip():
        reading.notes.append("There is only one column. If spaces are meant to separate fields, save the file as CSV.")
    return raw


def _without_footer(
    content: bytes, separator: str, body: list[Row], width: int, reading: Reading
) -> tuple[bytes, list[Row]]:
    """Notes seldom have as many fields as the table, so they go before it is parsed."""
    starts, tail = _last_rows(content, _offset(content, body[0][0]), separator)
    if not (footer := count_footer(body, tail, width, reading)):
        return content, body
    return content[: starts[-footer]], [row for row in body if row[0] < tail[-footer][0]]


def _last_rows(content: bytes, first_byte: int, separator: str) -> tuple[list[int], list[Row]]:
    """Where each starts, and the rows that are not empty. From the end, a row is whole once its quotes pair up."""
    lines = content[max(first_byte, len(content) - _BLOCK_BYTES // 4) :].splitlines(keepends=True)
    number = (
        1
        + max(content.count(b"\n"), content.count(b"\r") if b"\r" in content else 0)
        - content.endswith((b"\r", b"\n"))
    )
    blank = b" \r\n" + separator.encode()
    starts, rows, start, record = list[int](), list[Row](), len(content), b""
    for line in reversed(lines[len(content) - first_byte > _BLOCK_BYTES // 4 :]):
        start, record = start - len(line), line + record
        if not record.strip(blank):
            record = b""
        elif record.count(b'"') % 2 == 0:
            for _, cells in itertools.islice(_rows(record, separator, 1, strict=False), 1):
                starts.append(start)
                rows.append((number, cells))
            record = b""
        number -= 1
        if len(rows) == TAIL_ROWS or record.count(b"\n") > TAIL_ROWS:
            break
    return starts[::-1], rows[::-1]


def _trailing_blanks(cells: list[str]) -> int:
    return sum(1 for _ in itertools.takewhile(lambda cell: not cell.strip(), reversed(cells)))


def _plain_fractions(names: list[str], body: list[Row], width: int) -> set[int]:
    """The columns that start as measurements with no doubt about them. Arrow can parse those itself, far sooner."""
    columns = zip(*(cells for _, cells in body if len(cells) == width), strict=True)
    return {
        place
        for place, (name, cells) in enumerate(zip(names, columns, strict=False))
        if is_plain_measurement(name, cells) and all(re.fullmatch(r"[-0-9.e]*[0-9]|", cell) for cell in cells)
    }


def _offset(content: bytes, line: int) -> int:
    found = next(itertools.islice(_LINE.finditer(content), line - 1, None), None)
    return found.start() if found else len(content)


def _rows(content: bytes, separator: str, first_line: int, *, strict: bool) -> Iterator[Row]:
    """The rows that are not empty."""
    stream = io.BytesIO(content)
    stream.seek(_offset(content, first_line))
    lines = io.TextIOWrapper(stream, "utf-8", newline="")
    reader, line = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict), first_line
    try:
        for cells in reader:
            if "".join(cells).strip():
                yield line, cells
            line = first_line + reader.line_num
    except csv.Error:
        raise unreadable(
            f"Line {line} has a quote that is misplaced or never closed. Mend it, or if the file is truncated, "
            "export it again."
        ) from None


def _sample(content: bytes, separator: str, first_line: int) -> list[Row]:
    return list(itertools.islice(_rows(content, separator, first_line, strict=False), SAMPLE_ROWS))


def _sniff(content: bytes, first_line: int) -> str:
    """The separator that splits the most rows into one same number of fields."""

    def score(separator: str) -> float:
        with suppress(RefusalError):
            sample = [cells for _, cells in _sample(content, separator, first_line)]
            if separator == "," and sample and len(sample[0]) == 1 and all(map(_is_one_number, sample[1:])):
                return 0
            widths = Counter(map(len, sample))
            return max((rows / widths.total() for width, rows in widths.items() if width > 1), default=0)
        return 0

    scores = {separator: score(separator) for separator in _SEPARATORS if separator.encode() in content[:_BLOCK_BYTES]}
    best = max(scores, key=scores.__getitem__, default=",")
    if scores and scores[best] > 0.2:
        return best
    return ";" if scores == {",": 0} else ","  # one column, whose commas are decimal marks


def _is_one_number(cells: list[str]) -> bool:
    return bool(re.fullmatch(r"-?[0-9]+(?:,[0-9]+)?", ",".join(cells)))


def _has_row_names(names: list[str], body: list[Row], *, as_r: bool) -> bool:
    """Anything looser would shift the columns of a file whose header merely lost a name."""
    if not all(len(cells) == len(names) + 1 for _, cells in body) or not any(cells[-1].strip() for _, cells in body):
        return False
    firsts = [cells[0] for _, cells in body]
    numbered = all(re.fullmatch("[1-9][0-9]*", first) for first in firsts) and len(names) > 1 and len(body) > 1
    return len(set(firsts)) == len(firsts) and (as_r or numbered)


def _quotes_text_as_r_does(start: bytes, separator: str) -> bool:
    """Every name and word is in quotes, and nothing else is. Then NA is missing, and "NA" is a word."""
    header, *lines = re.sub(rb'"[^"]*"', b"", start[: start.rfind(b"\n") + 1]).splitlines() or [b"?"]
    bare = re.sub(rb"NA|NaN|Inf|TRUE|FALSE|[0-9]e", b"", b" ".join(lines))
    return not header.strip(separator.encode()) and not re.search(rb"[A-Za-z]", bare)


def _read_regular(
    content: bytes, start: int, separator: str, width: int, names: list[str], bare_na_is_missing: bool, floats: set[int]
) -> list[pa.ChunkedArray] | None:
    """None unless every row is one line of `width` fields, with nothing in those that have no name."""
    has_quotes = content.find(b'"', start) >= 0
    if filled(names[width:]) or (has_quotes and (content.count(b'"') % 2 or f'{separator} "'.encode() in content)):
        return None
    if width > 2 * limits().max_columns:
        return None  # a spreadsheet's thousands of empty columns, or a ragged file
    places, batches, rows = [str(place) for place in range(width)], [], 0
    try:
        for batch in pyarrow.csv.open_csv(
            pa.py_buffer(content)[start:],
            pyarrow.csv.ReadOptions(column_names=places, block_size=_BLOCK_BYTES),
            pyarrow.csv.ParseOptions(delimiter=separator, newlines_in_values=has_quotes),
            pyarrow.csv.ConvertOptions(
                column_types={name: pa.float64() if int(name) in floats else pa.string() for name in places},
                null_values=["NA" if bare_na_is_missing else ""],
                strings_can_be_null=bare_na_is_missing,
                quoted_strings_can_be_null=False,
                check_utf8=False,
            ),
        ):
            batches.append(batch)
            check_size(rows := rows + batch.num_rows, filled(names))
    except pa.ArrowInvalid:
        return None
    columns: list[pa.ChunkedArray] = pa.Table.from_batches(batches).columns
    if not all(is_blank(column).all() for column in columns[len(names) :]):
        return None
    # Arrow lets a stray quote swallow the lines up to the next one.
    fewer_rows = has_quotes and rows < max(content.count(b"\n", start), content.count(b"\r", start))
    texts = (column for column in columns if column.type == pa.string())
    if fewer_rows and any(pc.any(pc.match_substring_regex(column, "[\r\n]")).as_py() for column in texts):
        _check_quotes(content, separator)
    return columns[: len(names)]


def _check_quotes(content: bytes, separator: str) -> None:
    for _ in _rows(content, separator, 1, strict=True):
        pass


def _read_irregular(content: bytes, separator: str, first_line: int, names: list[str]) -> list[pa.ChunkedArray]:
    width = len(names)
    named = max(place for place, name in enumerate(names) if name.strip()) + 1
    chunks: list[list[pa.Array]] = []
    rows, total = _rows(content, separator, first_line, strict=True), 0
    while block := list(itertools.islice(rows, max(1, 20_000 // width))):
        check_size(total := total + len(block), width - (not names[0].strip()))
        for line, cells in block:
            if len(cells) < named or filled(cells[width:]):
                raise unreadable(
                    f"Line {line} has {count(len(cells), 'field')}, but the header has {named}. Quote the fields "
                    "that hold the separator, or if the file is truncated, export it again. If the header or the "
                    "separator was misread, set `header_row` or `separator`."
                )
        padded = ((cells + [""] * width)[:width] for _, cells in block)
        chunks.append([pa.array(column, pa.string()) for column in zip(*padded, strict=True)])
    return [pa.chunked_array(column) for column in zip(*chunks, strict=True)]
