"""The operator's commands: keys, the audit trail, backup and restore. All work beside a running `serve`."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC
from pathlib import Path

import psycopg
from psycopg.conninfo import conninfo_to_dict, make_conninfo
from sqlalchemy.orm import Session

from doseswitch.errors import SetupError
from doseswitch.runtime.embedded import binaries, reach_database
from doseswitch.settings import Settings
from doseswitch.store import audit, keys
from doseswitch.store.database import create_engine, transaction
from doseswitch.store.schema import migrate, migrate_if_new


def create_key(settings: Settings, project: str, *, read_only: bool) -> None:
    with _session(settings) as session:
        record, key = keys.create_key(session, project, read_only=read_only)
    where = "DOSESWITCH_DATABASE_URL" if settings.database_url else settings.data_dir
    print(f"Made key {record.id} for the project {project}, in {where}. It is shown only this once.", file=sys.stderr)
    print(key)


def list_keys(settings: Settings, project: str | None) -> None:
    with _session(settings) as session:
        print(f"{'ID':<14}{'ACCESS':<12}{'STATE':<9}{'CREATED':<12}PROJECT")
        for key in keys.list_keys(session, project):
            access, state = "read-only" if key.read_only else "read-write", "revoked" if key.revoked_at else "active"
            print(f"{key.id:<14}{access:<12}{state:<9}{key.created_at.astimezone(UTC):%Y-%m-%d}  {key.project}")


def revoke_key(settings: Settings, id_or_key: str) -> None:
    with _session(settings) as session:
        record = keys.revoke_key(session, id_or_key)
    print(f"Key {record.id} of the project {record.project} is revoked.")


def print_audit(settings: Settings, project: str | None) -> None:
    with _session(settings) as session:
        for entry in audit.read_trail(session, project):
            fields = {name: getattr(entry, name) for name in ("project", "key_id", "action", "target", "request_id")}
            print(json.dumps({"time": entry.time.astimezone(UTC).isoformat(), **fields}))


def backup(settings: Settings, path: Path) -> None:
    if settings.database_url is None and not (settings.data_dir.expanduser() / "postgres").exists():
        raise SetupError(f"There is no database in {settings.data_dir}. Give --data-dir.")
    try:
        # Private, and under another name until it is whole.
        with reach_database(settings) as url, tempfile.TemporaryDirectory(dir=path.absolute().parent) as folder:
            (draft := Path(folder) / "backup").touch(0o600)
            _run_tool("pg_dump", url, "--format=custom", f"--file={draft}")
            draft.replace(path)
    except OSError as error:
        raise SetupError(f"Cannot write {path}: {error.strerror}.") from None
    print(f"Wrote {path}. It holds patient data.")


def restore(settings: Settings, path: Path) -> None:
    with reach_database(settings) as url:
        with psycopg.connect(url) as connection:
            if connection.execute("SELECT FROM pg_tables WHERE tablename = 'alembic_version'").rowcount:
                raise SetupError("The database is in use already. Restore into a new --data-dir, or an empty database.")
        _run_tool("pg_restore", url, "--single-transaction", "--no-owner", "--no-privileges", str(path.absolute()))
        print(f"Restored {path}. The database is at revision {migrate(url)}.")


@contextmanager
def _session(settings: Settings) -> Iterator[Session]:
    with reach_database(settings) as url:
        migrate_if_new(url)
        engine = create_engine(url)
        try:
            with transaction(engine) as session:
                yield session
        finally:
            engine.dispose()


def _run_tool(name: str, url: str, *arguments: str) -> None:
    # Other users can read a command line, so the password goes by the environment.
    parts = {key: str(value) for key, value in conninfo_to_dict(url).items()}
    secret = {"PGPASSWORD": parts.pop("password")} if "password" in parts else {}
    command = [str(binaries() / name), f"--dbname={make_conninfo(**parts)}", *arguments]
    run = subprocess.run(command, env=os.environ | secret, capture_output=True, text=True)
    if run.returncode:
        raise SetupError(f"{name} failed: {(run.stderr.splitlines() or ['no reason given'])[0]}")
