"""Keep releases apart: a process works only at its own revision, and a migration runs only while none is connected.

Every connection of an API or a worker holds a shared advisory lock, which a migration must have to itself.
"""

import time
from typing import Any

import psycopg

from doseswitch.errors import SetupError, count
from doseswitch.store.failures import WrongRevisionError

# The newest in alembic/versions.
REVISION = "0005"
IS_AT_REVISION = f"EXISTS (SELECT FROM alembic_version WHERE version_num = '{REVISION}')"

# Later releases look for this lock, so it never changes. One database may hold a service in each schema.
_LOCK_CLASS = 0x646F7365
_LOCK = f"{_LOCK_CLASS}, hashtext(coalesce(current_schema(), ''))"
# The server takes a moment to notice that a process has stopped.
_GRACE_SECONDS = 1.0

# The releases up to revision 0004 take no lock, and are known by what they do.
_UNREGISTERED_CONNECTIONS = f"""
    SELECT count(*) FROM pg_stat_activity
    WHERE datname = current_database() AND pid <> pg_backend_pid() AND usename IS NOT NULL
    AND pid NOT IN (SELECT pid FROM pg_locks WHERE locktype = 'advisory' AND classid = {_LOCK_CLASS})
    AND (
        -- An API keeps a connection that listens, and a worker one that only turns off the limit on idle sessions.
        query LIKE '%LISTEN doseswitch_jobs'
        OR query LIKE 'SELECT set_config(name, %''idle_session_timeout'''
        -- A recent heartbeat counts while a connection that could have written it is still open.
        OR EXISTS (
            SELECT FROM procrastinate_workers
            WHERE last_heartbeat > clock_timestamp() - interval '10 seconds'
            AND last_heartbeat >= coalesce(backend_start, '-infinity')
        )
    )
"""
_LAST_UNREGISTERED_REVISION = "0004"


def register_connection(connection: psycopg.Connection[Any]) -> None:
    """Hold migrations off while this connection lasts. Raises `WrongRevisionError` at another release's revision."""
    connection.execute(f"SELECT pg_advisory_lock_shared({_LOCK})")
    if not is_at_revision(connection):
        raise WrongRevisionError


def is_at_revision(connection: psycopg.Connection[Any]) -> bool:
    """Whether the database is at this release's revision. The connection must be in autocommit mode."""
    try:
        return bool(connection.execute(f"SELECT {IS_AT_REVISION}").fetchall()[0][0])
    except psycopg.errors.UndefinedTable:
        return False


def shut_out_other_releases(connection: psycopg.Connection[Any], revision: str | None) -> None:
    """Keep APIs and workers out until this transaction ends, or refuse if one is connected at `revision`."""
    deadline = time.monotonic() + _GRACE_SECONDS
    while True:
        # Queueing for the lock would hold up the new connections of a service that is running.
        has_lock = connection.execute(f"SELECT pg_try_advisory_xact_lock({_LOCK})").fetchall()[0][0]
        unregistered = _count_unregistered(connection, revision)
        if has_lock and not unregistered:
            return
        if time.monotonic() > deadline:
            seen = f" ({count(unregistered, 'connection')} at least)" if unregistered else ""
            raise SetupError(
                f"Another release of doseswitch is still connected to the database{seen}, so nothing was migrated. "
                "Stop all of its APIs and workers, and try again."
            )
        time.sleep(0.1)


def _count_unregistered(connection: psycopg.Connection[Any], revision: str | None) -> int:
    if revision is None or revision > _LAST_UNREGISTERED_REVISION:
        return 0
    connection.execute("SELECT pg_stat_clear_snapshot()")  # or a transaction sees the same connections throughout
    return int(connection.execute(_UNREGISTERED_CONNECTIONS).fetchall()[0][0])
