"""Put work on the queue, in the caller's transaction. The API uses this, and imports nothing that computes."""

import hashlib
from collections.abc import Iterable

import procrastinate
from sqlalchemy.orm import Session

from doseswitch.store.database import driver_connection
from doseswitch.store.jobs import add_job
from doseswitch.store.models import JobRecord

# Queue entries outlive releases, so a task's name never changes.
START_TASK, CHUNK_TASK = "doseswitch.start", "doseswitch.chunk"
# A job has at most this many chunks on the queue. Each that ends queues the one this far ahead.
CHUNKS_AHEAD = 64

# Never opened: it only ever writes through the caller's connection.
_queue = procrastinate.App(connector=procrastinate.SyncPsycopgConnector())


def submit_job(session: Session, job: JobRecord) -> None:
    """The job's row and its queue entry share the session's transaction: both exist, or neither."""
    add_job(session, job)
    _queue.configure_task(START_TASK, connection=driver_connection(session), queue=queue_of(job)).defer(job_id=job.id)


def queue_chunks(session: Session, job: JobRecord, numbers: Iterable[int]) -> None:
    """A project's new job goes before any of its chunks, and an early chunk before a late one: so short jobs pass."""
    connection = driver_connection(session)
    for number in numbers:
        task = _queue.configure_task(CHUNK_TASK, connection=connection, queue=queue_of(job), priority=-1 - number)
        task.defer(job_id=job.id, number=number)


def queue_of(job: JobRecord) -> str:
    """The name goes into that of a notification channel, which has no room for every project's."""
    return hashlib.sha256(job.project.encode()).hexdigest()[:24]
