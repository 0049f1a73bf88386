"""The pool of connections, and transactions."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import psycopg
import sqlalchemy as sa
from psycopg.types.json import set_json_dumps, set_json_loads
from pydantic_core import from_json, to_json
from sqlalchemy.orm import Session

from doseswitch.store.connections import SESSION_SETUP, SILENCE_SECONDS, Connection, connection_string
from doseswitch.store.failures import WrongEncodingError, is_read_only

# With the 5 seconds for a new connection, a request learns within 10 that the database hangs.
PING_SECONDS = 3.0
_REST_SECONDS = 2.0


class _Connector:
    """After an attempt has timed out, the next ones fail at once, so that waiting requests do not pile up."""

    def __init__(self, url: str, *, patient: bool) -> None:
        # libpq reads the URL, so that it means here just what it means to the queue and to psql.
        self._conninfo, self._patient, self._timed_out = connection_string(url), patient, -math.inf

    def __call__(self) -> Connection:
        if time.monotonic() - self._timed_out < _REST_SECONDS:
            raise psycopg.errors.ConnectionTimeout("The database has just failed to answer.")
        try:
            connection = Connection.connect(self._conninfo, autocommit=True)
        except psycopg.errors.ConnectionTimeout:
            self._timed_out = time.monotonic()
            raise
        if (encoding := connection.info.parameter_status("server_encoding")) != "UTF8":
            connection.close()
            raise WrongEncodingError(encoding)
        # Several times as fast as the standard library's. SQLAlchemy sets none on a connection that it did not make.
        set_json_dumps(to_json, connection)
        set_json_loads(from_json, connection)
        connection.execute(SESSION_SETUP)
        if self._patient:
            connection.lift_time_limits()
        connection.autocommit = False
        return connection


def create_engine(url: str, *, pre_ping: bool = True, patient: bool = False) -> sa.Engine:
    """A caller that tries again by itself can do without `pre_ping`. A `patient` one's statements may take any time."""
    engine = sa.create_engine(
        "postgresql+psycopg://",
        creator=_Connector(url, patient=patient),
        hide_parameters=True,
        pool_size=10,
        max_overflow=0,
        pool_timeout=20,
    )
    if pre_ping and not patient:
        sa.event.listen(engine, "checkout", _ping)
    sa.event.listen(engine, "handle_error", _leave_a_standby)
    return engine


def _ping(connection: Connection, *_: object) -> None:
    """SQLAlchemy's own would wait as long as for any statement."""
    connection.silence_seconds, connection.autocommit = PING_SECONDS, True
    try:
        connection.execute("")
    except psycopg.Error as error:
        raise sa.exc.InvalidatePoolError from error
    connection.silence_seconds, connection.autocommit = SILENCE_SECONDS, False


def _leave_a_standby(context: sa.engine.ExceptionContext) -> None:
    """By now the same address may lead to the new primary."""
    if is_read_only(context.original_exception):
        context.is_disconnect = True


@contextmanager
def transaction(engine: sa.Engine) -> Iterator[Session]:
    """When the block ends the data is stored, so answer only after it."""
    with Session(engine, expire_on_commit=False) as session, session.begin():
        yield session


# In a statement's RETURNING: its commit need not wait for the disk. For a change that would only be made again.
WITHOUT_FLUSH = sa.func.set_config("synchronous_commit", "off", True)


@contextmanager
def single_statements(engine: sa.Engine) -> Iterator[Session]:
    """Each is a transaction by itself, which spares two trips, and holds no lock while its process is frozen."""
    with engine.connect() as connection:
        driver: Any = connection.connection.driver_connection
        driver.autocommit = True
        try:
            with Session(connection, expire_on_commit=False) as session:
                yield session
        finally:
            if not driver.closed:
                driver.autocommit = False


def driver_connection(session: Session) -> psycopg.Connection[Any]:
    """The connection under a session, inside its transaction."""
    connection: psycopg.Connection[Any] | None = session.connection().connection.driver_connection
    assert connection is not None
    return connection


def lock(session: Session, name: str) -> None:
    """Others who ask for this name wait until the transaction ends."""
    driver_connection(session).execute("SELECT pg_advisory_xact_lock(hashtextextended(%s, 0))", (name,))


def is_writable(engine: sa.Engine) -> bool:
    with engine.connect() as connection:
        if writable := connection.exec_driver_sql("SHOW transaction_read_only").scalar() == "off":
            return writable
        connection.invalidate()
        return False
