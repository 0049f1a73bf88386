"""The backup file: a line that marks it, each table as the text of COPY, and a line of checksums, under Zstandard."""

import hashlib
import io
import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa

from doseswitch.errors import SetupError

_START = b"-- doseswitch backup, format 2\n"
_END = b"-- checksums: "
_END_OF_ROWS = b"\\.\n"
_COPY = re.compile(rb'COPY (?:(?:\w+|"(?:[^"]|"")+")\.)?(\w+) \(([\w", ]+)\) FROM stdin;\n')


@dataclass
class Checksum:
    """A checksum of a table's rows, which does not depend on their order."""

    rows: int = 0
    digest: int = 0

    def passing(self, rows: Iterable[bytes]) -> Iterator[bytes]:
        """Pass the rows on, and add each to the checksum."""
        for row in rows:
            self.rows += 1
            self.digest = (self.digest + int.from_bytes(hashlib.sha256(row).digest())) % 2**256
            yield row


@dataclass(frozen=True)
class Rows:
    """One table's rows, as the lines of COPY."""

    table: str
    columns: list[str]
    lines: Iterable[bytes]


def write_backup(path: Path, tables: Iterable[Rows]) -> dict[str, Checksum]:
    """Write the tables to a file, and return the checksum of each."""
    sums: dict[str, Checksum] = {}
    with path.open("wb") as file, pa.CompressedOutputStream(file, "zstd") as stream:
        stream.write(_START)
        for rows in tables:
            names = ", ".join(f'"{name}"' for name in rows.columns)
            stream.write(f"COPY {rows.table} ({names}) FROM stdin;\n".encode())
            for line in sums.setdefault(rows.table, Checksum()).passing(rows.lines):
                stream.write(line)
            stream.write(_END_OF_ROWS)
        stream.write(_closing_line(sums))
    return sums


def read_backup(path: Path) -> Iterator[Rows]:
    """The file's tables. Read each one's lines before asking for the next. Damage shows by the end at the latest."""
    with path.open("rb") as file:
        lines = _lines(path, file)
        sums: dict[str, Checksum] = {}
        if not next(lines, b"").startswith(_START[:-2]):
            raise _not_a_backup(path)
        for line in lines:
            rows = _rows_after(line, lines)
            if rows is None:
                if line == _closing_line(sums):
                    return
                break
            yield Rows(rows.table, rows.columns, sums.setdefault(rows.table, Checksum()).passing(rows.lines))
    raise _damaged(path)


def tables_in(script: Iterable[bytes]) -> Iterator[Rows]:
    """The rows in a script of pg_restore's. None of its statements is run."""
    lines = iter(script)
    for line in lines:
        rows = _rows_after(line, lines)
        if rows is not None:
            yield rows
            for _ in rows.lines:  # those of a table that was not wanted
                pass


def _rows_after(line: bytes, lines: Iterator[bytes]) -> Rows | None:
    found = _COPY.fullmatch(line)
    if found is None:
        return None
    return Rows(found[1].decode(), re.findall(r"\w+", found[2].decode()), _until_end_of_rows(lines))


def _until_end_of_rows(lines: Iterator[bytes]) -> Iterator[bytes]:
    while (line := next(lines, b"")) != _END_OF_ROWS:
        if not line.endswith(b"\n"):
            raise SetupError("The backup is damaged or cut short, so nothing was restored. Use another.")
        yield line


def _lines(path: Path, file: io.BufferedReader) -> Iterator[bytes]:
    if not file.peek(4).startswith(b"\x28\xb5\x2f\xfd"):
        raise _not_a_backup(path)
    try:
        yield from io.BufferedReader(pa.CompressedInputStream(file, "zstd"), 2**20)
    except (OSError, pa.ArrowException):
        raise _damaged(path) from None


def _closing_line(sums: dict[str, Checksum]) -> bytes:
    by_table = {table: [checksum.rows, f"{checksum.digest:x}"] for table, checksum in sums.items()}
    return _END + json.dumps(by_table).encode() + b"\n"


def _not_a_backup(path: Path) -> SetupError:
    return SetupError(f"{path} is not a backup of doseswitch's.")


def _damaged(path: Path) -> SetupError:
    return SetupError(f"{path} is damaged or cut short, so nothing was restored. Use another backup.")
