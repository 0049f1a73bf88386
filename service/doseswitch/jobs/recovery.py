"""Run again the jobs whose worker vanished. The queue itself would leave them running for ever."""

import asyncio
import logging

import procrastinate
import sqlalchemy as sa
from procrastinate.jobs import Status

from doseswitch.errors import refusal
from doseswitch.store.database import transaction
from doseswitch.store.jobs import fail_job

HEARTBEAT_SECONDS = 2
STALLED_SECONDS = 10
MAX_ATTEMPTS = 3

logger = logging.getLogger(__name__)


async def recover_stalled_jobs(queue: procrastinate.App, engine: sa.Engine) -> None:
    for entry in await queue.job_manager.get_stalled_jobs(seconds_since_heartbeat=STALLED_SECONDS):
        job_id = entry.task_kwargs.get("job_id")
        # retry_job ignores the retry limit, and a job that kills its worker must not do so for ever.
        if job_id is not None and entry.attempts + 1 < MAX_ATTEMPTS:
            logger.warning("Job %s lost its worker, and will run again", job_id)
            await queue.job_manager.retry_job(entry)
            continue
        if job_id is not None:
            await asyncio.to_thread(_give_up, engine, str(job_id))
        await queue.job_manager.finish_job(entry, Status.FAILED, delete_job=True)


def _give_up(engine: sa.Engine, job_id: str) -> None:
    detail = f"The job lost its worker {MAX_ATTEMPTS} times. It may need more memory than a worker has."
    with transaction(engine) as session:
        fail_job(session, job_id, refusal("worker_lost", detail).details())
