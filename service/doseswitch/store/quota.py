"""How much a project may store."""

from typing import TypeVar

import sqlalchemy as sa
from sqlalchemy.orm import Session

from doseswitch.errors import refusal
from doseswitch.store.database import lock
from doseswitch.store.jobs import IS_LIVE
from doseswitch.store.models import DatasetRecord, JobRecord, StorageTotal

# More than a per-patient file takes: a dozen figures for each row, and a heading.
_OUTPUT_ROW_BYTES = 96
_OUTPUT_HEADING_BYTES = 1024

Rows = TypeVar("Rows", int, sa.ColumnElement[int])


def output_bytes(rows: Rows) -> Rows:
    """The room that is set aside for an analysis until it ends, so that none that was accepted fails for the quota."""
    return rows * _OUTPUT_ROW_BYTES + _OUTPUT_HEADING_BYTES


def claim_room(session: Session, project: str, quota: int | None, needed: int) -> None:
    """Refuse what would pass the quota. The project's other claims wait until this transaction ends."""
    if quota is None:
        return
    lock(session, f"quota {project}")
    used = used_bytes(session, project)
    if used + needed > quota:
        raise refusal(
            "quota_exceeded",
            f"The project's quota is {quota} bytes, of which {used} are in use, and this needs {needed}. Nothing was "
            "stored. Delete datasets or analyses, or ask the operator to raise `max_stored_bytes`.",
        )


def used_bytes(session: Session, project: str) -> int:
    """What the project stores or has set aside. It is one statement, so that a job that ends meanwhile counts once."""
    stored = sa.select(StorageTotal.quota_bytes).where(StorageTotal.project == project)
    rows = sa.cast(DatasetRecord.rows, sa.BigInteger)
    set_aside = sa.select(output_bytes(rows)).join(JobRecord).where(JobRecord.project == project, IS_LIVE)
    sizes = sa.union_all(stored, set_aside).subquery()
    return int(session.scalar(sa.select(sa.func.sum(sizes.c[0]))) or 0)
