"""Spreadsheets."""

import io
import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import pyarrow as pa
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from doseswitch.errors import count, listing, quoted
from doseswitch.tables.formats.archives import repack
from doseswitch.tables.formats.footer import TAIL_ROWS, count_footer
from doseswitch.tables.formats.header import read_header
from doseswitch.tables.formats.layout import trim
from doseswitch.tables.formats.likeness import SAMPLE_ROWS, Row, filled
from doseswitch.tables.formats.values import as_arrow, as_text
from doseswitch.tables.options import LAYOUT_OPTIONS
from doseswitch.tables.raw import RawColumn, Reading, check_size, choose_part, damaged, unreadable

Grid = list[list[Any]]
Merge = tuple[tuple[int, int], tuple[int, int]]
"""The row and column of its first and last cell, from 0."""


def read_workbook(content: bytes, reading: Reading) -> list[RawColumn]:
    reading.begin("a workbook", "sheet", "fill_merged", *LAYOUT_OPTIONS)
    sheet = _open_sheet(content, reading)
    check_size(max(0, sheet.height - SAMPLE_ROWS), sheet.width)
    # With the empty rows above, so that rows have the numbers that the spreadsheet shows.
    grid: Grid = sheet.to_python(skip_empty_area=False)
    merges = sheet.merged_cell_ranges or []

    sample = list(itertools.islice(_rows(grid, range(reading.options.header_row or 1, len(grid) + 1)), SAMPLE_ROWS))
    header = read_header(sample, reading, {top + 1: bottom + 1 for (top, _), (bottom, _) in sorted(merges, key=max)})
    tail = list(itertools.islice(_rows(grid, range(len(grid), header.last_line, -1)), TAIL_ROWS))[::-1]
    body = [row for row in sample if row[0] > header.last_line]
    footer = count_footer(body, tail, len(header.names), reading)
    end = tail[-footer - 1][0] if footer else len(grid)
    _fill_down(grid, [merge for merge in merges if header.last_line <= merge[0][0] < end], reading)
    grid = grid[header.last_line : end]

    def column(place: int, rows: Iterable[int]) -> pa.ChunkedArray:
        cells = (grid[row][place] for row in rows)
        return pa.chunked_array(
            [as_arrow([None if cell == "" else cell for cell in cells], reading, header.names[place])]
        )

    return trim(header, [column(place, range(len(grid))) for place in range(len(header.names))], reading, column)


def _rows(grid: Grid, lines: range) -> Iterator[Row]:
    """Those that are not empty, as text."""
    rows = ((line, [as_text(cell) for cell in grid[line - 1]]) for line in lines)
    return (row for row in rows if filled(row[1]))


def _fill_down(grid: Grid, merges: list[Merge], reading: Reading) -> None:
    # A row with nothing of its own is the lower half of a tall one, not another patient.
    gaps = [
        (row, place, grid[top][place])
        for (top, place), (bottom, _) in merges
        for row in range(top + 1, min(bottom + 1, len(grid)))
        if place < len(grid[row]) and grid[top][place] != "" and any(cell != "" for cell in grid[row])
    ]
    if gaps and reading.options.fill_merged is not False:
        for row, place, value in gaps:
            grid[row][place] = value
        reading.notes.append(
            "A cell that is merged downwards holds its value in each of its rows, which fills "
            f"{count(len(gaps), 'cell')}. If not, set fill_merged=false."
        )
    if (gaps and reading.options.fill_merged is False) or any(first[1] < last[1] for first, last in merges):
        reading.notes.append("Among the patients are merged cells whose value stands only in their first cell.")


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
    about = [sheet for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names, asked = [sheet.name for sheet in about], reading.options.sheet
    if asked is not None:
        return workbook.get_sheet_by_name(choose_part(asked, names, "The workbook has no sheet"))

    visible = [workbook.get_sheet_by_name(sheet.name) for sheet in about if sheet.visible == SheetVisibleEnum.Visible]
    # A sheet of notes has one column.
    tables = [sheet for sheet in visible if min(sheet.height, sheet.width) > 1] or [s for s in visible if s.height]
    if not tables:
        raise unreadable("The workbook is empty. Send a table with a header row.")
    if len(tables) > 1:
        choices = listing([quoted(sheet.name) for sheet in tables], 30)
        raise unreadable(f"Several sheets hold a table: {choices}. Name one in the upload option `sheet`.", "sheet")
    if len(names) > 1:
        reading.notes.append(f"Read the sheet {quoted(tables[0].name)}, the only visible one that holds a table.")
    return tables[0]
