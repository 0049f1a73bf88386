"""Rows out of one database and into another."""

from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import psycopg
from psycopg import sql
from sqlalchemy.orm import Session

from doseswitch.errors import SetupError
from doseswitch.store.backup.files import Checksum, Rows, write_backup
from doseswitch.store.connections import connect_as_operator
from doseswitch.store.database import create_engine, driver_connection, transaction
from doseswitch.store.models import Base, WorkerRecord
from doseswitch.store.schema import current_revision, upgrade
from doseswitch.store.session_settings import OPERATOR

REVISION_TABLE = "alembic_version"
# In the order of their references. Who was working on what means nothing elsewhere.
TABLES = [table.name for table in Base.metadata.sorted_tables if table is not WorkerRecord.__table__]
_TABLES_OF_ANY_RELEASE = [*TABLES, "procrastinate_jobs"]
# The queue's table up to revision 0004, and since. With each, how to start again the steps that were under way.
_QUEUES = {
    "procrastinate_jobs": "UPDATE procrastinate_jobs SET worker_id = NULL",
    "job_steps": "UPDATE job_steps SET worker_id = NULL, claimed_at = NULL",
}
# With row security on, COPY would leave rows out without a word.
_ALL_ROWS = "SET row_security = off"
_COLUMNS = """
    SELECT attname FROM pg_attribute WHERE attrelid = to_regclass(%s) AND attnum > 0 AND NOT attisdropped
    ORDER BY attnum
"""
_REFERENCES = """
    SELECT conrelid::regclass::text, conname, pg_get_constraintdef(oid) FROM pg_constraint
    WHERE contype = 'f' AND conrelid = ANY (SELECT to_regclass(name) FROM unnest(%s::text[]) AS name)
"""

Driver = psycopg.Connection[Any]


def back_up(url: str, path: Path) -> dict[str, Checksum]:
    """Write doseswitch's own tables to a file, as they stood at one moment. Returns their checksums."""
    with connect_as_operator(url) as connection, ExitStack() as reading:
        connection.execute(_ALL_ROWS)
        connection.execute("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")
        found = {table: _columns(connection, table) for table in (REVISION_TABLE, *_TABLES_OF_ANY_RELEASE)}
        if not (found[REVISION_TABLE] and found["datasets"]):
            raise SetupError(
                "The database holds no tables of doseswitch's. Check its name, and the role's search_path."
            )
        tables = (
            Rows(table, columns, reading.enter_context(closing(_read(connection, table, columns))))
            for table, columns in found.items()
            if columns
        )
        return write_backup(path, tables)


def restore(url: str, tables: Iterator[Rows], *, exact: bool) -> dict[str, int]:
    """Load all the tables or none, and count their rows. If not `exact`, times may be spelt in another zone."""
    engine = create_engine(url, OPERATOR)
    try:
        with transaction(engine) as session:
            loaded = _load(session, tables, exact=exact)
        engine.dispose()
        # As the service will: on a new connection, with the role's own search_path.
        with transaction(engine) as session:
            for table, rows in loaded.items():
                query = sql.SQL("SELECT count(*) FROM {}").format(sql.Identifier(table))
                if table not in _QUEUES and driver_connection(session).execute(query).fetchall()[0][0] < rows:
                    raise SetupError(f"The restore was written, but a new connection does not find all of {table}.")
        return loaded
    finally:
        engine.dispose()


def _load(session: Session, tables: Iterator[Rows], *, exact: bool) -> dict[str, int]:
    connection = driver_connection(session)
    if current_revision(session.connection()) is not None or _columns(connection, "dataset_parts"):
        raise SetupError("The database is in use already. Restore into a new --data-dir, or an empty database.")
    first = next(tables, None)
    revisions = list(first.lines) if first and first.table == REVISION_TABLE else []
    if len(revisions) != 1:
        raise SetupError("The backup does not say which release made it. Use another.")
    upgrade(session.connection(), revisions[0].decode().strip(), made_by="The backup")
    connection.execute(_ALL_ROWS)

    references = connection.execute(_REFERENCES, [_TABLES_OF_ANY_RELEASE]).fetchall()
    for table, name, _ in references:
        connection.execute(sql.SQL("ALTER TABLE {} DROP CONSTRAINT {}").format(sql.SQL(table), sql.Identifier(name)))
    loaded = {}
    for rows in tables:
        if rows.table in _TABLES_OF_ANY_RELEASE:
            loaded[rows.table] = _write_and_read_back(connection, rows, exact=exact)
    for table in _TABLES_OF_ANY_RELEASE:
        if table not in loaded and _columns(connection, table):
            raise SetupError(f"The backup lacks the table {table}, so nothing was restored. Use another.")
    for table in _QUEUES.keys() & loaded.keys():
        connection.execute(_QUEUES[table])
    for table, name, rule in references:
        connection.execute(
            sql.SQL("ALTER TABLE {} ADD CONSTRAINT {} {}").format(sql.SQL(table), sql.Identifier(name), sql.SQL(rule))
        )
    for table in loaded:
        _resume_numbering(connection, table)
    upgrade(session.connection())
    return loaded


def _write_and_read_back(connection: Driver, rows: Rows, *, exact: bool) -> int:
    written = Checksum()
    found = Checksum()
    with connection.cursor().copy(_copy(rows.table, rows.columns) + sql.SQL(" FROM STDIN")) as copy:
        for line in written.passing(rows.lines):
            copy.write(line)
    with closing(_read(connection, rows.table, rows.columns)) as lines:
        for _ in found.passing(lines):
            pass
    if written.rows != found.rows or ((exact or rows.table.endswith("_parts")) and written != found):
        raise SetupError(f"The table {rows.table} does not read back as it was written, so nothing was restored.")
    return found.rows


def _resume_numbering(connection: Driver, table: str) -> None:
    for column in _columns(connection, table):
        query = sql.SQL("SELECT setval(pg_get_serial_sequence({0}, {1}), max({2})) FROM {3}")
        if connection.execute("SELECT pg_get_serial_sequence(%s, %s)", [table, column]).fetchall()[0][0]:
            connection.execute(query.format(table, column, sql.Identifier(column), sql.Identifier(table)))


def _columns(connection: Driver, table: str) -> list[str]:
    return [name for (name,) in connection.execute(_COLUMNS, [table])]


def _copy(table: str, columns: list[str]) -> sql.Composed:
    return sql.SQL("COPY {} ({})").format(sql.Identifier(table), sql.SQL(", ").join(map(sql.Identifier, columns)))


def _read(connection: Driver, table: str, columns: list[str]) -> Generator[bytes]:
    """Close it. Left midway, it would keep the connection locked, and a rollback would wait for ever."""
    with connection.cursor().copy(_copy(table, columns) + sql.SQL(" TO STDOUT")) as copy:
        yield from map(bytes, copy)
