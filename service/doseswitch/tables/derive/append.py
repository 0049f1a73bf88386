"""The `append` step: one table under another."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from doseswitch.columns.column import Column
from doseswitch.columns.levels import as_number, fold, spell
from doseswitch.columns.table import Table
from doseswitch.errors import listing, refusal
from doseswitch.tables.derive.pooling import (
    from_strings,
    labels_agree,
    pooled_order,
    pooled_suspects,
    pooled_unit_forms,
    unit_name,
    units_clash,
)
from doseswitch.tables.derive.request import SideLabel
from doseswitch.tables.raw import check_size, clean_names
from doseswitch.tables.typing.spellings import Spellings, spelled, text_column

# Matching levels across the two sides takes time in the square of their number.
_MOST_LEVELS_MATCHED = 1000


def append_tables(top: Table, bottom: Table, label: SideLabel | None, notes: list[str]) -> Table:
    """The rows of `bottom` under those of `top`, with the columns of both. `label` adds one that tells them apart."""
    partners = top.partners_in(bottom)
    only_top = [name for name in top.columns if name not in partners]
    only_bottom = [name for name in bottom.columns if name not in partners.values()]
    check_size(top.rows + bottom.rows, len(top.columns) + len(only_bottom))
    for names, side in ((only_top, "the rows so far"), (only_bottom, "the appended dataset")):
        if names:
            notes.append(f"Only in {side}, and so missing on the other side: {listing(names, 100)}.")

    columns = []
    for name, upper in top.columns.items():
        lower = bottom[partners[name]] if name in partners else _blank(upper, bottom.rows)
        columns.append(_stack(upper, lower, notes))
    for name in only_bottom:
        lower = bottom[name]
        columns.append(_stack(_blank(lower, top.rows), lower, notes))
    table = Table.of(columns)
    if label:
        return table.with_column(_side_column(label, table, top.rows))
    return table


def _blank(like: Column, rows: int) -> Column:
    return replace(like, values=np.full(rows, np.nan))


def _stack(upper: Column, lower: Column, notes: list[str]) -> Column:
    """One column under another, under the name of the upper one."""
    name = upper.name
    label = upper.label or lower.label
    # A column with no values has no type to speak of.
    if lower.missing.all():
        lower = _blank(upper, len(lower.values))
    elif upper.missing.all():
        upper = _blank(lower, len(upper.values))

    if not labels_agree(upper, lower):
        notes.append(f"{name}: the two sides label their codes differently, so the labels are kept, as text.")
        sides = [_with_labels_as_levels(upper), _with_labels_as_levels(lower)]
        column = from_strings(name, pa.chunked_array([spelled(side) for side in sides]), notes)
        column = replace(column, level_order=pooled_order(sides))
    elif units_clash(upper, lower):
        notes.append(f"{name}: the units clash, {unit_name(upper)} above and {unit_name(lower)} below. It is now text.")
        column = from_strings(name, pa.chunked_array([spelled(upper), spelled(lower)]), notes)
    else:
        column = _stack_by_type(name, upper, lower, notes)
    if upper.type != lower.type:
        notes.append(f"{name}: the types clash, {upper.type} above and {lower.type} below. It is now {column.type}.")
    return replace(column, name=name, label=label, suspects=pooled_suspects(column, upper, lower))


def _stack_by_type(name: str, upper: Column, lower: Column, notes: list[str]) -> Column:
    """Stack two columns whose labels and units agree, in the narrowest type that holds both."""
    types = {upper.type, lower.type}
    value_labels = {**lower.value_labels, **upper.value_labels}
    values = np.concatenate([upper.values, lower.values])
    if upper.type == lower.type and upper.type not in ("text", "mixed"):
        unit = upper.unit or lower.unit
        unit_forms = pooled_unit_forms(unit, upper, lower)
        column = replace(upper, values=values, value_labels=value_labels, unit=unit, unit_forms=unit_forms)
        if bool(upper.unit) != bool(lower.unit):
            notes.append(f"{name}: only one side states a unit, {unit_name(column)}. Check the other's.")
        return column
    if types == {"date", "datetime"}:
        return Column(name, "datetime", values)
    if types <= {"numeric", "coded", "logical"}:
        return Column(name, "coded" if "coded" in types else "numeric", values, value_labels=value_labels)
    column = _stack_as_text(name, upper, lower, notes)
    # A coded side is now spelt by its labels, so its codes are gone.
    return replace(column, value_labels={} if "coded" in types else value_labels)


def _with_labels_as_levels(column: Column) -> Column:
    if column.has_levels:
        return replace(column, levels=[column.value_labels.get(level, level) for level in column.levels])
    return replace(column, type="coded")


def _stack_as_text(name: str, upper: Column, lower: Column, notes: list[str]) -> Column:
    strings = pa.chunked_array([_spelled_like(upper, lower), _spelled_like(lower, upper)])
    column = from_strings(name, strings, notes, upper, lower)
    # Where one side is a measurement, a model must refuse the other side's words, not make a factor of it all.
    if _is_measurement(upper) or _is_measurement(lower):
        return column.as_measurement()
    return column


def _is_measurement(column: Column) -> bool:
    return column.type == "mixed" or (column.type == "numeric" and column.may_identify)


def _spelled_like(column: Column, other: Column) -> pa.Array:
    """The column as strings, in the other side's spelling of the levels that they share: 1 as 01, and Male as M."""
    follows_other = not column.value_labels and (column.type == "numeric" or other.value_labels)
    if not follows_other or not other.is_factor:
        return spelled(column)
    if max(len(column.distinct), len(other.distinct)) > _MOST_LEVELS_MATCHED:
        return spelled(column)
    levels = []
    for level in column.present_levels():
        value = other.find(level)
        levels.append(level if value is None else other.spell(value))
    return spelled(column, levels)


def _side_column(label: SideLabel, table: Table, top_rows: int) -> Column:
    """The column that says which side each row of the stacked table came from."""
    name = clean_names([label.column], "The label")[0]
    if table.find(name):
        raise refusal("invalid_request", f"There is a column {name} already. Name another.", "/label/column")
    this = spell(label.this).strip()
    other = spell(label.other).strip()
    if not this or not other or fold(this) == fold(other) or as_number(this) == as_number(other):
        raise refusal("invalid_request", "`this` and `other` must differ, and neither be blank.", "/label")
    is_appended = np.arange(table.rows) >= top_rows
    return text_column(name, Spellings(pa.array([this, other]), is_appended.astype(np.intp)))
