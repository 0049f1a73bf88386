"""Labels for a column's codes, as SPSS, Stata and R's haven keep them."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from doseswitch.columns.levels import as_number, fold, spell
from doseswitch.tables.raw import Cells, RawColumn, factor_cells
from doseswitch.tables.typing.spellings import spelled


def with_value_labels(column: RawColumn, given: Mapping[Any, str], notes: list[str]) -> RawColumn:
    """The column with its file's labels, which `given` has by code. Mostly labelled numbers become a factor."""
    labels = _distinct_labels(given, for_text=isinstance(column, Cells))
    if isinstance(column, Cells):
        # A label that is spelt like a code would make a request's level ambiguous.
        codes = set(map(fold, labels))
        return replace(column, value_labels={code: text for code, text in labels.items() if fold(text) not in codes})
    if not labels or column.type != "numeric":
        return column

    coded = replace(column, type="coded", value_labels=labels)
    if _has_label_that_is_another_code(labels):
        notes.append(
            f"{column.name} is a factor whose levels are its value labels, since some are numbers that other codes "
            f"use. To read the labels as numbers, set types={column.name}:numeric."
        )
        return factor_cells(column.name, spelled(coded), coded.present_levels(), is_ordered=True)
    labelled_values = sum(spell(value) in labels for value in column.distinct)
    if labelled_values > len(column.distinct) / 2:
        notes.append(f"{column.name} has value labels, so a model takes it as a factor; I({column.name}) is its codes.")
        return coded
    return replace(column, value_labels=labels)


def _distinct_labels(given: Mapping[Any, str], *, for_text: bool) -> dict[str, str]:
    """The labels that are not empty, by code. One that several codes share gets its code added."""
    # Among numbers, a letter labels a special missing value.
    labels = {spell(code).strip(): text.strip() for code, text in given.items() if isinstance(code, str) == for_text}
    uses = Counter(map(fold, labels.values()))
    distinct = {}
    for code, text in labels.items():
        if text:
            distinct[code] = text if uses[fold(text)] == 1 else f"{text} ({code})"
    return distinct


def _has_label_that_is_another_code(labels: Mapping[str, str]) -> bool:
    for code, text in labels.items():
        number = as_number(text)
        if number != float(code) and spell(number) in labels:
            return True
    return False
