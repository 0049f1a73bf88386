"""Spreadsheets."""

import io
import itertools
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import pyarrow as pa
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from doseswitch.errors import count, listing, quoted
from doseswitch.tables.formats.archives import repack
from doseswitch.tables.formats.footer import TAIL_ROWS, count_footer
from doseswitch.tables.formats.header import read_header
from doseswitch.tables.formats.layout import extract_columns
from doseswitch.tables.formats.likeness import SAMPLE_ROWS, GridRow, count_filled
from doseswitch.tables.formats.values import as_arrow, as_text
from doseswitch.tables.options import LAYOUT_OPTIONS
from doseswitch.tables.raw import RawColumn, Reading, check_size, choose_sheet_name, damaged, unreadable

Grid = list[list[Any]]
"""A sheet's values, row by row. An empty cell is the empty string."""


class _MergedCell(NamedTuple):
    """The first and last row and column that a merged cell covers, from 0."""

    top: int
    left: int
    bottom: int
    right: int


def read_workbook(content: bytes, reading: Reading) -> list[RawColumn]:
    """The columns of the table in a workbook: that of the sheet asked for, or of the only sheet that has one."""
    reading.refuse_unused_options("a workbook", "sheet", "fill_merged", *LAYOUT_OPTIONS)
    sheet = _open_sheet(content, reading)
    # Titles and notes do not count against the limit, so there is some slack until they are found.
    check_size(max(0, sheet.height - SAMPLE_ROWS), sheet.width)
    # With the empty rows above, so that rows have the numbers that the spreadsheet shows.
    grid: Grid = sheet.to_python(skip_empty_area=False)
    merges = [_MergedCell(*first, *last) for first, last in sheet.merged_cell_ranges or []]

    first_line = reading.options.header_row or 1
    sample = _filled_rows(grid, range(first_line, len(grid) + 1), SAMPLE_ROWS)
    # Of the merged cells that start on one line, the tallest comes last and so counts.
    merged_down = {merge.top + 1: merge.bottom + 1 for merge in sorted(merges, key=lambda merge: merge.bottom)}
    header = read_header(sample, reading, merged_down)

    body = [row for row in sample if row.line > header.last_line]
    tail = _filled_rows(grid, range(len(grid), header.last_line, -1), TAIL_ROWS)[::-1]
    footer_rows = count_footer(body, tail, len(header.names), reading)
    last_line = tail[-footer_rows - 1].line if footer_rows else len(grid)
    _fill_down(grid, [merge for merge in merges if header.last_line <= merge.top < last_line], reading)
    grid = grid[header.last_line : last_line]

    def read_column(place: int, rows: Iterable[int]) -> pa.ChunkedArray:
        cells = (grid[row][place] for row in rows)
        values = [None if cell == "" else cell for cell in cells]
        return pa.chunked_array([as_arrow(values, reading, header.names[place])])

    columns = [read_column(place, range(len(grid))) for place in range(len(header.names))]
    return extract_columns(header, columns, reading, reread=read_column)


def _filled_rows(grid: Grid, lines: range, most: int) -> list[GridRow]:
    """The first so many of these lines that are not empty, as text."""
    rows = (GridRow(line, [as_text(cell) for cell in grid[line - 1]]) for line in lines)
    filled_rows = (row for row in rows if count_filled(row.cells))
    return list(itertools.islice(filled_rows, most))


def _fill_down(grid: Grid, merges: list[_MergedCell], reading: Reading) -> None:
    """Copy the value of each cell that is merged downwards into its other rows, in place."""
    gaps = []
    for merge in merges:
        gaps += [(row, merge.left, grid[merge.top][merge.left]) for row in _rows_to_fill(grid, merge)]
    leaves_gaps = reading.options.fill_merged is False
    if gaps and not leaves_gaps:
        for row, place, value in gaps:
            grid[row][place] = value
        reading.notes.append(
            "A cell that is merged downwards holds its value in each of its rows, which fills "
            f"{count(len(gaps), 'cell')}. If not, set fill_merged=false."
        )
    is_merged_sideways = any(merge.left < merge.right for merge in merges)
    if (gaps and leaves_gaps) or is_merged_sideways:
        reading.notes.append("Among the patients are merged cells whose value stands only in their first cell.")


def _rows_to_fill(grid: Grid, merge: _MergedCell) -> Iterator[int]:
    """The rows that a merged cell with a value covers, below its first."""
    for row in range(merge.top + 1, min(merge.bottom + 1, len(grid))):
        has_value = merge.left < len(grid[row]) and grid[merge.top][merge.left] != ""
        # A row with nothing else in it is the lower half of a tall one, not another patient.
        if has_value and any(cell != "" for cell in grid[row]):
            yield row


def _open_sheet(content: bytes, reading: Reading, *, repacked: bool = False) -> CalamineSheet:
    try:
        return _choose_sheet(CalamineWorkbook.from_filelike(io.BytesIO(content)), reading)
    except CalamineError:
        if content.startswith(b"PK") and not repacked:
            return _open_sheet(repack(content), reading, repacked=True)
    if "EncryptedPackage".encode("utf-16-le") in content:
        raise unreadable("The workbook has a password or a sensitivity label that encrypts it. Save a copy without.")
    if "WordDocument".encode("utf-16-le") in content:
        raise unreadable("The file is a Word document. Save its table as CSV or xlsx.")
    raise damaged("a workbook (or it has a password)")


def _choose_sheet(workbook: CalamineWorkbook, reading: Reading) -> CalamineSheet:
    worksheets = [sheet for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in worksheets]
    asked = reading.options.sheet
    if asked is not None:
        return workbook.get_sheet_by_name(choose_sheet_name(asked, names, "The workbook has no sheet"))

    visible_names = [sheet.name for sheet in worksheets if sheet.visible == SheetVisibleEnum.Visible]
    visible = [workbook.get_sheet_by_name(name) for name in visible_names]
    # A sheet of notes has one column, so such a sheet counts only if there is no other.
    tables = [sheet for sheet in visible if min(sheet.height, sheet.width) > 1]
    if not tables:
        tables = [sheet for sheet in visible if sheet.height]
    if not tables:
        raise unreadable("The workbook is empty. Send a table with a header row.")
    if len(tables) > 1:
        choices = listing([quoted(sheet.name) for sheet in tables], 30)
        raise unreadable(f"Several sheets hold a table: {choices}. Name one in the upload option `sheet`.", "sheet")
    if len(names) > 1:
        reading.notes.append(f"Read the sheet {quoted(tables[0].name)}, the only visible one that holds a table.")
    return tables[0]
