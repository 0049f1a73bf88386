"""Parquet."""

from dataclasses import replace

import pyarrow as pa
import pyarrow.parquet as pq

from doseswitch.tables.formats.values import from_arrow
from doseswitch.tables.raw import Cells, RawColumn, Reading, check_size, check_unpacked, clean_names, damaged
from doseswitch.tables.stored import labels_of

# In a text field's metadata: its values are a factor's levels, whatever they look like.
CATEGORIES = b"doseswitch.categories"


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
                if isinstance(column, Cells) and CATEGORIES in (field.metadata or {}):
                    column = replace(column, categories=True)
                columns.append(column)
    except (pa.ArrowException, OSError, ValueError):
        raise damaged("Parquet") from None
    return columns
