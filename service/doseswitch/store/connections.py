"""Open connections that are fit for use, and that notice when the database has gone, however it went."""

import logging
import math
import re
import socket
import time
from collections.abc import Generator
from contextlib import suppress
from typing import Any, TypeVar

import psycopg
from psycopg.conninfo import conninfo_to_dict, make_conninfo
from psycopg.types.json import set_json_dumps, set_json_loads
from pydantic_core import from_json, to_json

from doseswitch.errors import SetupError
from doseswitch.store.failures import NoFreeConnectionError, TransactionPoolingError, WrongEncodingError, is_unfit
from doseswitch.store.releases import register_connection
from doseswitch.store.session_settings import OPERATOR, WORKER, Purpose, apply_settings

# Keepalives cover an idle connection, and tcp_user_timeout one with packets under way: both within about 10 seconds.
_DEFAULTS = {
    "connect_timeout": "5",
    "keepalives_idle": "5",
    "keepalives_interval": "5",
    "keepalives_count": "3",
    "tcp_user_timeout": "10000",
}
# A server that hangs still acknowledges packets, so only its silence shows it. No statement of ours takes this long.
SILENCE_SECONDS = 30.0
_REST_SECONDS = 2.0
_REPEAT_WARNING_SECONDS = 30.0
# libpq gives no error code for a refused connection. These are the words of Postgres and of PgBouncer.
_SERVER_IS_FULL = re.compile("too many clients|too many connections|connection slots|no more connections allowed")

Answer = TypeVar("Answer")
logger = logging.getLogger(__name__)


def connection_string(url: str) -> str:
    """The URL in libpq's other form, with our defaults. It means here just what it means to psql."""
    try:
        given = {key: str(value) for key, value in conninfo_to_dict(url).items()}
        return make_conninfo(**_DEFAULTS | given | {"client_encoding": "UTF8"})
    except psycopg.ProgrammingError:
        # libpq's message would quote the password.
        raise SetupError("DOSESWITCH_DATABASE_URL is not a valid URL. Percent-encode its special characters.") from None


class Connection(psycopg.Connection[Any]):
    """A connection that gives up on a statement when the server has been silent for `silence_seconds`."""

    silence_seconds = SILENCE_SECONDS

    def wait(self, gen: Generator[Any, Any, Answer], *arguments: Any, **options: Any) -> Answer:
        """Run one exchange with the server. psycopg calls this for every statement."""
        return super().wait(self._until_silent(gen), *arguments, **options)

    def _until_silent(self, exchange: Generator[Any, Any, Answer]) -> Generator[Any, Any, Answer]:
        """psycopg resumes an exchange ten times a second, with nothing if the socket was silent."""
        heard_at = time.monotonic()
        try:
            state = next(exchange)
            while True:
                ready = yield state
                if ready or self.pgconn.transaction_status != psycopg.pq.TransactionStatus.ACTIVE:
                    heard_at = time.monotonic()
                elif time.monotonic() - heard_at > self.silence_seconds:
                    self._shut_socket()
                state = exchange.send(ready)
        except StopIteration as ended:
            answer: Answer = ended.value
            return answer

    def _shut_socket(self) -> None:
        """libpq then reports a lost connection, which every caller already handles."""
        with suppress(OSError), socket.socket(fileno=socket.dup(self.pgconn.socket)) as duplicate:
            duplicate.shutdown(socket.SHUT_RDWR)


class Connector:
    """Opens connections for one purpose."""

    def __init__(self, url: str, purpose: Purpose) -> None:
        self._conninfo = connection_string(url)
        self._purpose = purpose
        self._has_checked_pooling = False
        self._timed_out_at = -math.inf
        self._warned_at = -math.inf

    def connect(self) -> Connection:
        """A connection in autocommit mode. Only an operator's may be to a database at another revision."""
        try:
            connection = self._open()
            try:
                self._prepare(connection)
            except BaseException:
                connection.close()
                raise
        except psycopg.OperationalError as error:
            self._warn(error)
            raise
        return connection

    def _open(self) -> Connection:
        # After an attempt has timed out, the next ones fail at once, so that waiting requests do not pile up.
        if time.monotonic() - self._timed_out_at < _REST_SECONDS:
            raise psycopg.errors.ConnectionTimeout("The database has just failed to answer.")
        name = f"doseswitch {self._purpose.name}"
        try:
            return Connection.connect(self._conninfo, autocommit=True, fallback_application_name=name)
        except psycopg.errors.ConnectionTimeout:
            self._timed_out_at = time.monotonic()
            raise
        except psycopg.OperationalError as error:
            if _SERVER_IS_FULL.search(str(error)):
                raise NoFreeConnectionError from None
            raise

    def _prepare(self, connection: Connection) -> None:
        encoding = connection.info.parameter_status("server_encoding")
        if encoding != "UTF8":
            raise WrongEncodingError(encoding)

        # This comes before any setting, which such a pooler would pass on to its other clients.
        if not self._has_checked_pooling and self._is_pooled_by_transaction(connection):
            raise TransactionPoolingError
        self._has_checked_pooling = True

        apply_settings(connection, self._purpose)
        if self._purpose is OPERATOR:
            connection.silence_seconds = math.inf
        else:
            register_connection(connection)

        # Several times as fast as the standard library's. SQLAlchemy sets none on a connection that it did not make.
        set_json_dumps(to_json, connection)
        set_json_loads(from_json, connection)

    def _is_pooled_by_transaction(self, connection: Connection) -> bool:
        """In session mode, each of two clients keeps one server process to itself."""
        first_processes = {_server_process(connection)}
        if first_processes == {connection.info.backend_pid}:
            return False  # a pooler would have made up the id that it gave at the start

        second_processes = set()
        with self._open() as second:
            # Twice each, so that a pooler which takes its connections in rotation cannot keep step.
            for _ in range(3):
                second_processes |= {_server_process(second), _server_process(second)}
                first_processes |= {_server_process(connection), _server_process(connection)}
        return len(first_processes) > 1 or len(second_processes) > 1 or first_processes == second_processes

    def _warn(self, error: psycopg.OperationalError) -> None:
        """A failure to connect quotes no data, so its text may be logged."""
        ends_the_process = self._purpose is OPERATOR or (self._purpose is WORKER and is_unfit(error))
        if ends_the_process:  # which then prints it
            return
        if time.monotonic() - self._warned_at > _REPEAT_WARNING_SECONDS:
            self._warned_at = time.monotonic()
            logger.warning("Cannot use the database at DOSESWITCH_DATABASE_URL: %s", " ".join(str(error).split()))


def connect_as_operator(url: str) -> Connection:
    """A connection for a backup or a restore, which may take any time."""
    return Connector(url, OPERATOR).connect()


def _server_process(connection: Connection) -> int:
    process_id: int = connection.execute("SELECT pg_backend_pid()", prepare=False).fetchall()[0][0]
    return process_id
