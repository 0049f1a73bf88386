"""Spreadsheets."""

import io
import itertools
import zipfile

import pyarrow as pa
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from doseswitch.errors import listing, quoted, suggestion
from doseswitch.formulas.columns import fold
from doseswitch.tables.formats.layout import SAMPLE_ROWS, filled, find_header, trim
from doseswitch.tables.formats.values import as_arrow, as_text, from_arrow
from doseswitch.tables.raw import RawColumn, Reading, check_size, check_unpacked, damaged, unreadable


def read_workbook(content: bytes, reading: Reading) -> list[RawColumn]:
    reading.begin("a workbook", "sheet", "header_row")
    try:
        if content.startswith(b"PK"):
            _check_archive(zipfile.ZipFile(io.BytesIO(content)))
        sheet = _choose_sheet(CalamineWorkbook.from_filelike(io.BytesIO(content)), reading)
    except (CalamineError, zipfile.BadZipFile):
        raise damaged("a workbook (or it has a password)") from None
    check_size(max(0, sheet.height - SAMPLE_ROWS), sheet.width)
    if sheet.merged_cell_ranges:
        reading.notes.append("The sheet has merged cells. Only the first cell of each holds its value.")

    # With the empty rows above, so that rows have the numbers that the spreadsheet shows.
    grid = sheet.to_python(skip_empty_area=False)
    first = reading.options.header_row or 1
    texts = ((line, [as_text(cell) for cell in cells]) for line, cells in enumerate(grid[first - 1 :], first))
    header = find_header(list(itertools.islice((row for row in texts if filled(row[1])), SAMPLE_ROWS)), reading)
    columns = [
        pa.chunked_array([as_arrow([None if row[place] == "" else row[place] for row in grid[header[0] :]], reading)])
        for place in range(len(header[1]))
    ]
    return [from_arrow(name, cells, declared=False) for name, cells in trim(header, columns, reading).items()]


def _check_archive(archive: zipfile.ZipFile) -> None:
    if not any(name.startswith("xl/") or name == "content.xml" for name in archive.namelist()):
        raise unreadable("The file is a zip archive, but no workbook. Unpack it, and send one file at a time.")
    check_unpacked(sum(entry.file_size for entry in archive.infolist()))


def _choose_sheet(workbook: CalamineWorkbook, reading: Reading) -> CalamineSheet:
    about = [sheet for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names, asked = [sheet.name for sheet in about], reading.options.sheet
    if asked is not None:
        numbers = {str(number): name for number, name in enumerate(names, 1)}
        name = (numbers | {fold(name): name for name in names}).get(fold(asked))
        if name is None:
            raise unreadable(
                f"The workbook has no sheet {quoted(asked)}.{suggestion(asked, names)} Set `sheet` to one of "
                f"{listing([quoted(name) for name in names], 30)}.",
                "sheet",
            )
        return workbook.get_sheet_by_name(name)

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
