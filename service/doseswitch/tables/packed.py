"""A table as it is stored: its profile, its Parquet, and the file that it came from."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from doseswitch.formulas.columns import Table
from doseswitch.tables.options import ReadOptions
from doseswitch.tables.profile import profile_table
from doseswitch.tables.reading import read_table
from doseswitch.tables.stored import to_parquet


@dataclass(frozen=True)
class PackedTable:
    sha256: str
    size: int
    rows: int
    columns: list[dict[str, Any]]
    notes: list[str]
    parquet: bytes
    original: bytes | None
    """Compressed with Zstandard. A derived table has none: its Parquet is its file."""


def pack_file(content: bytes, options: ReadOptions | None = None) -> PackedTable:
    return pack_table(*read_table(content, options), content)


def pack_table(table: Table, notes: list[str], content: bytes | None = None) -> PackedTable:
    parquet = to_parquet(table)
    file = parquet if content is None else content
    return PackedTable(
        sha256=hashlib.sha256(file).hexdigest(),
        size=len(file),
        rows=table.rows,
        columns=[profile.model_dump() for profile in profile_table(table)],
        notes=notes,
        parquet=parquet,
        original=None if content is None else pa.compress(content, "zstd", asbytes=True),
    )


def unpack_original(original: bytes) -> Iterator[bytes]:
    stream = pa.CompressedInputStream(pa.BufferReader(original), "zstd")
    return iter(lambda: stream.read(2**20), b"")
