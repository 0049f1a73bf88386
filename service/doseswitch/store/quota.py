"""How much a project may store."""

from typing import TypeVar

import sqlalchemy as sa
from sqlalchemy.orm import Session

from doseswitch import example
from doseswitch.errors import refusal
from doseswitch.store.database import lock
from doseswitch.store.models import LIVE, DatasetPart, DatasetRecord, JobPart, JobRecord

IS_OWN_DATA = ~DatasetRecord.id.startswith(example.DATASET_ID)
"""The bundled example is synthetic, and comes back whenever it is named."""
# More than a per-patient file takes: a dozen figures for each row, and a heading.
_OUTPUT_ROW_BYTES, _OUTPUT_HEADING_BYTES = 96, 1024

Rows = TypeVar("Rows", int, sa.ColumnElement[int])


def output_bytes(rows: Rows) -> Rows:
    """Set aside for an analysis until it ends, so that none that was accepted can fail for the quota."""
    return rows * _OUTPUT_ROW_BYTES + _OUTPUT_HEADING_BYTES


def claim_room(session: Session, project: str, quota: int | None, needed: int) -> None:
    """The project's other claims wait until this transaction ends, and so count what it has stored."""
    if quota is None:
        return
    lock(session, f"quota {project}")
    if (used := used_bytes(session, project)) + needed > quota:
        raise refusal(
            "quota_exceeded",
            f"The project's quota is {quota} bytes, of which {used} are in use, and this needs {needed}. Nothing was "
            "stored. Delete datasets or analyses, or ask the operator to raise `max_stored_bytes`.",
        )


def used_bytes(session: Session, project: str) -> int:
    """In one statement, so that a job that ends meanwhile counts once."""
    of_dataset = sa.select(sa.func.sum(sa.func.length(DatasetPart.content))).where(
        DatasetPart.dataset_id == DatasetRecord.id, DatasetPart.form != "trace"
    )
    datasets = sa.select(sa.func.greatest(DatasetRecord.size, of_dataset.scalar_subquery())).where(
        DatasetRecord.project == project, IS_OWN_DATA
    )
    is_live, is_own = JobRecord.status.in_(LIVE), JobRecord.project == project
    outputs = sa.select(sa.func.length(JobPart.content)).join(JobRecord).where(is_own, ~is_live)
    rows = sa.cast(DatasetRecord.rows, sa.BigInteger)
    set_aside = sa.select(output_bytes(rows)).join(JobRecord).where(is_own, is_live)
    sizes = sa.union_all(datasets, outputs, set_aside).subquery()
    return int(session.scalar(sa.select(sa.func.sum(sizes.c[0]))) or 0)
