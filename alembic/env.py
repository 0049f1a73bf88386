"""Alembic's entry point, for `doseswitch migrate` and for the `alembic` command alike."""

from alembic import context
from sqlalchemy import Connection

from doseswitch.settings import load_settings
from doseswitch.store.database import create_engine
from doseswitch.store.models import Base


def is_ours(name: str | None, kind: str, _parents: object) -> bool:
    return not (kind == "table" and name is not None and name.startswith("procrastinate_"))


def run(connection: Connection) -> None:
    context.configure(connection, target_metadata=Base.metadata, include_name=is_ours, compare_server_default=True)
    with context.begin_transaction():
        context.run_migrations()


if "connection" in context.config.attributes:
    run(context.config.attributes["connection"])
else:
    with create_engine(load_settings().required_database_url()).begin() as own_connection:
        run(own_connection)
