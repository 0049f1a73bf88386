"""Parquet."""

import base64
from collections.abc import Mapping
from dataclasses import replace

import pyarrow as pa
import pyarrow.parquet as pq
from pydantic import TypeAdapter

from doseswitch.tables.formats.values import from_arrow
from doseswitch.tables.raw import (
    Cells,
    RawColumn,
    Reading,
    check_size,
    check_unpacked,
    clean_names,
    damaged,
    factor_cells,
)
from doseswitch.tables.stored import labels_of

# In a field's metadata, what a data frame knew of the column and Parquet would not.
READ_AS = b"doseswitch.read_as"
LEVELS = b"doseswitch.levels"
"""A factor's levels in their own order, as JSON."""
_LEVEL_NAMES = TypeAdapter(list[str])


def read_parquet(content: bytes, reading: Reading) -> list[RawColumn]:
    """The columns of a Parquet file."""
    reading.refuse_unused_options("Parquet")
    try:
        return _read_columns(content, reading)
    except (pa.ArrowException, OSError, ValueError):
        raise damaged("Parquet") from None


def _read_columns(content: bytes, reading: Reading) -> list[RawColumn]:
    metadata = pq.read_metadata(pa.BufferReader(content))
    check_size(metadata.num_rows, metadata.num_columns)
    check_unpacked(sum(metadata.row_group(group).total_byte_size for group in range(metadata.num_row_groups)))
    table = pq.ParquetFile(pa.BufferReader(content)).read(use_threads=False)
    table.validate(full=True)

    names = clean_names(table.column_names, "The file", reading.notes)
    categorical = _categorical_columns(metadata)
    columns = []
    for name, field, array in zip(names, table.schema, table, strict=True):
        if name == "__index_level_0__":  # pandas' row numbers
            continue
        column: RawColumn
        if _is_factor(field, categorical):
            column = _as_factor(name, field, array)
        else:
            column = from_arrow(name, array, declared=True)
        column = replace(column, **labels_of(field))
        columns.append(_as_marked(column, field.metadata or {}, reading))
    return columns


def _categorical_columns(metadata: pq.FileMetaData) -> set[str]:
    """The columns that were categories when written. Arrow reads those of numbers back as plain numbers."""
    written = (metadata.metadata or {}).get(b"ARROW:schema")
    if written is None:
        return set()
    schema = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(written)))
    return {field.name for field in schema if pa.types.is_dictionary(field.type)}


def _is_factor(field: pa.Field, categorical: set[str]) -> bool:
    if pa.types.is_dictionary(field.type):
        return "string" in str(field.type.value_type)
    return field.name in categorical and (pa.types.is_integer(field.type) or pa.types.is_floating(field.type))


def _as_factor(name: str, field: pa.Field, array: pa.ChunkedArray) -> Cells:
    is_ordered = pa.types.is_dictionary(field.type) and field.type.ordered
    return factor_cells(name, array.cast(pa.string()), levels_of(field, array), is_ordered=is_ordered)


def levels_of(field: pa.Field, array: pa.ChunkedArray) -> list[str]:
    """The levels of a column of categories in their own order, as text. Empty if it has no order."""
    if not pa.types.is_dictionary(field.type):
        return []
    # polars numbers the levels of a Categorical, unlike an Enum, as it happens to meet them.
    if any(key.startswith(b"_PL_CATEGORICAL") for key in field.metadata or {}):
        return []
    dictionaries = (chunk.dictionary.cast(pa.string()).drop_null() for chunk in array.chunks)
    return list(dict.fromkeys(level for dictionary in dictionaries for level in dictionary.to_pylist()))


def _as_marked(column: RawColumn, marks: Mapping[bytes, bytes], reading: Reading) -> RawColumn:
    """Apply what a data frame's conversion left in a field's metadata, under `READ_AS` and `LEVELS`."""
    mark = marks.get(READ_AS)
    if isinstance(column, Cells) and LEVELS in marks:
        column = replace(column, level_order=_LEVEL_NAMES.validate_json(marks[LEVELS]))
    if mark == b"days":
        reading.notes.append(f"{column.name} is a length of time, and is read in days. For another unit, convert it.")
    if isinstance(column, Cells) and mark in (b"categories", b"cells"):
        is_factor = mark == b"categories"
        return replace(column, categories=is_factor, declared_text=is_factor)
    return column
