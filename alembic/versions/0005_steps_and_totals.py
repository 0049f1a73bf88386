"""A queue of our own in place of Procrastinate's, running totals of storage, and indexes for a long history."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import ARRAY

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    _create_steps()
    _move_queue_entries()
    _drop_procrastinate()
    _replace_worker_beats()
    _create_totals()
    _replace_indexes()
    # An earlier release that is started by mistake checks no revision, and the first ignores a key's scopes and expiry.
    # With this column renamed, none of them can look a key up, and each answers `not_migrated`.
    op.alter_column("keys", "sha256", new_column_name="key_sha256")


def _create_steps() -> None:
    op.create_table(
        "job_steps",
        sa.Column("id", sa.BigInteger, sa.Identity(), primary_key=True),
        sa.Column("job_id", sa.Text, sa.ForeignKey("jobs.id", ondelete="CASCADE"), nullable=False, index=True),
        sa.Column("project", sa.Text, nullable=False),
        sa.Column("chunk", sa.Integer),
        sa.Column("is_small", sa.Boolean, nullable=False),
        sa.Column("worker_id", sa.Text),
        sa.Column("claimed_at", sa.DateTime(timezone=True)),
        sa.Column("retry_at", sa.DateTime(timezone=True)),
        sa.Column("lost_workers", ARRAY(sa.Text), nullable=False, server_default="{}"),
    )
    order = ["project", sa.text("chunk NULLS FIRST"), "id"]
    op.create_index("waiting_steps", "job_steps", order, postgresql_where="worker_id IS NULL")
    op.create_index("waiting_small_steps", "job_steps", order, postgresql_where="worker_id IS NULL AND is_small")
    op.create_index("claimed_steps", "job_steps", ["worker_id"], postgresql_where="worker_id IS NOT NULL")
    # A claim steps over the deleted rows at the queue's head, so a long queue must be vacuumed as often as a short one.
    op.execute("ALTER TABLE job_steps SET (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 500)")


def _move_queue_entries() -> None:
    """No worker is connected, so the steps that were under way start again. They keep their losses."""
    op.execute("""
        INSERT INTO job_steps (job_id, project, chunk, is_small, lost_workers)
        SELECT
            job.id,
            job.project,
            (entry.args ->> 'number')::integer,
            coalesce(
                dataset.rows <= 200000 AND dataset.rows::bigint * json_array_length(dataset.columns) <= 10000000, true
            ),
            array_fill('earlier release'::text, ARRAY[coalesce((job.losses ->> entry.id::text)::integer, 0)])
        FROM procrastinate_jobs entry
        JOIN jobs job ON job.id = entry.args ->> 'job_id'
        LEFT JOIN datasets dataset ON dataset.id = job.dataset_id
        WHERE job.status IN ('queued', 'running')
        ORDER BY entry.id
    """)
    op.drop_column("jobs", "losses")


def _drop_procrastinate() -> None:
    for table in ("events", "periodic_defers", "jobs", "workers"):
        op.execute(f"DROP TABLE procrastinate_{table} CASCADE")
    functions = sa.text("""
        SELECT pg_proc.oid::regprocedure::text FROM pg_proc JOIN pg_namespace ON pg_namespace.oid = pronamespace
        WHERE nspname = current_schema() AND starts_with(proname, 'procrastinate_')
    """)
    for function in op.get_bind().scalars(functions).all():
        op.execute(f"DROP FUNCTION {function}")
    op.execute("DROP TYPE procrastinate_job_to_defer_v1, procrastinate_job_event_type, procrastinate_job_status")


def _replace_worker_beats() -> None:
    op.drop_table("worker_beats")
    op.create_table(
        "worker_beats",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("seen_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("step_ids", ARRAY(sa.BigInteger), nullable=False),
        sa.Column("stopping", sa.Boolean, nullable=False),
        sa.Column("idle_since", sa.DateTime(timezone=True)),
    )


def _create_totals() -> None:
    op.create_table(
        "storage_totals",
        sa.Column("id", sa.BigInteger, sa.Identity(), primary_key=True),
        sa.Column("project", sa.Text, nullable=False, index=True),
        sa.Column("quota_bytes", sa.BigInteger, nullable=False),
        sa.Column("dataset_bytes", sa.BigInteger, nullable=False),
        sa.Column("output_bytes", sa.BigInteger, nullable=False),
    )
    op.execute("""
        INSERT INTO storage_totals (project, quota_bytes, dataset_bytes, output_bytes)
        SELECT project, sum(quota_bytes), sum(dataset_bytes), sum(output_bytes) FROM (
            SELECT
                project,
                CASE WHEN starts_with(id, 'example') THEN 0
                    ELSE greatest(size, sum(length(content)) FILTER (WHERE form <> 'trace')) END AS quota_bytes,
                coalesce(sum(length(content)), 0) AS dataset_bytes,
                0 AS output_bytes
            FROM datasets LEFT JOIN dataset_parts ON dataset_id = id GROUP BY id
            UNION ALL
            SELECT project, length(content), 0, length(content)
            FROM jobs JOIN job_parts ON job_id = id WHERE form = 'patients'
        ) AS sizes
        GROUP BY project
    """)


def _replace_indexes() -> None:
    # An index on the position alone tempts the planner to read every project's rows for a list.
    op.drop_constraint("jobs_position_key", "jobs")
    op.drop_constraint("datasets_position_key", "datasets")
    for name in ("jobs_of_project", "ix_jobs_status", "ix_jobs_dataset_id"):
        op.drop_index(name)

    has_name = "name IS NOT NULL"
    op.create_index("jobs_by_kind", "jobs", ["project", "kind", "position"])
    op.create_index("jobs_by_name", "jobs", ["project", "kind", "name", "position"], postgresql_where=has_name)
    op.create_index("jobs_by_status", "jobs", ["project", "kind", "status", "position"])
    op.create_index("jobs_by_dataset", "jobs", ["dataset_id", "position"])
    op.create_index("live_jobs", "jobs", ["project"], postgresql_where="status IN ('queued', 'running')")
    op.create_index("finished_jobs", "jobs", ["project", "finished_at"], postgresql_where="finished_at IS NOT NULL")
    op.create_index("datasets_by_name", "datasets", ["project", "name", "position"], postgresql_where=has_name)
