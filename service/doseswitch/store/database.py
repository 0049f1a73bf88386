"""Connections and transactions."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import psycopg
import sqlalchemy as sa
from psycopg.conninfo import conninfo_to_dict, make_conninfo
from pydantic_core import from_json, to_json
from sqlalchemy.orm import Session

from doseswitch.errors import RefusalError, SetupError, refusal

# The keepalives find out within 20 seconds that the database's machine has vanished.
_DEFAULTS = {"connect_timeout": "5", "keepalives_idle": "5", "keepalives_interval": "5", "keepalives_count": "3"}


def connection_string(url: str) -> str:
    try:
        return make_conninfo(**_DEFAULTS | {k: str(v) for k, v in conninfo_to_dict(url).items()})
    except psycopg.ProgrammingError:
        # libpq's message would quote the password.
        raise SetupError("DOSESWITCH_DATABASE_URL is not a valid URL. Percent-encode its special characters.") from None


def create_engine(url: str, *, pre_ping: bool = True) -> sa.Engine:
    """A caller that tries again by itself can do without `pre_ping`."""
    # libpq reads the URL, so that it means here just what it means to the queue and to psql.
    return sa.create_engine(
        "postgresql+psycopg://",
        connect_args=conninfo_to_dict(connection_string(url)),
        hide_parameters=True,
        pool_pre_ping=pre_ping,
        pool_size=10,
        max_overflow=0,
        pool_timeout=20,
        json_serializer=lambda value: to_json(value).decode(),  # Postgres refuses a NaN
        json_deserializer=from_json,
    )


@contextmanager
def transaction(engine: sa.Engine) -> Iterator[Session]:
    """The one place that commits. When the block ends the data is stored, so answer only after it."""
    with Session(engine, expire_on_commit=False) as session, session.begin():
        yield session


def driver_connection(session: Session) -> psycopg.Connection[Any]:
    """The connection under a session, inside its transaction."""
    connection: psycopg.Connection[Any] | None = session.connection().connection.driver_connection
    assert connection is not None
    return connection


def driver_error(error: BaseException | None) -> psycopg.Error | None:
    """The database's own error, under whatever SQLAlchemy or the queue wrapped it in."""
    while error is not None and not isinstance(error, psycopg.Error):
        error = error.__cause__
    return error


def is_passing(error: BaseException) -> bool:
    """Whether trying again will do: the database is away, starting or crowded, or broke a deadlock."""
    cause = driver_error(error)
    if isinstance(cause, psycopg.OperationalError):
        return cause.sqlstate is None or cause.sqlstate.startswith(("08", "40", "57", "53300"))
    return isinstance(error, sa.exc.TimeoutError)


def storage_failure(cause: psycopg.Error) -> RefusalError:
    """Named by its class alone, since its text may quote data."""
    detail = f"The database refused a write ({type(cause).__name__}), and nothing of it was stored."
    return refusal("storage_failed", f"{detail} Check its free disk space and its log, then send the request again.")
