"""Each worker's own sign of life. The queue's stops as soon as a worker starts to drain."""

from datetime import timedelta

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from doseswitch.store.database import WITHOUT_FLUSH
from doseswitch.store.models import WorkerRecord

_FORGOTTEN_AFTER = timedelta(days=30)


def report_alive(session: Session, worker_id: str, entry: int | None, *, stopping: bool) -> bool:
    """False if there was no record of the worker: it is new, or was taken for dead."""
    update = sa.update(WorkerRecord).filter_by(id=worker_id).values(_state(entry, stopping))
    return session.scalar(update.returning(WorkerRecord.id, WITHOUT_FLUSH)) is not None


def sign_on(session: Session, worker_id: str, entry: int | None, *, stopping: bool) -> None:
    session.execute(sa.delete(WorkerRecord).where(WorkerRecord.seen_at < sa.func.now() - _FORGOTTEN_AFTER))
    session.execute(insert(WorkerRecord).values(id=worker_id, **_state(entry, stopping)).on_conflict_do_nothing())


def _state(entry: int | None, stopping: bool) -> dict[str, object]:
    return {"seen_at": sa.func.clock_timestamp(), "entry": entry, "stopping": stopping}


def sign_off(session: Session, worker_id: str) -> None:
    session.execute(sa.delete(WorkerRecord).filter_by(id=worker_id))


def forget_holders(session: Session, entry: int) -> bool:
    """Of a queue entry that has stalled. Returns whether its worker had been asked to stop."""
    return any(session.scalars(sa.delete(WorkerRecord).filter_by(entry=entry).returning(WorkerRecord.stopping)).all())


def count_alive(session: Session, stalled_seconds: float) -> int:
    recent = WorkerRecord.seen_at > sa.func.now() - timedelta(seconds=stalled_seconds)
    return session.scalar(sa.select(sa.func.count()).where(recent)) or 0
