"""Running totals of what each project stores, so that neither a quota nor a metric has to add up its history.

Whoever stores or deletes a dataset or a per-patient file changes them, in the same transaction.
"""

import sqlalchemy as sa
from sqlalchemy.orm import Session

from doseswitch.store.models import LIVE

# A project's total is the sum of its rows. If all of those are locked, another is added, so nobody ever waits here.
_ADD = sa.text("""
    WITH changed AS (
        UPDATE storage_totals SET
            quota_bytes = quota_bytes + :quota,
            dataset_bytes = dataset_bytes + :datasets,
            output_bytes = output_bytes + :outputs
        WHERE id = (SELECT id FROM storage_totals WHERE project = :project LIMIT 1 FOR NO KEY UPDATE SKIP LOCKED)
        RETURNING id
    )
    INSERT INTO storage_totals (project, quota_bytes, dataset_bytes, output_bytes)
    SELECT :project, :quota, :datasets, :outputs WHERE NOT EXISTS (SELECT FROM changed)
""")
_STORED_BYTES = sa.text(f"""
    SELECT
        coalesce(sum(dataset_bytes), 0) AS datasets,
        coalesce(sum(output_bytes), 0) + (
            SELECT coalesce(sum((SELECT sum(length(content)) FROM job_parts WHERE job_id = jobs.id)), 0)
            FROM jobs WHERE status IN {LIVE} AND chunks_done > 0
        ) AS jobs,
        pg_database_size(current_database()) AS database
    FROM storage_totals
""")


def count_dataset_bytes(session: Session, project: str, *, stored: int, quota: int) -> None:
    """Add a dataset's bytes in the database, and those that count against the quota. Negative for a deletion."""
    session.execute(_ADD, {"project": project, "quota": quota, "datasets": stored, "outputs": 0})


def count_output_bytes(session: Session, project: str, size: int) -> None:
    """Add the bytes of per-patient files. Negative for a deletion."""
    if size:
        session.execute(_ADD, {"project": project, "quota": size, "datasets": 0, "outputs": size})


def stored_bytes(session: Session) -> dict[str, int]:
    """What datasets and jobs' arrays hold, and what the whole database takes on its disk."""
    sizes = session.execute(_STORED_BYTES).mappings().one()
    return {str(name): int(size) for name, size in sizes.items()}
