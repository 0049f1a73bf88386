"""The stored form of a table: Parquet, with each column's type and labels in its field's metadata."""

import io
import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from doseswitch.columns.column import Column
from doseswitch.columns.moments import DAY_MILLISECONDS
from doseswitch.columns.table import Table
from doseswitch.tables.formats.values import from_arrow
from doseswitch.tables.raw import Cells
from doseswitch.tables.typing.spellings import Spellings, text_column

_KEY = b"doseswitch"
_SKIPPED_ROWS = b"doseswitch.skipped_rows"
_FILE_FORMAT = b"doseswitch.file_format"
# The Arrow type, and its ticks in one of our units.
_MOMENTS = {
    "date": (pa.date64(), DAY_MILLISECONDS),
    "datetime": (pa.timestamp("ms"), DAY_MILLISECONDS),
    "time": (pa.duration("ms"), 1000),
}


def to_parquet(table: Table, file_format: str | None = None) -> bytes:
    """The table's stored form. An upload's also names the format that it was read from."""
    arrays, fields = [_array(column) for column in table.columns.values()], []
    for column, array in zip(table.columns.values(), arrays, strict=True):
        about = {key: getattr(column, key) for key in ("type", "label", "value_labels", "doubtful", "merged")}
        about |= {key: value for key in ("unit", "suspects") if (value := getattr(column, key)) is not None}
        about |= {key: value for key in ("level_order", "unit_forms") if (value := getattr(column, key))}
        fields.append(pa.field(column.name, array.type, metadata={_KEY: json.dumps(about)}))
    # What is empty is left out, so that the same steps keep giving a derived table the same SHA-256.
    origin = {}
    if table.skipped_rows:
        origin[_SKIPPED_ROWS] = json.dumps(table.skipped_rows)
    if file_format:
        origin[_FILE_FORMAT] = file_format
    pq.write_table(
        pa.table(arrays, schema=pa.schema(fields, metadata=origin or None)),
        sink := io.BytesIO(),
        compression="snappy",
        use_dictionary=[name for name, column in table.columns.items() if column.has_levels or _is_whole(column)],
        write_statistics=False,
    )
    return sink.getvalue()


def _is_whole(column: Column) -> bool:
    """Whole numbers tend to repeat. For other numbers, trying a dictionary only costs time."""
    start = column.values[:100]
    return not (start > np.floor(start)).any()


def from_parquet(content: bytes) -> Table:
    """A column is unpacked when it is first used."""
    file = pq.ParquetFile(pa.BufferReader(content))
    return Table(_StoredColumns(file), file.metadata.num_rows, _skipped_rows(file.schema_arrow))


def file_format_of(content: bytes) -> str | None:
    """The format of the file that a stored table was read from, if that is recorded."""
    recorded = pq.read_metadata(pa.BufferReader(content)).metadata or {}
    return recorded.get(_FILE_FORMAT, b"").decode() or None


def _skipped_rows(schema: pa.Schema) -> tuple[str, ...]:
    """What a stored table says of the rows that its uploads skipped."""
    return tuple(json.loads((schema.metadata or {}).get(_SKIPPED_ROWS, "[]")))


def labels_of(field: pa.Field) -> dict[str, Any]:
    """The variable label in a Parquet field, ours or another tool's."""
    metadata = field.metadata or {}
    about = json.loads(metadata[_KEY]) if _KEY in metadata else {"label": metadata.get(b"label", b"").decode()}
    return {"label": str(about["label"])} if isinstance(about, dict) and about.get("label") else {}


def _array(column: Column) -> pa.Array:
    if column.type in _MOMENTS:
        kind, ticks = _MOMENTS[column.type]
        return pa.array(np.round(column.values * ticks), mask=column.missing).cast(pa.int64()).cast(kind)
    array = pa.array(column.values, mask=column.missing)
    if column.type == "logical":
        return array.cast(pa.bool_())
    return pa.array(column.levels, pa.large_string()).take(array.cast(pa.int32())) if column.has_levels else array


class _StoredColumns(Mapping[str, Column]):
    def __init__(self, file: pq.ParquetFile) -> None:
        self._file = file
        self._fields = {field.name: (place, field) for place, field in enumerate(file.schema_arrow)}
        self._unpacked: dict[str, Column] = {}

    def __iter__(self) -> Iterator[str]:
        return iter(self._fields)

    def __len__(self) -> int:
        return len(self._fields)

    def __contains__(self, name: object) -> bool:
        return name in self._fields

    def __getitem__(self, name: str) -> Column:
        if name not in self._unpacked:
            # By place, since a dot in a name would be read as a path.
            place, field = self._fields[name]
            column = from_arrow(name, self._file.reader.read_column(place), declared=True)
            if isinstance(column, Cells):
                column = text_column(name, Spellings.of(column.strings))
            self._unpacked[name] = replace(column, **json.loads(field.metadata[_KEY]))
        return self._unpacked[name]
