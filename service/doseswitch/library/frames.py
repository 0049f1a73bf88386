"""A data frame as a Parquet file, by way of the Arrow C stream interface."""

import io
import json
from contextlib import suppress
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from doseswitch.columns.adam import MISREAD_ZERO
from doseswitch.errors import listing, refusal
from doseswitch.tables.formats.parquet import LEVELS, READ_AS, levels_of
from doseswitch.tables.formats.values import as_text
from doseswitch.tables.raw import chosen_order


def to_parquet(frame: Any) -> bytes:
    """A table of pandas, polars or Arrow as the bytes of a Parquet file. No refusal quotes a value."""
    is_pandas = hasattr(frame, "iloc")
    if not (is_pandas or hasattr(frame, "__arrow_c_stream__")):
        raise TypeError(
            f"The data is a {type(frame).__name__}. Give a path, a file's bytes, or a table of pandas, polars or "
            "Arrow, or a list of those. A lazy table must be collected first."
        )
    if hasattr(frame, "collect_schema"):
        # Of a column of Python objects, polars would hand over their addresses.
        names = [name for name, kind in frame.collect_schema().items() if str(kind) == "Object"]
        if names:
            raise refusal("unreadable_file", f"{listing(names)} holds Python objects. Cast it to numbers or text.")
    sink = io.BytesIO()
    try:
        table = _from_pandas(frame) if is_pandas else pa.table(frame)
        plain = [_plain(field, column) for field, column in zip(table.schema, table.columns, strict=True)]
        pq.write_table(_table_of(plain), sink)
    except (pa.ArrowException, ValueError, TypeError, AttributeError):  # their messages may quote a value
        detail = "The data is no table that Parquet can hold. Give columns of numbers, text or dates, of one length."
        raise refusal("unreadable_file", detail) from None
    return sink.getvalue()


def _table_of(columns: list[tuple[pa.Field, Any]]) -> pa.Table:
    schema = pa.schema([field for field, _ in columns])
    return pa.table([values for _, values in columns], schema=schema)


def _from_pandas(frame: Any) -> pa.Table:
    """Column by column, since pandas allows what Arrow does not: repeated names, and numbers among text."""
    # A named index, such as the patient's id, is a column too.
    columns = [
        (name, frame.index.get_level_values(place))
        for place, name in enumerate(frame.index.names)
        if name is not None and name not in frame.columns
    ]
    columns += frame.items()
    return _table_of([_array(str(name), values) for name, values in columns])


def _array(name: str, values: Any) -> tuple[pa.Field, pa.Array]:
    """What Arrow has no plain type for goes as the text that pandas shows, and is read as a CSV's cells are."""
    with suppress(pa.ArrowException, OverflowError, TypeError):
        array = pa.array(values, from_pandas=True)
        kind = array.type.value_type if pa.types.is_dictionary(array.type) else array.type
        if not (pa.types.is_nested(kind) or isinstance(kind, pa.BaseExtensionType)):
            return pa.field(name, array.type), array
    texts = pa.array([None if gap else as_text(value) for value, gap in zip(values, values.isna(), strict=True)])
    marks = {READ_AS: "cells"}
    if values.dtype == "category":
        levels = [as_text(level) for level in values.dtype.categories]
        marks = {READ_AS: "categories", LEVELS: json.dumps(chosen_order(levels, is_ordered=values.dtype.ordered))}
    return pa.field(name, texts.type, metadata=marks), texts


def _plain(field: pa.Field, column: pa.ChunkedArray) -> tuple[pa.Field, pa.ChunkedArray]:
    """Parquet may forget categories and their order, and its older writers lack the layout of polars's text."""
    views = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}
    if pa.types.is_duration(field.type):  # in days, as a difference of two dates is
        ticks_per_second = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[field.type.unit]
        ticks = column.cast(pa.int64()).cast(pa.float64(), safe=False)
        days = pc.divide(ticks, float(ticks_per_second * 86_400))
        return pa.field(field.name, days.type, metadata={READ_AS: "days"}), days
    if pa.types.is_float64(field.type):
        return field, pc.if_else(pc.equal(column, MISREAD_ZERO), 0.0, column)
    if not pa.types.is_dictionary(field.type):
        kind = views.get(field.type, field.type)
        return field.with_type(kind), column.cast(kind)
    kind = views.get(field.type.value_type, field.type.value_type)
    if pa.types.is_integer(kind) or pa.types.is_floating(kind):
        kind = pa.string()
    if pa.types.is_string(kind) or pa.types.is_large_string(kind):
        order = chosen_order(levels_of(field, column), is_ordered=field.type.ordered)
        field = field.with_metadata({**(field.metadata or {}), READ_AS: "categories", LEVELS: json.dumps(order)})
    chunks = [_without_nan(chunk.dictionary).cast(kind).take(chunk.indices) for chunk in column.chunks]
    return field.with_type(kind), pa.chunked_array(chunks, kind)


def _without_nan(values: pa.Array) -> pa.Array:
    return pc.if_else(pc.is_nan(values), None, values) if pa.types.is_floating(values.type) else values
