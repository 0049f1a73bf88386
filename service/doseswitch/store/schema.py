"""Migrations."""

from functools import cache
from pathlib import Path

import psycopg
import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

from doseswitch.errors import SetupError
from doseswitch.store.database import create_engine, driver_connection, transaction
from doseswitch.store.failures import READ_ONLY, driver_error, is_lock_timeout, is_read_only
from doseswitch.store.releases import REVISION, shut_out_other_releases
from doseswitch.store.session_settings import OPERATOR

_MIGRATION_LOCK = 0x646F7365
_LOCKED_OUT = "another connection has held a lock for a minute, as a backup or another migration may. Let it end first."


def migrate(url: str) -> str:
    """Upgrade to the newest revision, all or nothing, and return its name. Safe to run twice at once."""
    _migrate(url, only_if_new=False)
    return REVISION


def migrate_if_new(url: str) -> None:
    """Make the tables in an empty database. An older one is left alone, since its release may be serving from it."""
    _migrate(url, only_if_new=True)


def upgrade(connection: sa.Connection, revision: str = "head", *, made_by: str = "The database") -> None:
    """Run the migrations up to `revision`, in the caller's transaction."""
    _wait_for_other_migrations(connection)
    _check_is_known(current_revision(connection), made_by)
    _check_is_known(revision, made_by)
    config = _config()
    config.attributes["connection"] = connection
    command.upgrade(config, revision)


def is_migrated(engine: sa.Engine) -> bool:
    """Whether the database is at this release's revision."""
    with engine.connect() as connection:
        return current_revision(connection) == REVISION


def current_revision(connection: sa.Connection) -> str | None:
    """The database's revision, or None if it has no tables of ours."""
    return MigrationContext.configure(connection).get_current_revision()


def _migrate(url: str, *, only_if_new: bool) -> None:
    engine = create_engine(url, OPERATOR)
    try:
        with transaction(engine) as session:
            connection = session.connection()
            _wait_for_other_migrations(connection)
            revision = current_revision(connection)
            if revision == REVISION:
                return
            _check_is_known(revision, "The database")
            if only_if_new and revision is not None:
                raise SetupError("The database is not at this release's revision. Run `doseswitch serve` or `migrate`.")
            shut_out_other_releases(driver_connection(session), revision)
            upgrade(connection)
    except (sa.exc.DBAPIError, psycopg.Error) as error:
        raise SetupError(f"Cannot migrate the database at DOSESWITCH_DATABASE_URL: {_cause(error)}") from None
    finally:
        engine.dispose()


def _cause(error: Exception) -> str:
    if is_read_only(error):
        return READ_ONLY
    if is_lock_timeout(error):
        return _LOCKED_OUT
    return str(driver_error(error))


def _wait_for_other_migrations(connection: sa.Connection) -> None:
    connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))


def _check_is_known(revision: str | None, made_by: str) -> None:
    if revision not in (None, "head", *_revisions()):
        raise SetupError(f"{made_by} is at revision {revision}, from a later release. Upgrade doseswitch.")


@cache
def _revisions() -> list[str]:
    return [script.revision for script in ScriptDirectory.from_config(_config()).walk_revisions()]


def _config() -> Config:
    package = Path(__file__).parents[1]
    # The wheel carries the scripts inside the package; a checkout has them at its top.
    scripts = package / "migrations" if (package / "migrations").is_dir() else package.parents[1] / "alembic"
    config = Config()
    config.set_main_option("script_location", str(scripts).replace("%", "%%"))
    return config
