"""How a file of delimited text is written: its separator, and whether it follows R's customs."""

import re
from collections import Counter

from doseswitch.errors import RefusalError
from doseswitch.tables.formats.delimited_rows import BLOCK_BYTES, first_rows
from doseswitch.tables.formats.likeness import GridRow

# In order of precedence: a comma is the likeliest to turn up inside a cell.
SEPARATOR_NAMES = {"\t": "tabs", ";": "semicolons", "|": "pipes", ",": "commas"}


def declared_separator(content: bytes) -> str | None:
    """The separator that a first line such as `sep=;` names, as Excel understands it."""
    found = re.match(rb'"?sep=([,;\t|])"?[,;\t|]*(?=[\r\n])', content, re.IGNORECASE)
    return found[1].decode() if found else None


def guess_separator(content: bytes, first_line: int) -> str:
    """The separator that splits the most rows into one same number of fields."""
    start = content[:BLOCK_BYTES]
    candidates = [separator for separator in SEPARATOR_NAMES if separator.encode() in start]
    shares = {separator: _share_split_alike(content, separator, first_line) for separator in candidates}
    if not shares:
        return ","
    best = max(shares, key=shares.__getitem__)
    if shares[best] > 0.2:
        return best
    if shares == {",": 0}:
        return ";"  # one column, whose commas are decimal marks
    return ","


def _share_split_alike(content: bytes, separator: str, first_line: int) -> float:
    """The largest share of the first rows that the separator splits into one same number of fields, above 1."""
    try:
        rows = [row.cells for row in first_rows(content, separator, first_line)]
    except RefusalError:
        return 0
    has_one_name = bool(rows) and len(rows[0]) == 1
    if separator == "," and has_one_name and all(map(_is_one_number, rows[1:])):
        return 0
    rows_by_width = Counter(map(len, rows))
    return max((alike / len(rows) for width, alike in rows_by_width.items() if width > 1), default=0)


def _is_one_number(cells: list[str]) -> bool:
    """Whether the cells are one number that was split at its decimal comma."""
    return bool(re.fullmatch(r"-?[0-9]+(?:,[0-9]+)?", ",".join(cells)))


def quotes_text_as_r_does(start: bytes, separator: str) -> bool:
    """Whether every name and word is in quotes, and nothing else is. Then NA is missing, and "NA" is a word.

    `start` is the first bytes from the header on.
    """
    whole_lines = start[: start.rfind(b"\n") + 1]
    unquoted_lines = re.sub(rb'"[^"]*"', b"", whole_lines).splitlines()
    if not unquoted_lines:
        return False
    header, *body = unquoted_lines
    if header.strip(separator.encode()):
        return False
    without_constants = re.sub(rb"NA|NaN|Inf|TRUE|FALSE|[0-9]e", b"", b" ".join(body))
    return not re.search(rb"[A-Za-z]", without_constants)


def has_row_names(names: list[str], body: list[GridRow], *, quotes_as_r: bool) -> bool:
    """Whether each row starts with a row name that the header has no field for, as R's write.table has it.

    The test is strict, or it would shift the columns of a file whose header merely lost a name.
    """
    if not all(len(row.cells) == len(names) + 1 for row in body):
        return False
    if not any(row.cells[-1].strip() for row in body):
        return False  # each line only ends with a separator
    first_cells = [row.cells[0] for row in body]
    if len(set(first_cells)) < len(first_cells):
        return False
    are_row_numbers = all(re.fullmatch("[1-9][0-9]*", cell) for cell in first_cells)
    return quotes_as_r or (are_row_numbers and len(names) > 1 and len(body) > 1)
