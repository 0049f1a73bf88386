"""Keys' scopes and expiry, tokens' subjects, datasets' sources, and jobs' callbacks and traces."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("keys", sa.Column("scopes", sa.JSON))
    op.add_column("keys", sa.Column("expires_at", sa.DateTime(timezone=True)))
    op.add_column("audit", sa.Column("subject", sa.Text))
    op.add_column("datasets", sa.Column("source", sa.JSON))
    op.add_column("jobs", sa.Column("callback_url", sa.Text))
    op.add_column("jobs", sa.Column("callback_status", sa.Text))
    op.add_column("jobs", sa.Column("callback_attempts", sa.Integer))
    op.add_column("jobs", sa.Column("callback_due_at", sa.DateTime(timezone=True)))
    op.add_column("jobs", sa.Column("callback_error", sa.Text))
    op.add_column("jobs", sa.Column("traceparent", sa.Text))
    op.create_index("pending_callbacks", "jobs", ["position"], postgresql_where=sa.text("callback_status = 'pending'"))
