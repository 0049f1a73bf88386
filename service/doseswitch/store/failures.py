"""What the database's errors mean. Their own text is never passed on, since it may quote data."""

import psycopg
import sqlalchemy as sa
from psycopg import errors

from doseswitch.errors import RefusalError, refusal

NOT_MIGRATED = "The database is not at this release's revision. Run `doseswitch migrate`."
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


class WrongEncodingError(psycopg.OperationalError):
    def __init__(self, encoding: str | None) -> None:
        super().__init__(
            f"The database's encoding is {encoding}, and doseswitch needs UTF-8. Make one with CREATE DATABASE name "
            "ENCODING 'UTF8' TEMPLATE template0. `doseswitch backup` and `restore` move any data to it."
        )


def driver_error(error: BaseException | None) -> psycopg.Error | None:
    """The database's own error, under whatever SQLAlchemy or the queue wrapped it in."""
    while error is not None and not isinstance(error, psycopg.Error):
        error = error.__cause__
    # A time limit that ends the connection also fails the rollback, whose error says only that it is lost.
    earlier: BaseException | None = error
    while earlier is not None and getattr(earlier, "sqlstate", None) is None:
        earlier = earlier.__context__
    return earlier if isinstance(earlier, psycopg.Error) and earlier.sqlstate in _TIMEOUTS else error


def is_timeout(error: BaseException) -> bool:
    """Whether one of the server's own time limits struck."""
    return getattr(driver_error(error), "sqlstate", None) in _TIMEOUTS


def is_read_only(error: BaseException) -> bool:
    return isinstance(driver_error(error), errors.ReadOnlySqlTransaction)


def is_passing(error: BaseException) -> bool:
    """Whether trying again will do: the database is away, starting or crowded, or broke a deadlock."""
    cause = driver_error(error)
    if isinstance(cause, psycopg.OperationalError):
        return cause.sqlstate is None or cause.sqlstate.startswith(("08", "40", "57", "53300"))
    return isinstance(error, sa.exc.TimeoutError)


def explain(error: BaseException) -> RefusalError | None:
    """None if the error is not the database's."""
    cause = driver_error(error)
    if isinstance(cause, WrongEncodingError):
        return refusal("database_unavailable", str(cause))
    if isinstance(cause, errors.UndefinedTable | errors.UndefinedColumn):
        return refusal("not_migrated", NOT_MIGRATED)
    if cause is not None and cause.sqlstate in _TIMEOUTS:
        setting = _TIMEOUTS[cause.sqlstate]
        detail = f"The database broke off the work, as its {setting} was passed, and nothing of it was stored."
        return refusal("database_unavailable", f"{detail} Try again, or raise {setting} for doseswitch's role.")
    if is_passing(error):
        return refusal("database_unavailable", "The database is unavailable. Try again shortly.")
    return None if cause is None else storage_failure(cause)


def storage_failure(cause: psycopg.Error) -> RefusalError:
    if is_read_only(cause):
        return refusal("storage_failed", READ_ONLY)
    if isinstance(cause, errors.DiskFull):
        detail = "The database's disk is full, so nothing was stored. Delete datasets or jobs, or free some space."
    elif isinstance(cause, errors.InsufficientPrivilege):
        detail = "The database's role lacks a privilege, so nothing was stored. Use the role that owns the tables."
    else:
        detail = f"The database refused a write ({type(cause).__name__}), and nothing of it was stored. See its log."
    return refusal("storage_failed", detail)
