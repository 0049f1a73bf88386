"""Rows within a table that are no patient: totals, subtotals, and the header of a second file pasted underneath."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from doseswitch.arrays import Bools
from doseswitch.errors import count, row_numbers
from doseswitch.tables.formats.likeness import SAMPLE_ROWS
from doseswitch.tables.formats.summary_rows import LABEL_COLUMNS, SummaryDetector, find_label
from doseswitch.tables.raw import Reading

# A quick search through every row, which `SummaryDetector` then narrows.
_SPEAKS_OF_TOTAL = "(?i:tota|sum|gesamt|somme|итого|mean|average|avg|median)|計|计"
_LEAST_PATIENTS = 3
"""A closing block of summaries has at least so many rows above it."""
_MOST_CLOSING_ROWS = 12
_MOST_SUBTOTALS = 5000


def find_non_patients(names: Sequence[str], columns: Sequence[pa.ChunkedArray], reading: Reading) -> Bools:
    """Which rows are summaries or copies of the header, with a note of them. Shape (rows,).

    `columns` hold text or numbers, and have no empty row.
    """
    rows = len(columns[0])
    skipped = np.zeros(rows, dtype=bool)
    if reading.options.footer_rows is not None or rows < 3 or len(columns) < 2:
        return skipped

    # Only these rows are looked at: the first, the last, and those whose words make them candidates.
    candidates = _candidate_rows(names, columns)
    last_rows = range(max(0, rows - _MOST_CLOSING_ROWS), rows)
    cells = _cells_by_row(columns, sorted({*range(min(rows, SAMPLE_ROWS)), *last_rows, *candidates}))
    header = [name.strip() for name in names]
    header_copies = [row for row in candidates if cells[row] == header]

    closing_rows = [row for row in last_rows if row >= _LEAST_PATIENTS]
    doubtful_rows = (row for row in closing_rows if find_label(cells[row]) is not None or not cells[row][0])
    first_doubtful = next(doubtful_rows, rows - 1)
    patients = [cells[row] for row in cells if row not in header_copies and row < first_doubtful]
    detector = SummaryDetector(names, patients, cells)

    totals = {row for row in candidates if detector.is_summary(cells[row])}
    skipped[[*header_copies, *totals]] = True
    block_start = _start_of_closing_block(detector, columns, cells, closing_rows, totals, ~skipped)
    totals |= set(range(block_start, rows))
    skipped[block_start:] = True

    _note_skipped(sorted(totals), "totals or other summaries", reading)
    _note_skipped(header_copies, "a copy of the header", reading)
    return skipped


def _start_of_closing_block(
    detector: SummaryDetector,
    columns: Sequence[pa.ChunkedArray],
    cells: Mapping[int, list[str]],
    closing_rows: list[int],
    totals: set[int],
    is_patient: Bools,
) -> int:
    """The row from which the table holds only summaries, or the number of rows if it ends with a patient.

    Under a row of totals or means, more figures may follow under any label, or none.
    """
    rows = len(is_patient)
    block: list[int] = []
    for row in reversed(closing_rows):
        if row not in totals and not detector.lacks_identity(cells[row]):
            break
        block.insert(0, row)

    for row in block or [rows - 1]:
        above = [column[:row] for column in columns]
        rest_of_block = [cells[later] for later in block if later >= row]
        if (
            row in totals
            or detector.is_block_of_statistics(rest_of_block)
            or (row == rows - 1 and detector.closes_table(cells[row], above, is_patient[:row]))
            or detector.adds_up(cells[row], above, is_patient[:row])
        ):
            return row
    return rows


def _note_skipped(rows: list[int], what: str, reading: Reading) -> None:
    if rows:
        reading.note_skipped_rows(
            f"Skipped {count(len(rows), 'row')} with {what} and no patient ({row_numbers(rows)} under the "
            "header). To keep every row, set footer_rows=0."
        )


def _candidate_rows(names: Sequence[str], columns: Sequence[pa.ChunkedArray]) -> list[int]:
    """The rows that speak of a total, or repeat a column's name, in their first cells."""
    is_candidate = np.zeros(len(columns[0]), dtype=bool)
    for name, column in zip(names[:LABEL_COLUMNS], columns[:LABEL_COLUMNS], strict=True):
        if not pa.types.is_string(column.type):
            continue
        matches = pc.match_substring_regex(column, _SPEAKS_OF_TOTAL)
        if name.strip():
            matches = pc.or_(matches, pc.equal(column, name))
        is_match = np.asarray(matches.fill_null(False), dtype=bool)
        # Any more than these are a level, such as the parameter "Total score".
        if is_match.sum() <= _MOST_SUBTOTALS:
            is_candidate |= is_match
    return np.flatnonzero(is_candidate).tolist()


def _cells_by_row(columns: Sequence[pa.ChunkedArray], rows: list[int]) -> dict[int, list[str]]:
    """These rows as text, without spaces around the cells."""
    places = pa.array(rows)
    texts_by_column = []
    for column in columns:
        texts = pc.utf8_trim_whitespace(column.take(places).cast(pa.string()))
        texts_by_column.append(texts.fill_null("").to_pylist())
    texts_by_row = zip(*texts_by_column, strict=True)
    return {row: list(texts) for row, texts in zip(rows, texts_by_row, strict=True)}
