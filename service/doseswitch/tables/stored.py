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

_COLUMN_KEY = b"doseswitch"
_SKIPPED_ROWS_KEY = b"doseswitch.skipped_rows"
_FILE_FORMAT_KEY = b"doseswitch.file_format"
# The Arrow type, and its ticks in one of our units.
_MOMENT_TYPES = {
    "date": (pa.date64(), DAY_MILLISECONDS),
    "datetime": (pa.timestamp("ms"), DAY_MILLISECONDS),
    "time": (pa.duration("ms"), 1000),
}


def to_parquet(table: Table, file_format: str | None = None) -> bytes:
    """The table's stored form. An upload's also names the format that it was read from.

    The same steps must keep giving a derived table the same SHA-256. So metadata keeps its order, and an entry that a
    later release added is left out where it is empty.
    """
    arrays = []
    fields = []
    for column in table.columns.values():
        array = _array(column)
        arrays.append(array)
        fields.append(pa.field(column.name, array.type, metadata={_COLUMN_KEY: json.dumps(_attributes(column))}))
    metadata = {}
    if table.skipped_rows:
        metadata[_SKIPPED_ROWS_KEY] = json.dumps(table.skipped_rows)
    if file_format:
        metadata[_FILE_FORMAT_KEY] = file_format
    sink = io.BytesIO()
    pq.write_table(
        pa.table(arrays, schema=pa.schema(fields, metadata=metadata or None)),
        sink,
        compression="snappy",
        use_dictionary=[name for name, column in table.columns.items() if column.has_levels or _is_whole(column)],
        write_statistics=False,
    )
    return sink.getvalue()


def _attributes(column: Column) -> dict[str, Any]:
    """The attributes of a column that its Arrow array cannot hold."""
    attributes: dict[str, Any] = {
        "type": column.type,
        "label": column.label,
        "value_labels": column.value_labels,
        "doubtful": column.doubtful,
        "merged": column.merged,
    }
    if column.unit is not None:
        attributes["unit"] = column.unit
    if column.suspects is not None:
        attributes["suspects"] = column.suspects
    if column.level_order:
        attributes["level_order"] = column.level_order
    if column.unit_forms:
        attributes["unit_forms"] = column.unit_forms
    return attributes


def _is_whole(column: Column) -> bool:
    """Whether a column starts with whole numbers, which tend to repeat. For others, a dictionary only costs time."""
    start = column.values[:100]
    return not (start > np.floor(start)).any()


def from_parquet(content: bytes) -> Table:
    """A table from its stored form. Each column is unpacked when it is first used."""
    file = pq.ParquetFile(pa.BufferReader(content))
    return Table(_StoredColumns(file), file.metadata.num_rows, _skipped_rows(file.schema_arrow))


def file_format_of(content: bytes) -> str | None:
    """The format of the file that a stored table was read from, if that is recorded."""
    recorded = pq.read_metadata(pa.BufferReader(content)).metadata or {}
    return recorded.get(_FILE_FORMAT_KEY, b"").decode() or None


def _skipped_rows(schema: pa.Schema) -> tuple[str, ...]:
    """What a stored table says of the rows that its uploads skipped."""
    return tuple(json.loads((schema.metadata or {}).get(_SKIPPED_ROWS_KEY, "[]")))


def labels_of(field: pa.Field) -> dict[str, Any]:
    """The variable label in a Parquet field, ours or another tool's, as `{"label": ...}`. Empty if it has none."""
    metadata = field.metadata or {}
    if _COLUMN_KEY in metadata:
        attributes = json.loads(metadata[_COLUMN_KEY])
        label = attributes.get("label") if isinstance(attributes, dict) else None
    else:
        label = metadata.get(b"label", b"").decode()
    return {"label": str(label)} if label else {}


def _array(column: Column) -> pa.Array:
    """The column's values in the Arrow type that another tool would expect."""
    if column.type in _MOMENT_TYPES:
        arrow_type, ticks_per_unit = _MOMENT_TYPES[column.type]
        ticks = pa.array(np.round(column.values * ticks_per_unit), mask=column.missing)
        return ticks.cast(pa.int64()).cast(arrow_type)
    array = pa.array(column.values, mask=column.missing)
    if column.type == "logical":
        return array.cast(pa.bool_())
    if column.has_levels:
        return pa.array(column.levels, pa.large_string()).take(array.cast(pa.int32()))
    return array


class _StoredColumns(Mapping[str, Column]):
    """The columns of a stored table by name, each read from the Parquet when it is first asked for."""

    def __init__(self, file: pq.ParquetFile) -> None:
        self._file = file
        self._fields = {field.name: (position, field) for position, field in enumerate(file.schema_arrow)}
        self._unpacked: dict[str, Column] = {}

    def __iter__(self) -> Iterator[str]:
        return iter(self._fields)

    def __len__(self) -> int:
        return len(self._fields)

    def __contains__(self, name: object) -> bool:
        return name in self._fields

    def __getitem__(self, name: str) -> Column:
        if name not in self._unpacked:
            # By position, since a dot in a name would be read as a path.
            position, field = self._fields[name]
            column = from_arrow(name, self._file.reader.read_column(position), declared=True)
            if isinstance(column, Cells):
                column = text_column(name, Spellings.of(column.strings))
            self._unpacked[name] = replace(column, **json.loads(field.metadata[_COLUMN_KEY]))
        return self._unpacked[name]
