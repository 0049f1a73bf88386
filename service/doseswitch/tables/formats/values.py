"""Typed values, from Python or Arrow, to raw columns."""

import datetime
import uuid
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from doseswitch.arrays import Bools, Floats
from doseswitch.columns.column import Column, ColumnType
from doseswitch.columns.levels import LOGICAL_LEVELS, spell
from doseswitch.columns.moments import DAY_MILLISECONDS, DAY_SECONDS, FIRST_DAY, LAST_DAY, MOMENTS, spell_moment
from doseswitch.columns.names import names_identifier
from doseswitch.errors import count, row_numbers
from doseswitch.tables.raw import Cells, RawColumn, Reading, unreadable

_EXACT_INTEGERS = 2**53
_MILLISECONDS = {"s": 1000, "ms": 1, "us": 1e-3, "ns": 1e-6}


def as_arrow(values: Sequence[object], reading: Reading, name: str = "") -> pa.Array:
    """A column of Python values as an array: of numbers if they all are numbers, and otherwise of text."""
    if all(value is None or (type(value) in (int, float) and not _is_long(value)) for value in values):
        return pa.array(values, pa.float64(), from_pandas=True)
    if names_identifier(name):  # 101.101 must not gain a zero
        values = [spell(value) if isinstance(value, float) else value for value in values]
    return pa.array([as_text(value, reading.options.decimal or ".") for value in values], pa.string())


def as_text(value: object, decimal_mark: str = ".") -> str:
    """A Python value as the text that typing will read back as the same value."""
    match value:
        case None:
            return ""
        case float():
            text = spell(value)
            has_three_decimals = text[-4:-3] == "." and "e" not in text
            if has_three_decimals:
                text += "0"  # so that 1.234 cannot be taken for thousands
            return text.replace(".", decimal_mark)
        case datetime.timedelta():
            return spell_moment(value.total_seconds(), "time")
    return str(value)


def _is_long(value: object) -> bool:
    """Whether it is an integer with more digits than a float keeps."""
    return isinstance(value, int) and abs(value) > _EXACT_INTEGERS


def from_arrow(name: str, array: pa.Array | pa.ChunkedArray, *, declared: bool) -> RawColumn:
    """An Arrow array as a finished column; or as cells, if it is text.

    `declared` is whether the format gives whole columns a type, so that text is meant as text.
    """
    kind = array.type
    if isinstance(kind, pa.BaseExtensionType):
        return _from_extension(name, array, declared=declared)
    if pa.types.is_dictionary(kind):
        return from_arrow(name, array.cast(kind.value_type), declared=declared)
    if pa.types.is_boolean(kind):
        return Column(name, "logical", _floats(array), LOGICAL_LEVELS)
    if pa.types.is_temporal(kind):
        return _temporal(name, array)
    if pa.types.is_integer(kind) and any(_is_long(end) for end in pc.min_max(array).as_py().values()):
        return Cells(name, array.cast(pa.string()), declared_text=True)
    if pa.types.is_float32(kind) or pa.types.is_decimal(kind):
        # By way of text, 47.1 in single precision is 47.1, not 47.099998.
        return Column(name, "numeric", _floats(array.cast(pa.string())))
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_null(kind):
        return Column(name, "numeric", _floats(array))
    if pa.types.is_nested(kind):
        raise unreadable(f"{name} holds lists or records. Flatten it or remove it, so that each cell is one value.")
    if "binary" in str(kind):
        return _from_bytes(name, array, are_uuids=False)
    return Cells(name, array.cast(pa.string()), declared_text=declared)


def _from_extension(name: str, array: pa.Array | pa.ChunkedArray, *, declared: bool) -> RawColumn:
    """A column of an extension type is read as the plain type that stores it, unless it holds UUIDs."""
    if isinstance(array, pa.ChunkedArray):
        array = array.combine_chunks()
    if array.type.extension_name == "arrow.uuid":
        return _from_bytes(name, array.storage, are_uuids=True)
    return from_arrow(name, array.storage, declared=declared)


def _from_bytes(name: str, array: pa.Array | pa.ChunkedArray, *, are_uuids: bool) -> Cells:
    """Text where the bytes are that, as from tools that do not mark their strings; otherwise in hexadecimal."""
    with suppress(pa.ArrowInvalid):
        strings = array.cast(pa.large_binary()).cast(pa.string())
        has_control_characters = pc.any(pc.match_substring_regex(strings, r"[\x00-\x08\x0e-\x1f]")).as_py()
        if not are_uuids and not has_control_characters:
            return Cells(name, strings, declared_text=True)
    spell_bytes = _spell_uuid if are_uuids else bytes.hex
    texts = [None if value is None else spell_bytes(value) for value in array.to_pylist()]
    return Cells(name, pa.array(texts, pa.string()), declared_text=True, categories=True)


def _spell_uuid(value: bytes) -> str:
    return str(uuid.UUID(bytes=value))


def moment_column(name: str, kind: ColumnType, milliseconds: Floats) -> Column:
    """A column of dates or times, from milliseconds since 1970, or for a time since midnight.

    Dates become date-times if one has a time of day. The column may yet hold `impossible_moments`.
    """
    if kind == "time":
        return Column(name, kind, np.round(milliseconds) / 1000)
    days = np.round(milliseconds) / DAY_MILLISECONDS
    possible = days[(days >= FIRST_DAY) & (days < LAST_DAY)]
    has_time_of_day = (possible % 1 > 0).any()
    return Column(name, "datetime" if has_time_of_day else kind, days)


def impossible_moments(column: Column) -> Bools:
    """Which of a column's dates or times lie outside the years 1 to 9999."""
    days = column.values / DAY_SECONDS if column.type == "time" else column.values
    return (days < FIRST_DAY) | (days >= LAST_DAY)


def without_impossible_moments(column: Column, notes: list[str]) -> Column:
    """The column with such values missing, and a note of their rows. Any other type of column is left as it is."""
    if column.type not in MOMENTS:
        return column
    impossible = impossible_moments(column)
    if not impossible.any():
        return column
    rows = np.flatnonzero(impossible).tolist()
    notes.append(
        f"{column.name}: read as missing: {count(len(rows), f'impossible {column.type}')}, outside the years 1 to 9999 "
        f"({row_numbers(rows)})."
    )
    return replace(column, values=np.where(impossible, np.nan, column.values))


def _temporal(name: str, array: pa.Array | pa.ChunkedArray) -> Column:
    if pa.types.is_date(array.type):
        return moment_column(name, "date", _floats(array.cast(pa.date64()).cast(pa.int64())))
    ticks = _floats(array.cast(pa.int32() if array.type.bit_width == 32 else pa.int64()))
    kind: ColumnType = "datetime" if pa.types.is_timestamp(array.type) else "time"
    return moment_column(name, kind, ticks * _MILLISECONDS[array.type.unit])


def _floats(array: pa.Array | pa.ChunkedArray) -> Floats:
    return np.asarray(array.cast(pa.float64(), safe=False), dtype=float)
