"""Alembic's entry point, for `doseswitch migrate` and for the `alembic` command alike."""

from alembic import context
from sqlalchemy import Connection

from doseswitch.settings import load_settings
from doseswitch.store.database import create_engine
from doseswitch.store.models import Base
from doseswitch.store.session_settings import OPERATOR


def run(connection: Connection) -> None:
    context.configure(connection, target_metadata=Base.metadata, compare_server_default=True)
    with context.begin_transaction():
        context.run_migrations()


if "connection" in context.config.attributes:
    run(context.config.attributes["connection"])
else:
    with create_engine(load_settings().required_database_url(), OPERATOR).begin() as new_connection:
        run(new_connection)
