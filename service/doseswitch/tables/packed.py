"""A table as it is stored: its profile, its Parquet, and the file that it came from."""

import hashlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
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
    # Hashing and compressing let go of the interpreter's lock, so they run beside the reading.
    with ThreadPoolExecutor(1) as pool:
        digest, original = pool.submit(_sha256, content), pool.submit(pa.compress, content, "zstd", asbytes=True)
        table, notes = read_table(content, options)
        columns = pool.submit(_profiles, table)
        parquet = to_parquet(table)
    return PackedTable(digest.result(), len(content), table.rows, columns.result(), notes, parquet, original.result())


def pack_table(table: Table, notes: list[str]) -> PackedTable:
    parquet = to_parquet(table)
    return PackedTable(_sha256(parquet), len(parquet), table.rows, _profiles(table), notes, parquet, None)


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _profiles(table: Table) -> list[dict[str, Any]]:
    return [profile.model_dump() for profile in profile_table(table)]


def unpack_original(original: bytes) -> Iterator[bytes]:
    stream = pa.CompressedInputStream(pa.BufferReader(original), "zstd")
    return iter(lambda: stream.read(2**20), b"")
