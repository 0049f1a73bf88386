"""Connections that notice when the database has gone, however it went."""

import socket
import time
from collections.abc import Generator
from contextlib import suppress
from typing import Any, Self, TypeVar

import psycopg
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from doseswitch.errors import SetupError

# Keepalives cover an idle connection, and tcp_user_timeout one with packets under way: both within about 10 seconds.
_DEFAULTS = {
    "connect_timeout": "5",
    "keepalives_idle": "5",
    "keepalives_interval": "5",
    "keepalives_count": "3",
    "tcp_user_timeout": "10000",
}
# The server must notice too, or a vanished client's locks would stay for hours.
SESSION_SETUP = """
    SET tcp_keepalives_idle = 10; SET tcp_keepalives_interval = 5; SET tcp_keepalives_count = 3;
    SET tcp_user_timeout = 30000
"""
# For a connection that only listens, and so is idle by design.
STAY_OPEN = "SELECT set_config(name, '0', false) FROM pg_settings WHERE name = 'idle_session_timeout'"
# A server that hangs still acknowledges packets, so only its silence shows it. No statement of ours takes this long.
SILENCE_SECONDS = 30.0

Answer = TypeVar("Answer")


def connection_string(url: str) -> str:
    try:
        given = {key: str(value) for key, value in conninfo_to_dict(url).items()}
        return make_conninfo(**_DEFAULTS | given | {"client_encoding": "UTF8"})
    except psycopg.ProgrammingError:
        # libpq's message would quote the password.
        raise SetupError("DOSESWITCH_DATABASE_URL is not a valid URL. Percent-encode its special characters.") from None


class Connection(psycopg.Connection[Any]):
    silence_seconds = SILENCE_SECONDS

    def wait(self, gen: Generator[Any, Any, Answer], *arguments: Any, **options: Any) -> Answer:
        return super().wait(_until_silent(gen, self), *arguments, **options)

    @classmethod
    def for_operator(cls, url: str) -> Self:
        """For a backup or a restore, which may take any time."""
        connection = cls.connect(connection_string(url), autocommit=True)
        connection.lift_time_limits()
        return connection

    def lift_time_limits(self) -> None:
        """The server's, and our own on its silence."""
        self.silence_seconds = float("inf")
        self.execute(_WITHOUT_TIMEOUTS)


_WITHOUT_TIMEOUTS = """
    SET statement_timeout = 0; SET lock_timeout = 0; SET idle_in_transaction_session_timeout = 0;
    SELECT set_config(name, '0', false) FROM pg_settings WHERE name IN ('transaction_timeout', 'idle_session_timeout')
"""


class AsyncConnection(psycopg.AsyncConnection[Any]):
    silence_seconds = SILENCE_SECONDS

    async def wait(self, gen: Generator[Any, Any, Answer], *arguments: Any, **options: Any) -> Answer:
        return await super().wait(_until_silent(gen, self), *arguments, **options)


def _until_silent(
    exchange: Generator[Any, Any, Answer], connection: Connection | AsyncConnection
) -> Generator[Any, Any, Answer]:
    """psycopg resumes an exchange ten times a second, with nothing if the socket was silent.

    Shutting the socket makes libpq report a lost connection, which every caller already handles.
    """
    heard, link = time.monotonic(), connection.pgconn
    try:
        state = next(exchange)
        while True:
            ready = yield state
            if ready or link.transaction_status != psycopg.pq.TransactionStatus.ACTIVE:
                heard = time.monotonic()
            elif time.monotonic() - heard > connection.silence_seconds:
                with suppress(OSError), socket.socket(fileno=socket.dup(link.socket)) as own:
                    own.shutdown(socket.SHUT_RDWR)
            state = exchange.send(ready)
    except StopIteration as ended:
        answer: Answer = ended.value
        return answer
