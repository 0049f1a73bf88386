"""The workers' rows. Each holds one sign of life for all of a worker's steps, and says whether it waits for work.

The functions here need no transaction, and are meant for `single_statements`.
"""

from collections.abc import Sequence
from datetime import timedelta
from typing import Any

import psycopg
import sqlalchemy as sa
from sqlalchemy.orm import Session

from doseswitch.store.database import WITHOUT_FLUSH
from doseswitch.store.failures import WrongRevisionError
from doseswitch.store.models import JobStepRecord, WorkerRecord
from doseswitch.store.releases import IS_AT_REVISION

# Of the advisory locks that workers hold on their own ids.
WORKER_LOCK_CLASS = 0x776F726B
_CHANNEL_PREFIX = "doseswitch_worker_"
_FORGOTTEN_AFTER = timedelta(days=1)

_REPORT = sa.text(f"""
    INSERT INTO worker_beats (id, seen_at, step_ids, stopping)
    SELECT :worker, clock_timestamp(), CAST(:steps AS bigint[]), :stopping WHERE {IS_AT_REVISION}
    ON CONFLICT (id) DO UPDATE
    SET seen_at = excluded.seen_at, step_ids = excluded.step_ids, stopping = excluded.stopping
    RETURNING {WITHOUT_FLUSH}
""")
_MARK_IDLE = sa.text(f"""
    UPDATE worker_beats SET idle_since = now() WHERE id = :worker AND idle_since IS NULL RETURNING {WITHOUT_FLUSH}
""")
# The worker that was busy last is the likeliest to have the dataset in memory still.
_WAKE = sa.text(f"""
    WITH chosen AS MATERIALIZED (
        SELECT id FROM worker_beats
        WHERE idle_since IS NOT NULL AND NOT stopping AND seen_at > now() - interval '4 seconds'
        ORDER BY idle_since DESC LIMIT :number
        FOR NO KEY UPDATE SKIP LOCKED
    )
    UPDATE worker_beats SET idle_since = NULL FROM chosen WHERE worker_beats.id = chosen.id
    RETURNING pg_notify('{_CHANNEL_PREFIX}' || chosen.id, ''), {WITHOUT_FLUSH}
""")


def register_worker(connection: psycopg.Connection[Any], worker_id: str) -> None:
    """Make a new connection the one on which this worker is woken, and by which others see that it has not died."""
    connection.execute(f"LISTEN {_CHANNEL_PREFIX}{worker_id}")
    connection.execute("SELECT pg_advisory_lock_shared(%s, hashtext(%s))", [WORKER_LOCK_CLASS, worker_id])
    connection.commit()


def report_alive(session: Session, worker_id: str, step_ids: Sequence[int], *, stopping: bool) -> None:
    """Record that the worker lives, and which steps it holds. Raises `WrongRevisionError` if the revision has moved."""
    written = session.execute(_REPORT, {"worker": worker_id, "steps": list(step_ids), "stopping": stopping})
    if written.first() is None:
        raise WrongRevisionError


def mark_idle(session: Session, worker_id: str) -> None:
    """Offer the worker to `wake_workers`. Look at the queue after this, or a step that has just come is missed."""
    session.execute(_MARK_IDLE, {"worker": worker_id})


def wake_workers(session: Session, number: int) -> None:
    """Wake up to `number` idle workers. Call it once their steps are committed."""
    session.execute(_WAKE, {"number": number})


def sign_off(session: Session, worker_id: str) -> None:
    """Put back any steps that the worker holds. Remove its row, and those of workers that died long ago."""
    session.execute(sa.update(JobStepRecord).filter_by(worker_id=worker_id).values(worker_id=None, claimed_at=None))
    is_long_dead = WorkerRecord.seen_at < sa.func.now() - _FORGOTTEN_AFTER
    session.execute(sa.delete(WorkerRecord).where((WorkerRecord.id == worker_id) | is_long_dead))


def count_alive(session: Session, stalled_seconds: float) -> int:
    """How many workers have given a sign of life within this time."""
    is_recent = WorkerRecord.seen_at > sa.func.now() - timedelta(seconds=stalled_seconds)
    return session.scalar(sa.select(sa.func.count()).where(is_recent)) or 0
