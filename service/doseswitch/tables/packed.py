"""A table as it is stored: its profile, its Parquet, and the file that it came from."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa

from doseswitch.columns.table import Table
from doseswitch.tables.derive.request import Step
from doseswitch.tables.derive.steps import derive
from doseswitch.tables.options import ReadOptions
from doseswitch.tables.profile import profile_table
from doseswitch.tables.reading import read_file
from doseswitch.tables.stored import from_parquet, to_parquet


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
    steps: list[dict[str, Any]] | None = None
    """For a derived table, the record of each step."""


def pack_file(content: bytes, options: ReadOptions | None = None) -> PackedTable:
    # Hashing and compressing let go of the interpreter's lock, so they run beside the reading.
    with ThreadPoolExecutor(1) as pool:
        digest, original = pool.submit(_sha256, content), pool.submit(pa.compress, content, "zstd", asbytes=True)
        table, reading = read_file(content, options)
        columns = pool.submit(_profiles, table)
        parquet = to_parquet(table, reading.format_name)
    return PackedTable(
        digest.result(), len(content), table.rows, columns.result(), reading.notes, parquet, original.result()
    )


def pack_table(table: Table, notes: list[str]) -> PackedTable:
    parquet = to_parquet(table)
    return PackedTable(_sha256(parquet), len(parquet), table.rows, _profiles(table), notes, parquet, None)


def pack_derived(stored: Mapping[str, bytes], source: str, steps: Sequence[Step]) -> PackedTable:
    """`stored` is the Parquet of every dataset that goes in, by id."""
    tables = {dataset_id: from_parquet(content) for dataset_id, content in stored.items()}
    table, records = derive(tables[source], steps, tables)
    notes = [f"Step {number}, {own.step.kind}: {note}" for number, own in enumerate(records, 1) for note in own.notes]
    return replace(pack_table(table, notes), steps=[record.model_dump(mode="json") for record in records])


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _profiles(table: Table) -> list[dict[str, Any]]:
    return [profile.model_dump() for profile in profile_table(table)]


def unpack_original(original: bytes) -> Iterator[bytes]:
    stream = pa.CompressedInputStream(pa.BufferReader(original), "zstd")
    return iter(lambda: stream.read(2**20), b"")
