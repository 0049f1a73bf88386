"""The `recode` step: replace some of a column's levels."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pyarrow as pa

from doseswitch.columns.column import Column
from doseswitch.columns.levels import LOGICAL_LEVELS, Level, as_number, fold, spell
from doseswitch.columns.moments import MOMENTS, read_moment
from doseswitch.columns.table import Table
from doseswitch.errors import Problems, count, quoted, refusal
from doseswitch.tables.derive.pooling import factor_order, from_strings
from doseswitch.tables.derive.request import Recode

# Stands for a missing value among the keys of a dictionary, where NaN would never be found again.
_MISSING = -np.inf


def recode(table: Table, step: Recode, notes: list[str]) -> Table:
    """The table with one column's levels replaced. The column keeps its type if the new levels allow that."""
    column = table[step.column].as_levels()
    changes = _changes(step, column)
    keys = np.where(column.missing, _MISSING, column.values)
    distinct_keys, key_of_row = np.unique(keys, return_inverse=True)
    changed_rows = np.isin(keys, list(changes)).sum()
    notes.append(f"Recoded {count(changed_rows, 'row')} of {column.name}.")

    new_values = None if column.has_levels else _as_values(column, changes)
    if new_values is not None:
        values = np.array([new_values.get(key, np.nan if key == _MISSING else key) for key in distinct_keys])
        return table.with_column(replace(column, values=values[key_of_row]))

    levels = [changes.get(key, None if key == _MISSING else column.spell(key)) for key in distinct_keys]
    texts = pa.array([None if level in (None, "") else spell(level).strip() for level in levels], pa.string())
    recoded = from_strings(column.name, texts.take(key_of_row), notes, column)
    stays_text = any(isinstance(level, str) for level in levels) and column.type != "mixed"
    if stays_text:
        recoded = replace(recoded, level_order=_recoded_order(column, changes))
    else:
        recoded = _as_measurement(recoded, levels)
    if recoded.type != column.type:
        notes.append(f"{column.name} was {column.type}, and is now {recoded.type}.")

    # A caller who names a level such as NA has settled what it means.
    named = {fold(spell(level)) for level in (*step.map, *step.map.values()) if level is not None}
    doubtful = [level for level in recoded.doubtful if fold(level) not in named]
    return table.with_column(replace(recoded, label=column.label, doubtful=doubtful))


def _changes(step: Recode, column: Column) -> dict[float, Level | None]:
    """The step's map, with the column's values as its keys."""
    problems = Problems()
    changes: dict[float, Level | None] = {}
    for old, new in step.map.items():
        with problems.at("/map"):
            value = column.value_of(old) if old.strip() else _MISSING
            if changes.setdefault(value, new) != new:
                raise refusal("invalid_request", f"{quoted(old)} is mapped twice, in two spellings. Keep one.")
    problems.raise_any()
    return changes


def _as_values(column: Column, changes: Mapping[float, Level | None]) -> dict[float, float] | None:
    """The changes with each new level as a value of this column's type. None if one of them cannot be that."""
    new_values = {}
    for old, new in changes.items():
        if new is None or new == "":
            new_values[old] = np.nan
            continue
        value = column.find(new)
        if value is None:
            value = read_moment(spell(new), column.type) if column.type in MOMENTS else as_number(new)
            if np.isnan(value) or (column.type == "date" and value % 1):
                return None
        new_values[old] = value
    return new_values


def _recoded_order(column: Column, changes: Mapping[float, Level | None]) -> list[str]:
    """The factor's order of levels, with each new level in the place of the old."""
    new_levels = {column.spell(key): new for key, new in changes.items() if key != _MISSING}
    order = [new_levels.get(level, level) for level in factor_order(column)]
    return [spell(level).strip() for level in order if level not in (None, "")]


def _as_measurement(text: Column, levels: list[Level | None]) -> Column:
    """A recoded column as truth values or numbers, as its new `levels` are. It is mixed if some text remains."""
    if all(isinstance(level, bool | None) for level in levels):
        truths = text.map_levels([level == "TRUE" for level in text.levels])
        return Column(text.name, "logical", truths, LOGICAL_LEVELS)
    mixed = text.as_measurement()
    return mixed if mixed.strays.any() else Column(text.name, "numeric", mixed.numbers())
