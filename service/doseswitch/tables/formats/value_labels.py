"""Labels for a column's codes, as SPSS, Stata and R's haven keep them."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from doseswitch.columns.levels import as_number, fold, spell
from doseswitch.tables.raw import Cells, RawColumn, factor_cells
from doseswitch.tables.typing.spellings import spelled


def with_value_labels(column: RawColumn, given: Mapping[Any, str], notes: list[str]) -> RawColumn:
    is_text = isinstance(column, Cells)
    # Among numbers, a letter labels a special missing value.
    labels = {spell(code).strip(): text.strip() for code, text in given.items() if isinstance(code, str) == is_text}
    uses = Counter(map(fold, labels.values()))
    labels = {code: text if uses[fold(text)] == 1 else f"{text} ({code})" for code, text in labels.items() if text}
    if isinstance(column, Cells):
        codes = set(map(fold, labels))
        return replace(column, value_labels={c: text for c, text in labels.items() if fold(text) not in codes})
    if not labels or column.type != "numeric":
        return column

    coded = replace(column, type="coded", value_labels=labels)
    if any(as_number(text) != float(code) and spell(as_number(text)) in labels for code, text in labels.items()):
        notes.append(
            f"{column.name} is a factor whose levels are its value labels, since some are numbers that other codes "
            f"use. To read the labels as numbers, set types={column.name}:numeric."
        )
        return factor_cells(column.name, spelled(coded), coded.present_levels(), is_ordered=True)
    if sum(spell(value) in labels for value in column.distinct) > len(column.distinct) / 2:
        notes.append(f"{column.name} has value labels, so a model takes it as a factor; I({column.name}) is its codes.")
        return coded
    return replace(column, value_labels=labels)
