"""Workers' signs of life, idempotency keys for datasets, and a queue for each project."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "worker_beats",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("seen_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("entry", sa.BigInteger),
        sa.Column("stopping", sa.Boolean, nullable=False),
    )
    op.add_column("datasets", sa.Column("idempotency_key", sa.Text))
    op.add_column("datasets", sa.Column("request_sha256", sa.Text))
    op.create_unique_constraint("one_dataset_per_key", "datasets", ["project", "idempotency_key"])
    op.execute("""
        UPDATE procrastinate_jobs entry
        SET queue_name = left(encode(sha256(convert_to(job.project, 'UTF8')), 'hex'), 24)
        FROM jobs job WHERE job.id = entry.args ->> 'job_id'
    """)
