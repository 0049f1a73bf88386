"""From wide to long."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from doseswitch.columns.column import Column
from doseswitch.columns.table import Table
from doseswitch.columns.units import unit_key
from doseswitch.errors import RefusalError, listing, refusal
from doseswitch.tables.derive.append import from_strings, labels_agree, pooled_suspects, pooled_unit_forms
from doseswitch.tables.derive.naming import ColumnNames, find_columns
from doseswitch.tables.derive.request import Unpivot
from doseswitch.tables.raw import check_size
from doseswitch.tables.typing.spellings import Spellings, spelled, text_column

# Types that can share a column with no value changing its meaning.
_FAMILY = {"mixed": "numeric", "coded": "numeric", "datetime": "date"}


def unpivot(table: Table, step: Unpivot, notes: list[str]) -> Table:
    stacked = find_columns(table, step.columns, "/columns")
    titles = dict.fromkeys(column.name for column in stacked)
    kept = [name for name in table.columns if name not in titles]
    taken = ColumnNames(kept)
    names, values = taken.claim(step.names, "/names"), taken.claim(step.values, "/values")
    check_size(table.rows * len(stacked), len(kept) + 2)

    column = _stack(values, stacked, notes)
    # A row's cells stay together, and so a patient's visits do.
    rows, places = np.divmod(np.arange(table.rows * len(stacked)), len(stacked))
    origin = text_column(names, Spellings(pa.array(list(titles), pa.string()), places))
    return Table.of([*table.take(rows, kept).columns.values(), origin, column.take(places * table.rows + rows)])


def _stack(name: str, columns: Sequence[Column], notes: list[str]) -> Column:
    """One under another."""
    # A column with no values has no type to speak of.
    typed = [column for column in columns if not column.missing.all()] or columns[:1]
    kinds = {column.type for column in typed}
    if len({_FAMILY.get(kind, kind) for kind in kinds}) > 1:
        examples = {column.type: f"{column.name} is {column.type}" for column in reversed(typed)}
        raise _clash(f"The types clash: {listing(sorted(examples.values()))}.")
    unit, value_labels = _unit(name, typed, notes), _value_labels(name, typed, notes)

    if kinds & {"text", "mixed"}:
        # Without units and labels, which would turn a number into a word.
        bare = (own if own.has_levels else Column(own.name, "numeric", own.values) for own in columns)
        column = from_strings(name, pa.chunked_array([spelled(own) for own in bare], pa.string()), notes, *typed)
        column = column.as_measurement() if "mixed" in kinds else column
    else:
        kind = typed[0].type if len(kinds) == 1 else "datetime" if "datetime" in kinds else "numeric"
        column = Column(name, kind, np.concatenate([own.values for own in columns]), typed[0].levels)
    if len(kinds) > 1:
        notes.append(f"{name}: the columns are {listing(sorted(kinds))}. It is {column.type}.")
    label = typed[0].label if len({own.label for own in typed}) == 1 else None
    column = replace(column, unit=unit, unit_forms=pooled_unit_forms(unit, *typed))
    return replace(column, label=label, value_labels=value_labels, suspects=pooled_suspects(column, *typed))


def _unit(name: str, columns: Sequence[Column], notes: list[str]) -> str | None:
    units = {unit_key(own.unit): own for own in columns if own.unit}
    if len(units) > 1:
        examples = [f"{own.name} is in {(own.unit or '').strip()}" for own in units.values()]
        raise _clash(f"The units clash: {listing(examples)}.")
    unit = next((own.unit for own in units.values()), None)
    if unit and (lacking := [own.name for own in columns if not own.unit]):
        notes.append(f"{name} is in {unit.strip()}, but no unit is stated for {listing(lacking)}. Check theirs.")
    return unit


def _value_labels(name: str, columns: Sequence[Column], notes: list[str]) -> dict[str, str]:
    labelled = [own.name for own in columns if own.value_labels]
    if not labels_agree(*columns):
        raise _clash(f"{listing(labelled)} label their codes differently.")
    if 0 < len(labelled) < len(columns):
        notes.append(f"{name} has the codes without their labels, which belong only to {listing(labelled)}.")
        return {}
    return {code: text for own in reversed(columns) for code, text in own.value_labels.items()}


def _clash(cause: str) -> RefusalError:
    return refusal("invalid_request", f"{cause} Make them alike first, or unpivot them apart.", "/columns")
