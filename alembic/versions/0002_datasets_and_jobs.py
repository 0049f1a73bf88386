"""Datasets, jobs, keys and the audit trail."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def _identity() -> list[sa.Column]:
    return [
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("position", sa.BigInteger, sa.Identity(), nullable=False, unique=True),
        sa.Column("project", sa.Text, nullable=False),
        sa.Column("name", sa.Text),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False, server_default=sa.func.now()),
    ]


def _create_parts(owner: str) -> None:
    op.create_table(
        f"{owner}_parts",
        sa.Column(f"{owner}_id", sa.Text, sa.ForeignKey(f"{owner}s.id", ondelete="CASCADE"), primary_key=True),
        sa.Column("form", sa.Text, primary_key=True),
        sa.Column("number", sa.Integer, primary_key=True),
        sa.Column("content", sa.LargeBinary, nullable=False),
    )
    # Compressing it again would only take time.
    op.execute(f"ALTER TABLE {owner}_parts ALTER content SET STORAGE EXTERNAL")


def upgrade() -> None:
    op.create_table(
        "datasets",
        *_identity(),
        sa.Column("sha256", sa.Text, nullable=False, index=True),
        sa.Column("size", sa.BigInteger, nullable=False),
        sa.Column("rows", sa.Integer, nullable=False),
        sa.Column("columns", sa.JSON, nullable=False),
        sa.Column("notes", sa.JSON, nullable=False),
        sa.Column("lineage", sa.JSON),
    )
    op.create_index("datasets_of_project", "datasets", ["project", "position"])
    _create_parts("dataset")
    op.create_table(
        "jobs",
        *_identity(),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("dataset_id", sa.Text, sa.ForeignKey("datasets.id", ondelete="SET NULL"), index=True),
        sa.Column("status", sa.Text, nullable=False, index=True),
        sa.Column("progress", sa.Double, nullable=False),
        sa.Column("request", sa.JSON, nullable=False),
        sa.Column("result", sa.JSON),
        sa.Column("error", sa.JSON),
        sa.Column("started_at", sa.DateTime(timezone=True)),
        sa.Column("finished_at", sa.DateTime(timezone=True)),
        sa.Column("request_id", sa.Text),
        sa.Column("idempotency_key", sa.Text),
        sa.Column("body_sha256", sa.Text, nullable=False),
        sa.Column("layouts", sa.JSON),
        sa.Column("chunks_done", sa.Integer, nullable=False),
        sa.Column("seconds_spent", sa.Double, nullable=False),
        sa.Column("losses", sa.JSON, nullable=False),
        sa.UniqueConstraint("project", "idempotency_key", name="one_job_per_key"),
        sa.CheckConstraint("status IN ('queued', 'running', 'succeeded', 'failed', 'cancelled')", "known_status"),
        sa.CheckConstraint("(status = 'succeeded') = (result IS NOT NULL)", "result_iff_succeeded"),
        sa.CheckConstraint("(status = 'failed') = (error IS NOT NULL)", "error_iff_failed"),
    )
    op.create_index("jobs_of_project", "jobs", ["project", "position"])
    _create_parts("job")
    op.create_table(
        "keys",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("sha256", sa.Text, nullable=False, unique=True),
        sa.Column("project", sa.Text, nullable=False),
        sa.Column("read_only", sa.Boolean, nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False, server_default=sa.func.now()),
        sa.Column("revoked_at", sa.DateTime(timezone=True)),
    )
    op.create_table(
        "audit",
        sa.Column("position", sa.BigInteger, sa.Identity(), primary_key=True),
        sa.Column("time", sa.DateTime(timezone=True), nullable=False, server_default=sa.func.now()),
        sa.Column("project", sa.Text, nullable=False),
        sa.Column("key_id", sa.Text),
        sa.Column("action", sa.Text, nullable=False),
        sa.Column("target", sa.Text, nullable=False),
        sa.Column("request_id", sa.Text),
    )
