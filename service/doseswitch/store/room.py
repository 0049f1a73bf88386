"""Keep the database's disk from filling. On a full one Postgres cannot even delete, since that too is logged."""

import os
import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import sqlalchemy as sa

from doseswitch.errors import RefusalError, refusal
from doseswitch.settings import Settings

MIB = 2**20
# For a new segment of the write-ahead log, and a checkpoint.
_WORKING_BYTES = 32 * MIB
_BALLAST = "ballast"


def log_limit(folder: Path) -> int:
    """How far the embedded Postgres's write-ahead log may grow on this disk."""
    return min(max(shutil.disk_usage(folder).total // 10, 32 * MIB), 512 * MIB)


class Ballast:
    """A file of nothing, to be given up when something else has filled the disk."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._path = folder / _BALLAST
        self.full_size = min(3 * _WORKING_BYTES, shutil.disk_usage(folder).total // 5)

    @property
    def free(self) -> int:
        """The free bytes on the disk."""
        return shutil.disk_usage(self._folder).free

    def restock(self) -> None:
        """Bring the file back to its full size, if the disk has ample room."""
        with suppress(OSError):
            lacking = self.full_size - (self._path.stat().st_size if self._path.exists() else 0)
            if lacking > 0 and self.free > lacking + log_limit(self._folder) + 2 * _WORKING_BYTES:
                with self._path.open("ab") as file:
                    if hasattr(os, "posix_fallocate"):
                        os.posix_fallocate(file.fileno(), 0, self.full_size)
                    else:
                        file.write(bytes(lacking))

    def release(self, keep: int = 0) -> None:
        """Shrink the file until Postgres has room to work, but not below `keep` bytes."""
        with suppress(OSError):
            size = self._path.stat().st_size
            lacking = _WORKING_BYTES - self.free
            if lacking > 0 and size > keep:
                os.truncate(self._path, max(size - lacking, keep))


class Room:
    """Guards the reserve on the database's disk. It does nothing unless `database_disk` says where that is."""

    def __init__(self, settings: Settings, engine: sa.Engine) -> None:
        self._folder = settings.database_disk
        self._least = settings.min_free_bytes
        self._engine = engine
        self._lock = threading.Lock()
        # The bytes of the writes that are under way in this process.
        self._promised = 0

    def free_bytes(self) -> int | None:
        """The free bytes on the disk, or None if it cannot be seen."""
        return None if self._folder is None else shutil.disk_usage(self._folder).free

    def for_deleting(self) -> None:
        """Make room for the log of a deletion."""
        if self._folder is not None:
            Ballast(self._folder).release()

    @contextmanager
    def taking(self, size: int, *, share_of_reserve: float = 1) -> Iterator[None]:
        """Refuse to store this many bytes if that would leave less than the reserve.

        It may need a connection. So enter it before a transaction, or the pool may have none left.
        """
        with self._lock:
            self._promised += size
        try:
            self._check(size, share_of_reserve)
            yield
        finally:
            with self._lock:
                self._promised -= size

    def shortage(self) -> RefusalError | None:
        """The refusal that a small write would get, if any."""
        try:
            self._check(0, 1)
        except RefusalError as refused:
            return refused
        return None

    def _check(self, size: int, share_of_reserve: float) -> None:
        if self._folder is None:
            return
        reserve = share_of_reserve * (self._least or log_limit(self._folder) + _WORKING_BYTES)
        free = shutil.disk_usage(self._folder).free
        promised = self._promised
        if free - promised >= reserve:
            return
        # Postgres keeps the space of deleted rows for new ones, so the disk does not show it.
        if free < reserve / 2 or self._reusable_bytes() < max(promised, 4 * MIB):
            raise refusal(
                "storage_failed",
                f"The database's disk is nearly full: {free // MIB} MiB are free, this needs {-(-size // MIB)}, and "
                f"{int(reserve) // MIB} are kept for reading, deleting and backing up. Nothing was stored. Delete "
                "datasets or jobs, or free some space.",
            )

    def _reusable_bytes(self) -> int:
        with self._engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
            connection.exec_driver_sql("VACUUM (SKIP_LOCKED) dataset_parts, job_parts")
            query = (
                "SELECT pg_table_size('dataset_parts') - 1.05 * coalesce(sum(length(content)), 0) FROM dataset_parts"
            )
            return int(connection.exec_driver_sql(query).scalar_one())
