"""The stored form of a table: Parquet, with each column's type and label in its field's metadata."""

import json

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from doseswitch.formulas.columns import LOGICAL_LEVELS, Column, Table, level_order

_KEY = b"doseswitch"


def to_parquet(table: Table) -> bytes:
    fields, arrays = [], []
    for column in table.columns.values():
        array = pa.array(column.values, mask=column.missing)
        if column.type != "numeric":
            array = pa.array(column.levels, pa.large_string()).take(array.cast(pa.int32()))
        about = json.dumps({"type": column.type, "label": column.label})
        fields.append(pa.field(column.name, array.type, metadata={_KEY: about}))
        arrays.append(array)
    sink = pa.BufferOutputStream()
    pq.write_table(pa.table(arrays, schema=pa.schema(fields)), sink, compression="zstd")
    return bytes(sink.getvalue())


def from_parquet(content: bytes) -> Table:
    stored = pq.ParquetFile(pa.BufferReader(content)).read(use_threads=False)
    return Table.of([_column(field, array) for field, array in zip(stored.schema, stored.columns, strict=True)])


def _column(field: pa.Field, array: pa.ChunkedArray) -> Column:
    about = json.loads(field.metadata[_KEY])
    if about["type"] == "numeric":
        return Column(field.name, "numeric", array.to_numpy(), label=about["label"])
    present = array.drop_null().unique().to_pylist()
    levels = LOGICAL_LEVELS if about["type"] == "logical" else sorted(present, key=level_order)
    values = pc.index_in(array, pa.array(levels, array.type)).to_numpy().astype(float)
    return Column(field.name, about["type"], values, levels, about["label"])
