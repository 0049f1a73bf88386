"""The queue of callbacks is the jobs' own rows. One is due once its job has ended, so no ending can leave it out."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import sqlalchemy as sa
from sqlalchemy.orm import Session

from doseswitch.store.models import JobRecord, Kind, Status

TRIED_FOR = timedelta(days=1)
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 3, 3600

# A literal, so that the planner can use the index of pending ones.
_IS_PENDING = JobRecord.callback_status == sa.literal_column("'pending'")
_IS_RECENT = JobRecord.finished_at > sa.func.now() - TRIED_FOR
IS_BEING_TRIED = sa.func.coalesce(_IS_PENDING & _IS_RECENT, False)


@dataclass(frozen=True)
class CallbackAttempt:
    """One try at delivering a callback."""

    job_id: str
    project: str
    kind: Kind
    status: Status
    ended_at: datetime
    url: str
    number: int
    """From 1."""
    request_id: str | None
    traceparent: str | None


def pause_after(attempt: int, asked_seconds: float = 0) -> timedelta:
    """The receiver may ask for a longer pause than the usual one, though never for more than the longest."""
    usual_seconds = _FIRST_PAUSE_SECONDS * 3 ** (attempt - 1)
    return timedelta(seconds=min(max(usual_seconds, asked_seconds), _LONGEST_PAUSE_SECONDS))


def take_due(session: Session, seconds: float, busy_projects: Collection[str]) -> CallbackAttempt | None:
    """If its outcome is not stored within these seconds, it falls due again."""
    job = JobRecord
    due_at = sa.func.coalesce(job.callback_due_at, job.finished_at)
    due = sa.select(job.id).where(_IS_PENDING, due_at <= sa.func.now(), job.project.not_in(busy_projects))
    first = due.order_by(due_at).limit(1).with_for_update(skip_locked=True).scalar_subquery()
    taking = sa.update(job).where(job.id == first)
    taking = taking.values(
        callback_attempts=job.callback_attempts + 1, callback_due_at=sa.func.now() + timedelta(seconds=seconds)
    )
    about = job.id, job.project, job.kind, job.status, job.finished_at, job.callback_url, job.callback_attempts
    taken: Any = session.connection().execute(taking.returning(*about, job.request_id, job.traceparent)).one_or_none()
    return None if taken is None else CallbackAttempt(*taken)


def record_outcome(
    session: Session, attempt: CallbackAttempt, error: str | None, *, is_final: bool = False, asked_seconds: float = 0
) -> None:
    """A failure counts only if no later attempt has begun."""
    update = sa.update(JobRecord).where(JobRecord.id == attempt.job_id).values(callback_error=error)
    if error is None:
        update = update.values(callback_status="delivered", callback_due_at=None)
    else:
        goes_on = sa.false() if is_final else _IS_RECENT
        update = update.where(_IS_PENDING, JobRecord.callback_attempts == attempt.number).values(
            callback_status=sa.case((goes_on, "pending"), else_="failed"),
            callback_due_at=sa.case((goes_on, sa.func.now() + pause_after(attempt.number, asked_seconds))),
        )
    session.connection().execute(update)
