"""A row for each analysed patient, as a CSV file or as an Arrow table."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.csv

from doseswitch.analysis.request import AnalysisRequest
from doseswitch.arrays import Floats
from doseswitch.columns.column import Column
from doseswitch.columns.levels import NUMBER, spell
from doseswitch.columns.table import Table

_BLOCK_ROWS = 5000
_TEXT_COLUMNS = ("patient_id", "trial", "arm")


def patients_csv(request: AnalysisRequest, table: Table, figures: Mapping[str, Floats]) -> Iterator[bytes]:
    """The file in pieces, to be streamed.

    `figures` are the columns that the analysis stored, each (patients,). Its `row` counts the rows of `table` from 1.
    """
    figure_names = [name for name in figures if name != "row"]
    identifiers = _identifiers(request, table, figures)
    yield _encoded([["row", *identifiers, *figure_names]])
    for start in range(0, len(figures["row"]), _BLOCK_ROWS):
        block = slice(start, start + _BLOCK_ROWS)
        columns = [_number_cells(figures["row"][block])]
        columns += [_text_cells(column, block) for column in identifiers.values()]
        columns += [_number_cells(figures[name][block]) for name in figure_names]
        yield _encoded(zip(*columns, strict=True))


def patients_table(request: AnalysisRequest, table: Table, figures: Mapping[str, Floats]) -> pa.Table:
    """What `patients_csv` gives for the same arguments, with types. Text is as the data has it, and a blank is null."""
    columns = {"row": pa.array(figures["row"].astype(np.int64))}
    for heading, column in _identifiers(request, table, figures).items():
        # Each level is spelt once, since a trial or an arm has few.
        places = pa.array(np.searchsorted(column.distinct, column.values), mask=column.missing)
        columns[heading] = pa.array(column.present_levels(), pa.string()).take(places)
    for name, values in figures.items():
        if name != "row":
            columns[name] = pa.array(values, pa.float64(), mask=np.isnan(values))
    return pa.table(columns)


def patients_from_csv(content: bytes) -> pa.Table:
    """What `patients_table` would give, from the file that `patients_csv` made."""
    headings = content[: content.index(b"\r\n")].decode().split(",")
    types = {heading: pa.string() if heading in _TEXT_COLUMNS else pa.float64() for heading in headings}
    read = pyarrow.csv.read_csv(
        pa.BufferReader(content),
        parse_options=pyarrow.csv.ParseOptions(newlines_in_values=True),
        convert_options=pyarrow.csv.ConvertOptions(column_types=types | {"row": pa.int64()}, null_values=[""]),
    )
    columns = {heading: read[heading] for heading in headings}
    for heading in columns.keys() & _TEXT_COLUMNS:
        columns[heading] = pa.array([_from_text(cell) or None for cell in read[heading].to_pylist()], pa.string())
    return pa.table(columns)


def as_text(cell: str) -> str:
    """The cell with an apostrophe before it, if a spreadsheet would run it as a formula. A number stays as it is.

    Such a cell that has apostrophes before it already gets one more, so that =A1 and '=A1 stay apart.
    """
    return f"'{cell}" if _would_run(cell.lstrip("'")) else cell


def _from_text(cell: str) -> str:
    """Undo `as_text`."""
    return cell[1:] if cell.startswith("'") and _would_run(cell.lstrip("'")) else cell


def _would_run(cell: str) -> bool:
    start = unicodedata.normalize("NFKC", cell).lstrip()
    starts_formula = start.startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r", "\n"))
    return starts_formula and not re.fullmatch(NUMBER, cell)


def _identifiers(request: AnalysisRequest, table: Table, figures: Mapping[str, Floats]) -> dict[str, Column]:
    """The dataset's columns that say who each analysed patient is, by heading."""
    rows = figures["row"].astype(np.intp) - 1
    names = (request.patient_id, request.trial.column, request.arm.column)
    return {heading: table[name].take(rows) for heading, name in zip(_TEXT_COLUMNS, names, strict=True) if name}


def _text_cells(column: Column, block: slice) -> list[str]:
    return ["" if math.isnan(value) else as_text(column.spell(value)) for value in column.values[block].tolist()]


def _number_cells(values: Floats) -> list[str]:
    return ["" if math.isnan(value) else spell(value) for value in values.tolist()]


def _encoded(rows: Iterable[Iterable[str]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode()
