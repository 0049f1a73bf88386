"""Connections and transactions."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import psycopg
import sqlalchemy as sa
from psycopg.conninfo import conninfo_to_dict, make_conninfo
from sqlalchemy.orm import Session

from doseswitch.errors import SetupError


def connection_string(url: str) -> str:
    try:
        return make_conninfo(**{"connect_timeout": "5"} | {k: str(v) for k, v in conninfo_to_dict(url).items()})
    except psycopg.ProgrammingError:
        # libpq's message would quote the password.
        raise SetupError("DOSESWITCH_DATABASE_URL is not a valid URL. Percent-encode its special characters.") from None


def create_engine(url: str) -> sa.Engine:
    # libpq reads the URL, so that it means here just what it means to the queue and to psql.
    return sa.create_engine(
        "postgresql+psycopg://",
        connect_args=conninfo_to_dict(connection_string(url)),
        hide_parameters=True,
        pool_pre_ping=True,
        json_serializer=partial(json.dumps, allow_nan=False),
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
