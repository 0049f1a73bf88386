"""The `unpivot` step: from wide to long."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from doseswitch.columns.column import Column, ColumnType
from doseswitch.columns.table import Table
from doseswitch.columns.units import unit_key
from doseswitch.errors import RefusalError, listing, refusal
from doseswitch.tables.derive.naming import ColumnNames, find_columns
from doseswitch.tables.derive.pooling import from_strings, labels_agree, pooled_suspects, pooled_unit_forms, unit_name
from doseswitch.tables.derive.request import Unpivot
from doseswitch.tables.raw import check_size
from doseswitch.tables.typing.spellings import Spellings, spelled, text_column

# Types that can share a column with no value changing its meaning.
_FAMILY = {"mixed": "numeric", "coded": "numeric", "datetime": "date"}


def unpivot(table: Table, step: Unpivot, notes: list[str]) -> Table:
    """A table with a row for each cell of `columns`. The other columns are repeated."""
    stacked = find_columns(table, step.columns, "/columns")
    stacked_names = dict.fromkeys(column.name for column in stacked)
    kept = [name for name in table.columns if name not in stacked_names]
    taken = ColumnNames(kept)
    names_title = taken.claim(step.names, "/names")
    values_title = taken.claim(step.values, "/values")
    check_size(table.rows * len(stacked), len(kept) + 2)

    cells = _stack(values_title, stacked, notes)
    # The old row and column of each new row. A row's cells stay together, and so a patient's visits do.
    old_rows, old_columns = np.divmod(np.arange(table.rows * len(stacked)), len(stacked))
    repeated = table.take(old_rows, kept)
    names = text_column(names_title, Spellings(pa.array(list(stacked_names), pa.string()), old_columns))
    values = cells.take(old_columns * table.rows + old_rows)
    return Table.of([*repeated.columns.values(), names, values])


def _stack(name: str, columns: Sequence[Column], notes: list[str]) -> Column:
    """The columns one under another. Those whose types, units or value labels clash are refused."""
    # A column with no values has no type to speak of.
    typed = [column for column in columns if not column.missing.all()] or columns[:1]
    types = {column.type for column in typed}
    if len({_FAMILY.get(kind, kind) for kind in types}) > 1:
        examples = {column.type: f"{column.name} is {column.type}" for column in reversed(typed)}
        raise _clash(f"The types clash: {listing(sorted(examples.values()))}.")
    unit = _shared_unit(name, typed, notes)
    value_labels = _shared_value_labels(name, typed, notes)

    if types & {"text", "mixed"}:
        strings = pa.chunked_array([_bare_strings(column) for column in columns], pa.string())
        stacked = from_strings(name, strings, notes, *typed)
        if "mixed" in types:
            stacked = stacked.as_measurement()
    else:
        values = np.concatenate([column.values for column in columns])
        stacked = Column(name, _widest_type(types), values, typed[0].levels)
    if len(types) > 1:
        notes.append(f"{name}: the columns are {listing(sorted(types))}. It is {stacked.type}.")

    labels = {column.label for column in typed}
    return replace(
        stacked,
        label=typed[0].label if len(labels) == 1 else None,
        value_labels=value_labels,
        unit=unit,
        unit_forms=pooled_unit_forms(unit, *typed),
        suspects=pooled_suspects(stacked, *typed),
    )


def _bare_strings(column: Column) -> pa.Array:
    """The column as strings without its unit and value labels, which would turn a number into a word."""
    if column.has_levels:
        return spelled(column)
    return spelled(Column(column.name, "numeric", column.values))


def _widest_type(types: set[ColumnType]) -> ColumnType:
    """The type that holds all of these, which are of one family and not text."""
    if len(types) == 1:
        return next(iter(types))
    return "datetime" if "datetime" in types else "numeric"


def _shared_unit(name: str, columns: Sequence[Column], notes: list[str]) -> str | None:
    column_by_unit = {unit_key(column.unit): column for column in columns if column.unit}
    if not column_by_unit:
        return None
    if len(column_by_unit) > 1:
        examples = [f"{column.name} is in {unit_name(column)}" for column in column_by_unit.values()]
        raise _clash(f"The units clash: {listing(examples)}.")
    (with_unit,) = column_by_unit.values()
    lacking = [column.name for column in columns if not column.unit]
    if lacking:
        unit = unit_name(with_unit)
        notes.append(f"{name} is in {unit}, but no unit is stated for {listing(lacking)}. Check theirs.")
    return with_unit.unit


def _shared_value_labels(name: str, columns: Sequence[Column], notes: list[str]) -> dict[str, str]:
    labelled = [column.name for column in columns if column.value_labels]
    if not labels_agree(*columns):
        raise _clash(f"{listing(labelled)} label their codes differently.")
    if 0 < len(labelled) < len(columns):
        notes.append(f"{name} has the codes without their labels, which belong only to {listing(labelled)}.")
        return {}
    return {code: text for column in reversed(columns) for code, text in column.value_labels.items()}


def _clash(cause: str) -> RefusalError:
    return refusal("invalid_request", f"{cause} Make them alike first, or unpivot them apart.", "/columns")
