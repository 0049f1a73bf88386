"""The operator's commands: keys, the audit trail, backup and restore. All work beside a running `serve`."""

import json
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

import psycopg
import sqlalchemy as sa
from sqlalchemy.orm import Session

from doseswitch.errors import SetupError, count
from doseswitch.runtime.embedded import binaries, reach_database
from doseswitch.scopes import Scope
from doseswitch.settings import Settings
from doseswitch.store import audit, keys
from doseswitch.store.connections import connect_as_operator
from doseswitch.store.database import create_engine, transaction
from doseswitch.store.failures import driver_error, explain
from doseswitch.store.models import KeyRecord
from doseswitch.store.schema import migrate, migrate_if_new
from doseswitch.store.session_settings import OPERATOR


def create_key(
    settings: Settings,
    project: str,
    *,
    read_only: bool,
    scopes: Sequence[Scope] | None = None,
    days: float | None = None,
) -> None:
    """Make a key, and print it alone on standard output."""
    with _session(settings) as session:
        record, key = keys.create_key(session, project, read_only=read_only, scopes=scopes, days=days)
    where = "DOSESWITCH_DATABASE_URL" if settings.database_url else settings.data_dir
    print(f"Made key {record.id} for the project {project}, in {where}. It is shown only this once.", file=sys.stderr)
    print(key)


def list_keys(settings: Settings, project: str | None) -> None:
    """Print a table of the keys, without their secrets."""
    with _session(settings) as session:
        records = keys.list_keys(session, project)
    access = [_access(key) for key in records]
    width = max([12, *(len(text) + 2 for text in access)])
    # The column is there only where it says something, since scripts may count on the others' places.
    expires = f"{'EXPIRES':<12}" if any(key.expires_at for key in records) else ""
    print(f"{'ID':<14}{'ACCESS':<{width}}{'STATE':<9}{'CREATED':<12}{expires}PROJECT")
    for key, allowed in zip(records, access, strict=True):
        dates = _day(key.created_at) + (expires and _day(key.expires_at))
        print(f"{key.id:<14}{allowed:<{width}}{_state(key):<9}{dates}{key.project}")


def _access(key: KeyRecord) -> str:
    return ",".join([*(key.scopes or ()), *["read-only"] * key.read_only]) or "read-write"


def _state(key: KeyRecord) -> str:
    if key.revoked_at:
        return "revoked"
    return "expired" if key.expires_at and key.expires_at <= datetime.now(UTC) else "active"


def _day(time: datetime | None) -> str:
    return (f"{time.astimezone(UTC):%Y-%m-%d}" if time else "never").ljust(12)


def revoke_key(settings: Settings, id_or_key: str) -> None:
    """Revoke a key, which is named by its id or by itself."""
    with _session(settings) as session:
        record = keys.revoke_key(session, id_or_key)
    print(f"Key {record.id} of the project {record.project} is revoked.")


def print_audit(settings: Settings, project: str | None) -> None:
    """Print the audit trail as JSON lines, oldest first."""
    with _session(settings) as session:
        for entry in audit.read_trail(session, project):
            fields = {name: getattr(entry, name) for name in ("project", "key_id", "action", "target", "request_id")}
            if entry.subject is not None:
                fields["subject"] = entry.subject
            print(json.dumps({"time": entry.time.astimezone(UTC).isoformat(), **fields}))


def backup(settings: Settings, path: Path) -> None:
    """Write a backup. An earlier file at `path` stays until the new one is whole."""
    from doseswitch.store.backup import copying  # with Arrow, which the other commands need not wait for

    if settings.database_url is None and not (settings.data_dir.expanduser() / "postgres").exists():
        raise SetupError(f"There is no database in {settings.data_dir}. Give --data-dir.")
    try:
        # Private, and under another name until it is whole.
        with _database(settings) as url, tempfile.TemporaryDirectory(dir=path.absolute().parent) as folder:
            draft = Path(folder) / "backup"
            draft.touch(0o600)
            sums = copying.back_up(url, draft)
            with draft.open("rb") as written:
                os.fsync(written.fileno())
            draft.replace(path)
    except OSError as error:
        raise SetupError(f"Cannot write {path}: {error.strerror or error}.") from None
    rows = {table: checksum.rows for table, checksum in sums.items()}
    print(f"Wrote {path}, with {_contents(rows)}. It holds patient data.")


def restore(settings: Settings, path: Path) -> None:
    """Load a backup of any release into an empty database, and migrate it."""
    from doseswitch.store.backup import copying, dumps, files

    try:
        is_dump = dumps.is_dump(path)
    except OSError as error:
        raise SetupError(f"Cannot read {path}: {error.strerror}.") from None
    with _database(settings) as url:
        tables = dumps.read_dump(path, _pg_restore(), _schema(url)) if is_dump else files.read_backup(path)
        loaded = copying.restore(url, tables, exact=not is_dump)
        print(f"Restored {path}, and read back {_contents(loaded)}. The database is at revision {migrate(url)}.")


def _contents(rows: dict[str, int]) -> str:
    return f"{count(rows['datasets'], 'dataset')}, {count(rows['jobs'], 'job')} and {count(rows['keys'], 'key')}"


def _schema(url: str) -> str | None:
    with connect_as_operator(url) as connection:
        schema: str | None = connection.execute("SELECT current_schema()").fetchall()[0][0]
        return schema


def _pg_restore() -> Path:
    with suppress(SetupError):
        return binaries() / "pg_restore"
    found = shutil.which("pg_restore")
    if found:
        return Path(found)
    raise SetupError("This backup is an archive of pg_dump's. To read it, install pg_restore, version 17 or later.")


@contextmanager
def _database(settings: Settings) -> Iterator[str]:
    """The database's URL. What goes wrong with the database inside the block is told in a sentence."""
    try:
        with reach_database(settings) as url:
            yield url
    except (psycopg.Error, sa.exc.DBAPIError) as error:
        cause = driver_error(error)
        # Only a failure to connect or a lack of rights is sure to quote no data.
        if cause is not None and cause.sqlstate in (None, "42501", "3F000"):
            raise SetupError(f"Cannot use the database: {' '.join(str(cause).split())}") from None
        raise SetupError(str(explain(error))) from None


@contextmanager
def _session(settings: Settings) -> Iterator[Session]:
    with _database(settings) as url:
        migrate_if_new(url)
        engine = create_engine(url, OPERATOR)
        try:
            with transaction(engine) as session:
                yield session
        finally:
            engine.dispose()
