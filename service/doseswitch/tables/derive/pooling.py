"""What a column keeps of the columns that it was made from: their order of levels, units, labels and doubts."""

from collections.abc import Sequence
from dataclasses import replace

import pyarrow as pa

from doseswitch.columns.column import Column
from doseswitch.columns.levels import fold, spell
from doseswitch.columns.units import unit_key
from doseswitch.tables.typing.spellings import Spellings, level_column, text_column
from doseswitch.tables.typing.suspects import suspects_in


def from_strings(name: str, strings: pa.Array | pa.ChunkedArray, notes: list[str], *sources: Column) -> Column:
    """A text column whose strings came from `sources`. If one of those keeps levels apart by case, so does this."""
    cells = Spellings.of(strings)
    minds_case = any(source.minds_case for source in sources)
    column = text_column(name, cells) if minds_case else level_column(name, cells, notes)
    doubtful: set[str] = set()
    merged: set[str] = set()
    for part in (column, *sources):
        doubtful.update(part.doubtful)
        merged.update(part.merged)
    levels = set(column.levels)
    return replace(
        column, doubtful=sorted(doubtful & levels), merged=sorted(merged & levels), level_order=pooled_order(sources)
    )


def factor_order(column: Column) -> Sequence[str]:
    """The levels in the order that the column's file gave them. Empty if it gave none."""
    return column.present_levels() if column.type == "coded" else column.level_order


def pooled_order(sources: Sequence[Column]) -> list[str]:
    """One order of levels for several factors. The first one's order stands."""
    order: list[str] = []
    for source in sources:
        order = _interleaved(order, factor_order(source))
    return order


def _interleaved(order: list[str], other_order: Sequence[str]) -> list[str]:
    """`order`, with each level that only the other has before the next level that they share, or else at the end."""
    known = set(order)
    new_before: dict[str, list[str]] = {}
    new: list[str] = []
    for level in other_order:
        if level in known:
            new_before[level] = new
            new = []
        else:
            new.append(level)
    result = []
    for level in order:
        result += new_before.get(level, [])
        result.append(level)
    return result + new


def pooled_unit_forms(unit: str | None, *sources: Column) -> dict[str, str]:
    """The numbers that a source writes with another form of the unit than `unit`, such as 1 day among days."""
    forms: dict[str, str] = {}
    for source in reversed(sources):  # so that the first has the last word
        if source.unit and unit and fold(source.unit) != fold(unit):
            forms |= dict.fromkeys(map(spell, source.distinct), source.unit)
        forms |= source.unit_forms
    return forms


def pooled_suspects(column: Column, *sources: Column) -> list[float] | None:
    """The values that may be codes for missing in any source. None unless the pooled column holds numbers."""
    if column.type not in ("numeric", "mixed"):
        return None
    return sorted({code for source in sources for code in suspects_in(source)})


def labels_agree(*columns: Column) -> bool:
    """Whether, over all the columns, each code has one value label and each label one code."""
    pairs = {(code, fold(text)) for column in columns for code, text in column.value_labels.items()}
    codes = {code for code, _ in pairs}
    texts = {text for _, text in pairs}
    return len(pairs) == len(codes) == len(texts)


def units_clash(*columns: Column) -> bool:
    """Whether the columns state different units. One that states none clashes with nothing."""
    return len({unit_key(column.unit) for column in columns if column.unit}) > 1


def unit_name(column: Column) -> str:
    """A column's unit for a message, without the space that may stand before it."""
    return (column.unit or "").strip()
