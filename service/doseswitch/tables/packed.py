"""A table as it is stored: its profile, its Parquet, and the file that it came from."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa

from doseswitch.columns.table import Table
from doseswitch.tables.adam.build import build_from_adam
from doseswitch.tables.adam.request import AdamRequest
from doseswitch.tables.derive.request import Step, StepRecord
from doseswitch.tables.derive.steps import derive, notes_of
from doseswitch.tables.options import ReadOptions
from doseswitch.tables.profile import profile_table
from doseswitch.tables.reading import read_file
from doseswitch.tables.stored import from_parquet, to_parquet


@dataclass(frozen=True)
class PackedTable:
    """All that is stored of a dataset."""

    sha256: str
    size: int
    """In bytes. Like `sha256`, it is that of the uploaded file, or of a derived table's Parquet."""
    rows: int
    columns: list[dict[str, Any]]
    """The `ColumnProfile` of each."""
    notes: list[str]
    parquet: bytes
    original: bytes | None
    """Compressed with Zstandard. A derived table has none: its Parquet is its file."""
    steps: list[dict[str, Any]] | None = None
    """For a derived table, the record of each step."""
    adam: dict[str, Any] | None = None
    """For a table that was built from ADaM files, the `AdamSummary`."""


def pack_file(content: bytes, options: ReadOptions | None = None) -> PackedTable:
    """Read a file, in this process, and make its stored form."""
    # Hashing and compressing let go of the interpreter's lock, so they run beside the reading.
    with ThreadPoolExecutor(1) as pool:
        sha256 = pool.submit(_sha256, content)
        original = pool.submit(pa.compress, content, "zstd", asbytes=True)
        table, reading = read_file(content, options)
        profiles = pool.submit(_profiles, table)
        parquet = to_parquet(table, reading.format_name)
    return PackedTable(
        sha256=sha256.result(),
        size=len(content),
        rows=table.rows,
        columns=profiles.result(),
        notes=reading.notes,
        parquet=parquet,
        original=original.result(),
    )


def pack_table(table: Table, notes: list[str]) -> PackedTable:
    """The stored form of a table that came from no file."""
    parquet = to_parquet(table)
    return PackedTable(
        sha256=_sha256(parquet),
        size=len(parquet),
        rows=table.rows,
        columns=_profiles(table),
        notes=notes,
        parquet=parquet,
        original=None,
    )


def pack_derived(stored: Mapping[str, bytes], source: str, steps: Sequence[Step]) -> PackedTable:
    """Run the steps on the dataset with the id `source`, and make the stored form of the result.

    `stored` is the Parquet of every dataset that goes in, by id.
    """
    tables = {dataset_id: from_parquet(content) for dataset_id, content in stored.items()}
    table, records = derive(tables[source], steps, tables)
    return _with_records(pack_table(table, list(notes_of(records))), records)


def pack_adam(stored: Mapping[str, bytes], request: AdamRequest, names: Mapping[str, str] | None = None) -> PackedTable:
    """Build the table that the request asks for from ADaM files, and make its stored form.

    `stored` is the Parquet of each file by id, and `names` is what messages call them.
    """
    tables = {dataset_id: from_parquet(content) for dataset_id, content in stored.items()}
    built = build_from_adam(request, tables, names or {})
    packed = _with_records(pack_table(built.table, built.notes), built.records)
    return replace(packed, adam=built.summary.model_dump(mode="json"))


def _with_records(packed: PackedTable, records: Sequence[StepRecord]) -> PackedTable:
    return replace(packed, steps=[record.model_dump(mode="json") for record in records])


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _profiles(table: Table) -> list[dict[str, Any]]:
    return [profile.model_dump() for profile in profile_table(table)]


def unpack_original(original: bytes) -> Iterator[bytes]:
    """The uploaded file, a megabyte at a time, from `PackedTable.original`."""
    stream = pa.CompressedInputStream(pa.BufferReader(original), "zstd")
    return iter(lambda: stream.read(2**20), b"")
