"""The CSV file with a line for each analysed patient."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from doseswitch.analysis.request import AnalysisRequest
from doseswitch.arrays import Floats
from doseswitch.columns.levels import NUMBER, spell
from doseswitch.columns.table import Table

_BLOCK_ROWS = 5000


def patients_csv(request: AnalysisRequest, table: Table, figures: Mapping[str, Floats]) -> Iterator[bytes]:
    """The file in pieces, to be streamed.

    `figures` are the columns that the analysis stored, each (patients,). Its `row` counts the rows of `table` from 1.
    """
    rows = figures["row"].astype(np.intp) - 1
    figure_names = [name for name in figures if name != "row"]
    sources = {"patient_id": request.patient_id, "trial": request.trial.column, "arm": request.arm.column}
    identifiers = {heading: table[name].take(rows) for heading, name in sources.items() if name}
    yield _encoded([["row", *identifiers, *figure_names]])
    for start in range(0, len(rows), _BLOCK_ROWS):
        block = slice(start, start + _BLOCK_ROWS)
        columns = [_number_cells(figures["row"][block])]
        columns += [[as_text(column.spell(value)) for value in column.values[block]] for column in identifiers.values()]
        columns += [_number_cells(figures[name][block]) for name in figure_names]
        yield _encoded(zip(*columns, strict=True))


def as_text(cell: str) -> str:
    """The cell with an apostrophe before it, if a spreadsheet would run it as a formula. A number stays as it is."""
    start = unicodedata.normalize("NFKC", cell).lstrip()
    would_run = start.startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r", "\n"))
    return f"'{cell}" if would_run and not re.fullmatch(NUMBER, cell) else cell


def _number_cells(values: Floats) -> list[str]:
    return ["" if math.isnan(value) else spell(value) for value in values.tolist()]


def _encoded(rows: Iterable[Iterable[str]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode()
