"""Parquet."""

from dataclasses import replace

import pyarrow as pa
import pyarrow.parquet as pq

from doseswitch.tables.formats.values import from_arrow
from doseswitch.tables.raw import Cells, RawColumn, Reading, check_size, check_unpacked, clean_names, damaged
from doseswitch.tables.stored import labels_of

# In a field's metadata, what a data frame knew of the column and Parquet would not.
READ_AS = b"doseswitch.read_as"


def read_parquet(content: bytes, reading: Reading) -> list[RawColumn]:
    reading.begin("Parquet")
    try:
        about = pq.read_metadata(pa.BufferReader(content))
        check_size(about.num_rows, about.num_columns)
        check_unpacked(sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups)))
        table = pq.ParquetFile(pa.BufferReader(content)).read(use_threads=False)
        table.validate(full=True)
        columns, names = [], clean_names(table.column_names, "The file", reading.notes)
        for name, field, array in zip(names, table.schema, table, strict=True):
            if name != "__index_level_0__":  # pandas' row numbers
                column = replace(from_arrow(name, array, declared=True), **labels_of(field))
                columns.append(_as_marked(column, (field.metadata or {}).get(READ_AS), reading))
    except (pa.ArrowException, OSError, ValueError):
        raise damaged("Parquet") from None
    return columns


def _as_marked(column: RawColumn, mark: bytes | None, reading: Reading) -> RawColumn:
    if mark == b"days":
        reading.notes.append(f"{column.name} is a length of time, and is read in days. For another unit, convert it.")
    if isinstance(column, Cells) and mark in (b"categories", b"cells"):
        return replace(column, categories=mark == b"categories", declared_text=mark == b"categories")
    return column
