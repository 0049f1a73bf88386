"""Migrations."""

from functools import cache
from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

from doseswitch.errors import SetupError
from doseswitch.store.database import create_engine
from doseswitch.store.failures import READ_ONLY, is_read_only

_MIGRATION_LOCK = 0x646F7365


def migrate(url: str) -> str:
    """Upgrade to the newest revision, all or nothing, and return its name. Safe to run twice at once."""
    _upgrade(url, only_if_new=False)
    return _revisions()[0]


def upgrade(connection: sa.Connection, revision: str = "head", *, made_by: str = "The database") -> None:
    """In the caller's transaction."""
    connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
    for own in (current_revision(connection), revision):
        if own not in (None, "head", *_revisions()):
            raise SetupError(f"{made_by} is at revision {own}, from a later release. Upgrade doseswitch.")
    (config := _config()).attributes["connection"] = connection
    command.upgrade(config, revision)


def _upgrade(url: str, *, only_if_new: bool) -> None:
    engine = create_engine(url, patient=True)
    try:
        with engine.begin() as connection:
            if only_if_new and current_revision(connection) in _revisions()[1:]:
                raise SetupError("The database is not at this release's revision. Run `doseswitch serve` or `migrate`.")
            upgrade(connection)
    except sa.exc.DBAPIError as error:
        cause = READ_ONLY if is_read_only(error) else error.orig
        raise SetupError(f"Cannot migrate the database at DOSESWITCH_DATABASE_URL: {cause}") from None
    finally:
        engine.dispose()


def migrate_if_new(url: str) -> None:
    """An older database is left alone, since an older release may be serving from it."""
    _upgrade(url, only_if_new=True)


def is_migrated(engine: sa.Engine) -> bool:
    with engine.connect() as connection:
        return current_revision(connection) == _revisions()[0]


def current_revision(connection: sa.Connection) -> str | None:
    return MigrationContext.configure(connection).get_current_revision()


@cache
def _revisions() -> list[str]:
    """Newest first."""
    return [script.revision for script in ScriptDirectory.from_config(_config()).walk_revisions()]


def _config() -> Config:
    package = Path(__file__).parents[1]
    # The wheel carries the scripts inside the package; a checkout has them at its top.
    scripts = package / "migrations" if (package / "migrations").is_dir() else package.parents[1] / "alembic"
    config = Config()
    config.set_main_option("script_location", str(scripts).replace("%", "%%"))
    return config
