"""A request that comes again with its Idempotency-Key gets what it made the first time."""

from typing import TypeVar

import sqlalchemy as sa
from sqlalchemy.orm import Session

from doseswitch.errors import refusal
from doseswitch.store.database import lock
from doseswitch.store.models import DatasetRecord, JobRecord

Record = TypeVar("Record", DatasetRecord, JobRecord)


def find_repeat(
    session: Session, kind: type[Record], project: str, key: str | None, sha256: str | None
) -> Record | None:
    """The record that this key made before, if any. Other users of the key wait until this transaction ends."""
    if key is None:
        return None
    lock(session, f"{kind.__tablename__} key {project} {key}")
    record = session.scalar(sa.select(kind).filter_by(project=project, idempotency_key=key))
    if record is not None and record.request_sha256 != sha256:
        raise refusal("idempotency_conflict", "This Idempotency-Key came before with another request. Use a new one.")
    return record
