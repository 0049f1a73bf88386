"""Cells of text to a typed column."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from doseswitch.errors import count
from doseswitch.formulas.columns import LOGICAL_LEVELS, NUMBER, Column, as_number, fold, level_order

# Missing among numbers. Among words only the blank is: NA may be North America.
MISSING_NUMBERS = ("", ".", "NA", "N/A", "#N/A", "NaN", "nan", "NULL")
_NUMERIC = rf"^(?:{NUMBER}|[+-]?(?i:inf|infinity))$"
# Leading zeros, or more digits than float64 keeps, mark an identifier.
_IDENTIFIER = r"^(?:0[0-9]+|[0-9]{16,})$"


def type_column(name: str, cells: pa.ChunkedArray, notes: list[str]) -> Column:
    cells = pc.utf8_trim_whitespace(cells)
    marked = pc.is_in(cells, pa.array(MISSING_NUMBERS))
    present = pc.if_else(marked, None, cells)
    if pc.all(pc.match_substring_regex(present, _NUMERIC), min_count=0).as_py():
        if not pc.any(pc.match_substring_regex(present, _IDENTIFIER)).as_py():
            if spelled := pc.sum(pc.and_(marked, pc.not_equal(cells, ""))).as_py():
                notes.append(f"{name}: {count(spelled, 'cell')} such as NA or . read as missing.")
            return Column(name, "numeric", pc.cast(present, pa.float64()).to_numpy())
        notes.append(f"{name} is read as text, to keep its leading zeros or long digits.")
        return _text_column(name, present, notes)

    words = _text_column(name, present, [])
    if {level.upper() for level in words.levels} <= set(LOGICAL_LEVELS):
        return Column(
            name,
            "logical",
            words.map_levels([fold(level) == "true" for level in words.levels]),
            LOGICAL_LEVELS,
        )
    if strays := _stray_cells(words):
        notes.append(f"{name} holds numbers, but for {count(strays, 'cell')} of text.")
        return Column(name, "mixed", words.values, words.levels)
    column = _text_column(name, pc.if_else(pc.equal(cells, ""), None, cells), notes)
    if "NA" in column.levels:
        notes.append(f"{name}: NA is read as a level, not as missing. Leave missing text blank.")
    return column


def _text_column(name: str, cells: pa.ChunkedArray, notes: list[str]) -> Column:
    encoded = pc.dictionary_encode(cells).combine_chunks()
    spellings: list[str] = encoded.dictionary.to_pylist()
    raw = Column(name, "text", encoded.indices.to_numpy(zero_copy_only=False).astype(float), spellings)
    uses = np.bincount(raw.values[~raw.missing].astype(np.intp), minlength=len(spellings))
    # Of spellings that differ in case or spacing alone, the commonest names the level.
    chosen = {fold(spelling): spelling for _, spelling in sorted(zip(uses.tolist(), spellings, strict=True))}
    if merged := len(spellings) - len(chosen):
        notes.append(f"{name}: {count(merged, 'spelling')} joined to a level that differs only in case or spacing.")
    levels = sorted(chosen.values(), key=level_order)
    places = {fold(level): place for place, level in enumerate(levels)}
    return Column(name, "text", raw.map_levels([places[fold(spelling)] for spelling in spellings]), levels)


def _stray_cells(column: Column) -> int:
    """How many cells are text, if the column is a measurement all the same; otherwise 0."""
    numeric = ~np.isnan([as_number(level) for level in column.levels])
    cells = column.map_levels(numeric.tolist())[~column.missing]
    measurement = cells.mean() >= 0.9 or (cells.mean() > 0.5 and numeric.sum() > 10)
    return int((cells == 0).sum()) if measurement else 0
