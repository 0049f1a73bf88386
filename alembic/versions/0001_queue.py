"""The job queue."""

from pathlib import Path

from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.execute(Path(__file__).with_name("procrastinate_3.10.0.sql").read_text(encoding="utf-8"))
