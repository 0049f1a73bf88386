"""One table under another."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from doseswitch.columns.column import Column
from doseswitch.columns.levels import as_number, fold, spell
from doseswitch.columns.table import Table
from doseswitch.columns.units import unit_key
from doseswitch.errors import listing, refusal
from doseswitch.tables.derive.request import SideLabel
from doseswitch.tables.raw import check_size, clean_names
from doseswitch.tables.typing.spellings import Spellings, level_column, spelled, text_column
from doseswitch.tables.typing.suspects import suspects_in


def append_tables(top: Table, bottom: Table, label: SideLabel | None, notes: list[str]) -> Table:
    partners = top.partners_in(bottom)
    only_top = [name for name in top.columns if name not in partners]
    only_bottom = [name for name in bottom.columns if name not in partners.values()]
    check_size(top.rows + bottom.rows, len(top.columns) + len(only_bottom))
    for names, side in ((only_top, "the rows so far"), (only_bottom, "the appended dataset")):
        if names:
            notes.append(f"Only in {side}, and so missing on the other side: {listing(names, 100)}.")

    pairs = [
        (column, bottom[partners[name]] if name in partners else _blank(column, bottom.rows))
        for name, column in top.columns.items()
    ]
    pairs += [(_blank(bottom[name], top.rows), bottom[name]) for name in only_bottom]
    table = Table.of([_stack(upper, lower, notes) for upper, lower in pairs])
    return table.with_column(_sides(label, table, top.rows)) if label else table


def from_strings(name: str, strings: pa.Array | pa.ChunkedArray, notes: list[str], *sources: Column) -> Column:
    """Text made from other columns. Where one of them keeps levels apart by their case, so does this."""
    verbatim = any(source.minds_case for source in sources)
    cells = Spellings.of(strings)
    column = text_column(name, cells) if verbatim else level_column(name, cells, notes)
    parts, levels = (column, *sources), set(column.levels)
    doubtful = levels.intersection(level for part in parts for level in part.doubtful)
    merged = levels.intersection(level for part in parts for level in part.merged)
    return replace(column, doubtful=sorted(doubtful), merged=sorted(merged), level_order=_pooled_order(sources))


def factor_order(column: Column) -> Sequence[str]:
    """The levels in the order that the column's file gave them, if it did."""
    return column.present_levels() if column.type == "coded" else column.level_order


def _pooled_order(sources: Sequence[Column]) -> list[str]:
    """The first source's order. A level that only a later one has goes before the next level that they share."""
    order: list[str] = []
    for source in sources:
        known = set(order)
        before: dict[str, list[str]] = {}
        new: list[str] = []
        for level in factor_order(source):
            if level in known:
                before[level] = new
                new = []
            else:
                new.append(level)
        order = [each for level in order for each in (*before.get(level, ()), level)] + new
    return order


def pooled_unit_forms(unit: str | None, *sides: Column) -> dict[str, str]:
    """The numbers that a side writes with another form of the unit than `unit`, such as 1 day among days."""
    forms: dict[str, str] = {}
    for side in reversed(sides):
        if side.unit and unit and fold(side.unit) != fold(unit):
            forms |= dict.fromkeys(map(spell, side.distinct), side.unit)
        forms |= side.unit_forms
    return forms


def _blank(like: Column, rows: int) -> Column:
    return replace(like, values=np.full(rows, np.nan))


def _stack(upper: Column, lower: Column, notes: list[str]) -> Column:
    name, label = upper.name, upper.label or lower.label
    # A column with no values has no type to speak of.
    if lower.missing.all():
        lower = _blank(upper, len(lower.values))
    elif upper.missing.all():
        upper = _blank(lower, len(upper.values))
    kinds, labels = {upper.type, lower.type}, {**lower.value_labels, **upper.value_labels}
    values = np.concatenate([upper.values, lower.values])
    if not labels_agree(upper, lower):
        notes.append(f"{name}: the two sides label their codes differently, so the labels are kept, as text.")
        sides = [_labelled(upper), _labelled(lower)]
        column = from_strings(name, pa.chunked_array([spelled(side) for side in sides]), notes)
        column = replace(column, level_order=_pooled_order(sides))
    elif len({unit_key(side.unit) for side in (upper, lower) if side.unit}) > 1:
        above, below = ((side.unit or "").strip() for side in (upper, lower))
        notes.append(f"{name}: the units clash, {above} above and {below} below. It is now text.")
        column = from_strings(name, pa.chunked_array([spelled(upper), spelled(lower)]), notes)
    elif len(kinds) == 1 and not kinds & {"text", "mixed"}:
        unit = upper.unit or lower.unit
        unit_forms = pooled_unit_forms(unit, upper, lower)
        column = replace(upper, values=values, value_labels=labels, unit=unit, unit_forms=unit_forms)
        if bool(upper.unit) != bool(lower.unit):
            notes.append(f"{name}: only one side states a unit, {(column.unit or '').strip()}. Check the other's.")
    elif kinds == {"date", "datetime"}:
        column = Column(name, "datetime", values)
    elif kinds <= {"numeric", "coded", "logical"}:
        column = Column(name, "coded" if "coded" in kinds else "numeric", values, value_labels=labels)
    else:
        column = replace(_stack_as_text(name, upper, lower, notes), value_labels={} if "coded" in kinds else labels)
    if len(kinds) > 1:
        notes.append(f"{name}: the types clash, {upper.type} above and {lower.type} below. It is now {column.type}.")
    return replace(column, name=name, label=label, suspects=pooled_suspects(column, upper, lower))


def pooled_suspects(column: Column, *sides: Column) -> list[float] | None:
    if column.type not in ("numeric", "mixed"):
        return None
    return sorted({code for side in sides for code in suspects_in(side)})


def labels_agree(*columns: Column) -> bool:
    pairs = {(code, fold(text)) for column in columns for code, text in column.value_labels.items()}
    return len(pairs) == len({code for code, _ in pairs}) == len({text for _, text in pairs})


def _labelled(column: Column) -> Column:
    if column.has_levels:
        return replace(column, levels=[column.value_labels.get(level, level) for level in column.levels])
    return replace(column, type="coded")


def _stack_as_text(name: str, upper: Column, lower: Column, notes: list[str]) -> Column:
    column = from_strings(
        name, pa.chunked_array([_spelled_like(upper, lower), _spelled_like(lower, upper)]), notes, upper, lower
    )
    # Where one side is a measurement, a model must refuse the other side's words, not make a factor of it all.
    measured = any(side.type == "mixed" or (side.type == "numeric" and side.may_identify) for side in (upper, lower))
    return column.as_measurement() if measured else column


def _spelled_like(column: Column, other: Column) -> pa.Array:
    """A plain number or word in the other side's spelling of that level: 1 as 01, and Male as its code M."""
    follows = not column.value_labels and (column.type == "numeric" or other.value_labels)
    if not follows or not other.is_factor or max(len(column.distinct), len(other.distinct)) > 1000:
        return spelled(column)
    found = [(level, other.find(level)) for level in column.present_levels()]
    return spelled(column, [level if value is None else other.spell(value) for level, value in found])


def _sides(label: SideLabel, table: Table, top_rows: int) -> Column:
    name = clean_names([label.column], "The label")[0]
    if table.find(name):
        raise refusal("invalid_request", f"There is a column {name} already. Name another.", "/label/column")
    this, other = spell(label.this).strip(), spell(label.other).strip()
    if not this or not other or fold(this) == fold(other) or as_number(this) == as_number(other):
        raise refusal("invalid_request", "`this` and `other` must differ, and neither be blank.", "/label")
    return text_column(name, Spellings(pa.array([this, other]), (np.arange(table.rows) >= top_rows).astype(np.intp)))
