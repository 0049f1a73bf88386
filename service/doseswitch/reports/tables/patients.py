"""The per-patient CSV."""

import csv
import io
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
    """`figures` are those that the analysis stored, and `table` its dataset."""
    sources = {"patient_id": request.patient_id, "trial": request.trial.column, "arm": request.arm.column}
    rows, others = figures["row"].astype(np.intp) - 1, [name for name in figures if name != "row"]
    named = {head: table[name].take(rows) for head, name in sources.items() if name}
    yield _lines([["row", *named, *others]])
    for start in range(0, len(rows), _BLOCK_ROWS):
        block = slice(start, start + _BLOCK_ROWS)
        texts = [[as_text(column.spell(value)) for value in column.values[block]] for column in named.values()]
        numbers = [["" if x != x else spell(x) for x in figures[name][block].tolist()] for name in ("row", *others)]
        yield _lines(zip(numbers[0], *texts, *numbers[1:], strict=True))


def as_text(cell: str) -> str:
    """A spreadsheet would run a cell that starts like a formula, so it gets an apostrophe. A number does not."""
    start = unicodedata.normalize("NFKC", cell).lstrip()
    runs = start.startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r", "\n"))
    return f"'{cell}" if runs and not re.fullmatch(NUMBER, cell) else cell


def _lines(rows: Iterable[Iterable[str]]) -> bytes:
    csv.writer(text := io.StringIO()).writerows(rows)
    return text.getvalue().encode()
