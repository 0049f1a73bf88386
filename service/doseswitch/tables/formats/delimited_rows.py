"""Rows of delimited text through Python's reader, which is slower than Arrow's but knows line numbers.

Everywhere here, `content` is the whole file in UTF-8, and lines count from 1.
"""

import csv
import io
import itertools
import re
from collections.abc import Iterator

from doseswitch.tables.formats.footer import TAIL_ROWS
from doseswitch.tables.formats.likeness import SAMPLE_ROWS, GridRow
from doseswitch.tables.raw import unreadable

BLOCK_BYTES = 2**22
_TAIL_BYTES = BLOCK_BYTES // 4
_LINE = re.compile(rb"[^\r\n]*(?:\r\n?|\n|$)")
csv.field_size_limit(BLOCK_BYTES)


def line_start(content: bytes, line: int) -> int:
    """The byte at which a line starts, or the file's length if it has no such line."""
    later_lines = itertools.islice(_LINE.finditer(content), line - 1, None)
    found = next(later_lines, None)
    return found.start() if found else len(content)


def read_rows(content: bytes, separator: str, first_line: int, *, strict: bool) -> Iterator[GridRow]:
    """The rows that are not empty, from a line on. If `strict`, a misplaced quote is refused."""
    stream = io.BytesIO(content)
    stream.seek(line_start(content, first_line))
    lines = io.TextIOWrapper(stream, "utf-8", newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    line = first_line
    try:
        for cells in reader:
            if "".join(cells).strip():
                yield GridRow(line, cells)
            line = first_line + reader.line_num
    except csv.Error:
        raise unreadable(
            f"Line {line} has a quote that is misplaced or never closed. Mend it, or if the file is truncated, "
            "export it again."
        ) from None


def first_rows(content: bytes, separator: str, first_line: int) -> list[GridRow]:
    """The first rows that are not empty, as a sample from which to find the layout."""
    rows = read_rows(content, separator, first_line, strict=False)
    return list(itertools.islice(rows, SAMPLE_ROWS))


def last_rows(content: bytes, separator: str, first_byte: int) -> tuple[list[int], list[GridRow]]:
    """The byte at which each of the last rows starts, and those rows. None is empty, or starts before `first_byte`."""
    if len(content) - first_byte > _TAIL_BYTES:
        # The first of these lines may be only a part of one.
        lines = content[-_TAIL_BYTES:].splitlines(keepends=True)[1:]
    else:
        lines = content[first_byte:].splitlines(keepends=True)
    blank = b" \r\n" + separator.encode()

    starts = []
    rows = []
    start = len(content)
    line_number = _count_lines(content)
    record = b""
    for line in reversed(lines):
        start -= len(line)
        record = line + record
        if not record.strip(blank):
            record = b""
        elif record.count(b'"') % 2 == 0:  # read from the end, a row is whole once its quotes pair up
            row = next(read_rows(record, separator, 1, strict=False), None)
            if row is not None:
                starts.append(start)
                rows.append(GridRow(line_number, row.cells))
            record = b""
        line_number -= 1
        if len(rows) == TAIL_ROWS or record.count(b"\n") > TAIL_ROWS:
            break
    return starts[::-1], rows[::-1]


def _count_lines(content: bytes) -> int:
    line_ends = content.count(b"\n")
    if b"\r" in content:  # searching is quicker than counting
        line_ends = max(line_ends, content.count(b"\r"))
    return line_ends if content.endswith((b"\r", b"\n")) else line_ends + 1


def check_quotes(content: bytes, separator: str) -> None:
    """Refuse the file if any line has a misplaced quote."""
    for _ in read_rows(content, separator, 1, strict=True):
        pass
