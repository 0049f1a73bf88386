"""Run one step of a job, and store what it gives: the job's result or error, its cutting into chunks, or a chunk."""

import io
import logging
from dataclasses import asdict
from functools import partial

import numpy as np
from pydantic import BaseModel
from sqlalchemy.orm import Session

from doseswitch.analysis.run import Analysis
from doseswitch.errors import RefusalError, refusal
from doseswitch.jobs.open_jobs import OpenJobs
from doseswitch.jobs.state import StepAttempt
from doseswitch.jobs.storage import Storage
from doseswitch.logs import logged_with
from doseswitch.settings import limits, time_limit
from doseswitch.store import jobs, queue
from doseswitch.store.chunks import fan_out, store_chunk
from doseswitch.store.failures import explain
from doseswitch.store.models import JobRecord
from doseswitch.store.parts import read_parts
from doseswitch.store.patients import store_patients
from doseswitch.store.room import Room
from doseswitch.store.workers import wake_workers
from doseswitch.tracing import describe_span, span
from doseswitch.work import chunks
from doseswitch.work.checkpoints import StoppedError

# A job that was accepted may dip into the disk's reserve, and leaves this much of it.
_ACCEPTED_SHARE = 0.5

logger = logging.getLogger(__name__)


class TimeLimitError(StoppedError):
    """Raised at a pause, to fail a job that has computed for too long."""


class StepRunner:
    """Runs the steps that it is given."""

    def __init__(self, storage: Storage, room: Room, open_jobs: OpenJobs) -> None:
        self._storage = storage
        self._room = room
        self._open_jobs = open_jobs

    def run(self, attempt: StepAttempt) -> None:
        """Run a step, and take it off the queue. A fault in it fails its job.

        If this raises, the step is still claimed, and the caller must put it back.
        """
        step = attempt.step
        read_job = jobs.start_job if step.chunk is None else jobs.live_job
        job = self._storage.in_statements(partial(read_job, job_id=step.job_id))
        if job is None or (step.chunk is None and job.layouts is not None):
            self._storage.in_statements(partial(queue.remove_step, step=step))
            return

        attempt.job = job
        span_name = f"{job.kind} {'start' if step.chunk is None else 'chunk'}"
        with logged_with(job_id=job.id, request_id=job.request_id), span(span_name, "CONSUMER", job.traceparent):
            describe_span({"doseswitch.job_id": job.id, "doseswitch.project": job.project})
            try:
                self._compute(attempt, job)
            except TimeLimitError:
                self._fail(job, time_limit())
            except StoppedError:
                self._open_jobs.close(job.id)
                raise
            except Exception as error:
                self._fail(job, _as_refusal(error, job.id))

    def _compute(self, attempt: StepAttempt, job: JobRecord) -> None:
        step = attempt.step
        if step.losses >= queue.MOST_LOSSES:
            detail = f"The job lost its worker {step.losses} times. It may need more memory than a worker has."
            raise refusal("worker_lost", detail)
        if step.chunk is None:
            self._run_first_step(attempt, job)
        else:
            self._run_chunk(attempt, job, step.chunk)

    def _run_first_step(self, attempt: StepAttempt, job: JobRecord) -> None:
        work = self._open_jobs.open(job)
        layouts = work.lay_out()
        total = chunks.count_chunks(layouts)
        if total <= 1:
            replicates = [chunks.run_chunk(work, layouts, 0)] if total else []
            self._succeed(job, work, chunks.finish(work, layouts, replicates))
            return

        plain_layouts = [asdict(layout) for layout in layouts]
        seconds = attempt.stopwatch.seconds
        queued = self._storage.in_statements(
            lambda session: fan_out(session, attempt.step, plain_layouts, total, seconds)
        )
        if queued:
            self._storage.try_once(partial(wake_workers, number=queued))
        else:  # the job has ended, or another worker ran this step too
            self._storage.in_statements(partial(queue.remove_step, step=attempt.step))

    def _run_chunk(self, attempt: StepAttempt, job: JobRecord, number: int) -> None:
        work = self._open_jobs.open(job)
        layouts = [chunks.Layout(**layout) for layout in job.layouts or ()]
        total = chunks.count_chunks(layouts)
        saved = io.BytesIO()
        np.save(saved, chunks.run_chunk(work, layouts, number))

        content = saved.getvalue()
        seconds = attempt.stopwatch.seconds
        with self._room.taking(len(content), share_of_reserve=_ACCEPTED_SHARE):
            count = self._storage.in_statements(
                lambda session: store_chunk(session, attempt.step, content, total, seconds)
            )
        if count is None:
            raise StoppedError
        if count.done < total:
            if count.seconds_spent > limits().max_job_seconds:
                raise time_limit()
            return

        parts = self._storage.in_statements(lambda session: read_parts(session, "job", job.id, jobs.CHUNK))
        if len(parts) < total:  # the job has just ended, or a failover has lost a chunk, whose step is then back
            raise StoppedError
        replicates = (np.load(io.BytesIO(part)) for part in parts)
        self._succeed(job, work, chunks.finish(work, layouts, replicates))

    def _succeed(self, job: JobRecord, work: chunks.Work[BaseModel], result: BaseModel) -> None:
        # All is made ready first, so that the transaction holds the job's row for as short a time as can be.
        patients = work.patients() if isinstance(work, Analysis) else {}
        stored_result = result.model_dump(mode="json")

        def store(session: Session) -> bool:
            was_live = jobs.succeed_job(session, job.id, stored_result)
            if was_live and patients:
                store_patients(session, job, patients)
            return was_live

        size = sum(values.nbytes for values in patients.values())
        with self._room.taking(size, share_of_reserve=_ACCEPTED_SHARE):
            if self._storage.in_transaction(store):
                logger.info("The %s succeeded", job.kind)
        self._open_jobs.close(job.id)

    def _fail(self, job: JobRecord, error: RefusalError) -> None:
        self._open_jobs.close(job.id)
        describe_span({}, error=error.code)
        if self._storage.in_transaction(partial(jobs.fail_job, job_id=job.id, error=error.details())):
            log_failure(job, error)


def log_failure(job: JobRecord, error: RefusalError) -> None:
    """Log that a job has failed, with the error's code and none of its text."""
    logger.info("The %s failed", job.kind, extra={"fields": {"job_id": job.id, "code": error.problems[0].code}})


def _as_refusal(error: Exception, job_id: str) -> RefusalError:
    if isinstance(error, RefusalError):
        return error
    if isinstance(error, MemoryError):
        return refusal("too_large", "The worker ran out of memory. Use smaller models, or a worker with more.")
    logger.error("The job met a fault", exc_info=error)
    detail = f"The job met a fault in doseswitch. The worker's log has it under {job_id}."
    return explain(error) or refusal("internal_error", detail)
