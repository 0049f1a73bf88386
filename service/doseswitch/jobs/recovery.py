"""Run again the work whose worker vanished. The queue itself would leave it running for ever."""

import logging
from collections.abc import Callable

import sqlalchemy as sa
from sqlalchemy.orm import Session

from doseswitch.errors import refusal
from doseswitch.store import jobs, workers

MAX_ATTEMPTS = 3

# One transaction, unlike the queue's own calls, so that a loss is counted once however many workers notice it.
_STALLED = sa.text("""
    SELECT entry.id, entry.args ->> 'job_id' FROM procrastinate_jobs entry
    WHERE entry.status = 'doing' AND NOT EXISTS (
        SELECT FROM procrastinate_workers worker
        WHERE worker.id = entry.worker_id AND worker.last_heartbeat > now() - make_interval(secs => :seconds)
    ) AND NOT EXISTS (
        SELECT FROM worker_beats own
        WHERE own.entry = entry.id AND own.seen_at > now() - make_interval(secs => :seconds)
    )
    FOR UPDATE OF entry SKIP LOCKED
""")
_RETRY = sa.text("SELECT procrastinate_retry_job_v2(:entry, now(), NULL, NULL, NULL)")
_REMOVE = sa.text("SELECT procrastinate_finish_job_v1(:entry, 'failed', true)")

logger = logging.getLogger(__name__)


def recover_stalled(session: Session, stalled_seconds: float, is_in_touch: Callable[[], bool] = lambda: True) -> None:
    """`is_in_touch` says, once the answer has come, whether the caller has been hearing from the database all along."""
    stalled = session.execute(_STALLED, {"seconds": stalled_seconds}).all()
    for entry, job_id in stalled if is_in_touch() else ():
        job, was_stopped = jobs.live_job(session, job_id, lock=True), workers.forget_holders(session, entry)
        if job is not None and was_stopped:
            session.execute(_RETRY, {"entry": entry})
            continue
        if job is not None:
            job.losses = job.losses | {str(entry): job.losses.get(str(entry), 0) + 1}
            logger.warning("The job lost its worker", extra={"fields": {"job_id": job_id}})
            if job.losses[str(entry)] < MAX_ATTEMPTS:
                session.execute(_RETRY, {"entry": entry})
                continue
            detail = f"The job lost its worker {MAX_ATTEMPTS} times. It may need more memory than a worker has."
            jobs.fail_job(session, job_id, refusal("worker_lost", detail).details())
        session.execute(_REMOVE, {"entry": entry})


def forgive_loss(session: Session, job_id: str, entry: int | None) -> None:
    """The worker that was counted as lost is alive."""
    if (job := jobs.live_job(session, job_id, lock=True)) and job.losses.get(str(entry)):
        losses = job.losses | {str(entry): job.losses[str(entry)] - 1}
        job.losses = {own: number for own, number in losses.items() if number}
