"""What the database's errors mean. Their own text is never passed on, since it may quote data."""

import psycopg
import sqlalchemy as sa
from psycopg import errors

from doseswitch.errors import RefusalError, refusal

NOT_MIGRATED = (
    "The database is not at this release's revision. Run `doseswitch migrate`, or if a later release has migrated it, "
    "upgrade doseswitch here."
)
READ_ONLY = (
    "The database is read-only, as a standby is after a failover, so nothing can be stored or audited. Point "
    "DOSESWITCH_DATABASE_URL at the primary, or turn default_transaction_read_only off."
)
_TIMEOUTS = {
    "57014": "statement_timeout",
    "55P03": "lock_timeout",
    "25P03": "idle_in_transaction_session_timeout",
    "25P04": "transaction_timeout",
    "57P05": "idle_session_timeout",
}


class UnfitDatabaseError(psycopg.OperationalError):
    """The database answers, but waiting will not make it usable. The text is ours, and names the cure."""


class WrongRevisionError(UnfitDatabaseError):
    """The database has not been migrated to this release, or a later one has migrated it."""

    def __init__(self) -> None:
        super().__init__(NOT_MIGRATED)


class TransactionPoolingError(UnfitDatabaseError):
    """A pooler shares server connections among its clients, and with them settings, locks and notifications."""

    def __init__(self) -> None:
        super().__init__(
            "The database is behind a pooler in transaction mode or statement mode, such as PgBouncer with pool_mode = "
            "transaction. doseswitch needs session mode. Set pool_mode = session for it, or connect to Postgres itself."
        )


class WrongEncodingError(UnfitDatabaseError):
    """The database cannot hold every caller's text."""

    def __init__(self, encoding: str | None) -> None:
        super().__init__(
            f"The database's encoding is {encoding}, and doseswitch needs UTF-8. Make one with CREATE DATABASE name "
            "ENCODING 'UTF8' TEMPLATE template0. `doseswitch backup` and `restore` move any data to it."
        )


class NoFreeConnectionError(psycopg.OperationalError):
    """The server, or a pooler, has as many connections as it allows."""

    def __init__(self) -> None:
        super().__init__(
            "Postgres has too many connections, and refuses another. An API takes up to 11 and a worker 2. Run fewer "
            "workers, or raise max_connections, or the connection limit of the role, the database or the pooler."
        )


def driver_error(error: BaseException | None) -> psycopg.Error | None:
    """The database's own error, under whatever SQLAlchemy wrapped it in."""
    while error is not None and not isinstance(error, psycopg.Error):
        error = error.__cause__
    # A time limit that ends the connection also fails the rollback, whose error says only that it is lost.
    earlier: BaseException | None = error
    while earlier is not None and getattr(earlier, "sqlstate", None) is None:
        earlier = earlier.__context__
    return earlier if isinstance(earlier, psycopg.Error) and earlier.sqlstate in _TIMEOUTS else error


def is_timeout(error: BaseException) -> bool:
    """Whether one of the server's time limits struck."""
    return getattr(driver_error(error), "sqlstate", None) in _TIMEOUTS


def is_lock_timeout(error: BaseException) -> bool:
    """Whether a statement gave up waiting for a lock."""
    return isinstance(driver_error(error), errors.LockNotAvailable)


def is_wrong_revision(error: BaseException) -> bool:
    """Whether the tables are not those of this release."""
    return isinstance(driver_error(error), WrongRevisionError | errors.UndefinedTable | errors.UndefinedColumn)


def is_unfit(error: BaseException) -> bool:
    """Whether the database is one that this release refuses to use."""
    return isinstance(driver_error(error), UnfitDatabaseError)


def is_read_only(error: BaseException) -> bool:
    """Whether a write went to a standby, or to a database that is set to read only."""
    return isinstance(driver_error(error), errors.ReadOnlySqlTransaction)


def is_passing(error: BaseException) -> bool:
    """Whether trying again will do: the database is away, starting or crowded, or broke a deadlock."""
    cause = driver_error(error)
    if isinstance(cause, psycopg.OperationalError):
        return cause.sqlstate is None or cause.sqlstate.startswith(("08", "40", "57", "53300"))
    return isinstance(error, sa.exc.TimeoutError)


def explain(error: BaseException) -> RefusalError | None:
    """What to tell a caller about the error. None if it is not the database's."""
    cause = driver_error(error)
    if is_wrong_revision(error):
        return refusal("not_migrated", NOT_MIGRATED)
    if isinstance(cause, UnfitDatabaseError | NoFreeConnectionError):
        return refusal("database_unavailable", str(cause))
    if cause is not None and cause.sqlstate in _TIMEOUTS:
        setting = _TIMEOUTS[cause.sqlstate]
        detail = f"The database broke off the work, as its {setting} was passed, and nothing of it was stored."
        return refusal("database_unavailable", f"{detail} Try again. If the server sets {setting} low, raise it.")
    if is_passing(error):
        return refusal("database_unavailable", "The database is unavailable. Try again shortly.")
    return None if cause is None else storage_failure(cause)


def storage_failure(cause: psycopg.Error) -> RefusalError:
    """What to tell a caller whose write the database refused."""
    if is_read_only(cause):
        return refusal("storage_failed", READ_ONLY)
    if isinstance(cause, errors.DiskFull):
        detail = "The database's disk is full, so nothing was stored. Delete datasets or jobs, or free some space."
    elif isinstance(cause, errors.InsufficientPrivilege):
        detail = "The database's role lacks a privilege, so nothing was stored. Use the role that owns the tables."
    else:
        detail = f"The database refused a write ({type(cause).__name__}), and nothing of it was stored. See its log."
    return refusal("storage_failed", detail)
