"""The pool of connections, and transactions."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import psycopg
import sqlalchemy as sa
from sqlalchemy.orm import Session

from doseswitch.store.connections import SILENCE_SECONDS, Connection, Connector
from doseswitch.store.failures import is_read_only
from doseswitch.store.releases import is_at_revision
from doseswitch.store.session_settings import API, WORKER, Purpose

API_POOL_SIZE = 10
# With the 5 seconds for a new connection, a request learns within 10 that the database hangs.
PING_SECONDS = 3.0
# In a statement's RETURNING: its commit need not wait for the disk. For a change that would only be made again.
WITHOUT_FLUSH = "set_config('synchronous_commit', 'off', true)"


def create_engine(url: str, purpose: Purpose = API) -> sa.Engine:
    """A pool of connections. A worker's has only one, and serves one thread."""
    connector = Connector(url, purpose)

    def connect() -> Connection:
        connection = connector.connect()
        connection.autocommit = False
        return connection

    engine = sa.create_engine(
        "postgresql+psycopg://",
        creator=connect,
        hide_parameters=True,
        pool_size=1 if purpose is WORKER else API_POOL_SIZE,
        max_overflow=0,
        pool_timeout=20,
    )
    if purpose is API:  # a worker tries again by itself
        sa.event.listen(engine, "checkout", _ping)
        sa.event.listen(engine, "checkin", _drop_if_read_only)
    sa.event.listen(engine, "handle_error", _leave_a_standby)
    return engine


def _ping(connection: Connection, *_: object) -> None:
    """Drop the pool's connections if the server is gone or its revision has moved. A new one then says which."""
    connection.silence_seconds = PING_SECONDS
    try:
        connection.autocommit = True
        is_usable = is_at_revision(connection)
    except psycopg.Error as error:
        raise sa.exc.InvalidatePoolError from error
    if not is_usable:
        raise sa.exc.InvalidatePoolError
    connection.silence_seconds = SILENCE_SECONDS
    connection.autocommit = False


def _drop_if_read_only(connection: Connection | None, entry: sa.pool.ConnectionPoolEntry) -> None:
    """Kept in the pool, it would refuse a caller's write even after the address leads to a primary again."""
    if connection is None or connection.closed:
        return
    # The server reports both settings by itself, so this costs no query.
    if "on" in map(connection.info.parameter_status, ("default_transaction_read_only", "in_hot_standby")):
        entry.invalidate()


def _leave_a_standby(context: sa.engine.ExceptionContext) -> None:
    """By now the same address may lead to the new primary."""
    if is_read_only(context.original_exception):
        context.is_disconnect = True


@contextmanager
def transaction(engine: sa.Engine) -> Iterator[Session]:
    """A session in one transaction. When the block ends the data is stored, so answer only after it."""
    with Session(engine, expire_on_commit=False) as session, session.begin():
        yield session


@contextmanager
def single_statements(engine: sa.Engine) -> Iterator[Session]:
    """A session in which each statement commits by itself, so that a frozen process holds no lock."""
    with engine.connect() as connection:
        driver: Any = connection.connection.driver_connection
        driver.autocommit = True
        try:
            with Session(connection, expire_on_commit=False) as session:
                yield session
        finally:
            if driver.closed:
                connection.invalidate()
            else:
                driver.autocommit = False


def driver_connection(session: Session) -> psycopg.Connection[Any]:
    """The connection under a session, inside its transaction."""
    connection: psycopg.Connection[Any] | None = session.connection().connection.driver_connection
    assert connection is not None
    return connection


def lock(session: Session, name: str) -> None:
    """Take a lock by name. Others who ask for that name wait until this transaction ends."""
    driver_connection(session).execute("SELECT pg_advisory_xact_lock(hashtextextended(%s, 0))", (name,))


def is_writable(engine: sa.Engine) -> bool:
    """Whether the database takes writes. A connection to one that does not is dropped, in case of a failover."""
    with engine.connect() as connection:
        if connection.exec_driver_sql("SHOW transaction_read_only").scalar() == "off":
            return True
        connection.invalidate()
        return False
