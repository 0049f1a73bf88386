"""A data frame as a Parquet file, by way of the Arrow C stream interface."""

import io
from collections.abc import Mapping
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from doseswitch.errors import refusal


def to_parquet(frame: Any) -> bytes:
    if not (hasattr(frame, "__arrow_c_stream__") or hasattr(frame, "iloc") or isinstance(frame, Mapping)):
        raise TypeError(
            f"The data is a {type(frame).__name__}. Give a path, a file's bytes, or a table of pandas, polars or "
            "Arrow. A lazy one must be collected first."
        )
    try:
        table = _from_pandas(frame) if hasattr(frame, "iloc") else pa.table(frame)
        table = table.cast(pa.schema([field.with_type(_without_views(field.type)) for field in table.schema]))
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
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        return pa.array([None if gap else str(value) for value, gap in zip(values, values.isna(), strict=True)])


def _without_views(kind: pa.DataType) -> pa.DataType:
    """polars keeps text in a layout that older Parquet writers lack."""
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    return {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}.get(kind, kind)
