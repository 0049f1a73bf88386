"""A data frame as a Parquet file, by way of the Arrow C stream interface."""

import io
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from doseswitch.errors import refusal
from doseswitch.tables.formats.parquet import CATEGORIES


def to_parquet(frame: Any) -> bytes:
    if not (hasattr(frame, "__arrow_c_stream__") or hasattr(frame, "iloc") or isinstance(frame, Mapping)):
        raise TypeError(
            f"The data is a {type(frame).__name__}. Give a path, a file's bytes, or a table of pandas, polars or "
            "Arrow. A lazy one must be collected first."
        )
    try:
        if hasattr(frame, "iloc"):
            table = _from_pandas(frame)
        elif isinstance(frame, Mapping):
            table = pa.table({str(name): pa.array(values, from_pandas=True) for name, values in frame.items()})
        else:
            table = pa.table(frame)
        plain = [_plain(field, column) for field, column in zip(table.schema, table.columns, strict=True)]
        table = pa.table([column for _, column in plain], schema=pa.schema([field for field, _ in plain]))
        pq.write_table(table, sink := io.BytesIO())
    except (pa.ArrowException, ValueError, TypeError, AttributeError):  # their messages may quote a value
        detail = "The data is no table that Parquet can hold. Give columns of numbers, text or dates, of one length."
        raise refusal("unreadable_file", detail) from None
    return sink.getvalue()


def _from_pandas(frame: Any) -> pa.Table:
    """Column by column, since pandas allows what Arrow does not: repeated names, and numbers among text."""
    index = [(name, frame.index.get_level_values(place)) for place, name in enumerate(frame.index.names)]
    columns = [(name, values) for name, values in index if name is not None and name not in frame.columns]
    columns += frame.items()
    return pa.Table.from_arrays([_array(values) for _, values in columns], [str(name) for name, _ in columns])


def _array(values: Any) -> pa.Array:
    """What Arrow has no plain type for, such as the intervals of `pandas.cut`, goes as the text that pandas shows."""
    with suppress(pa.ArrowException, OverflowError):
        array = pa.array(values, from_pandas=True)
        kind = array.type.value_type if pa.types.is_dictionary(array.type) else array.type
        if not (pa.types.is_nested(kind) or isinstance(kind, pa.BaseExtensionType)):
            return array
    return pa.array([None if gap else str(value) for value, gap in zip(values, values.isna(), strict=True)])


def _plain(field: pa.Field, column: pa.ChunkedArray) -> tuple[pa.Field, pa.ChunkedArray]:
    """Parquet forgets that numbers were categories, and its older writers lack the layout of polars's text."""
    views = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}
    if not pa.types.is_dictionary(field.type):
        kind = views.get(field.type, field.type)
        return field.with_type(kind), column.cast(kind)
    kind = views.get(field.type.value_type, field.type.value_type)
    if pa.types.is_integer(kind) or pa.types.is_floating(kind):
        kind, field = pa.string(), field.with_metadata({**(field.metadata or {}), CATEGORIES: b""})
    chunks = [chunk.dictionary.cast(kind).take(chunk.indices) for chunk in column.chunks]
    return field.with_type(kind), pa.chunked_array(chunks, kind)
