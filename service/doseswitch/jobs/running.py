"""Take a job from queued to its end: at once, or by way of chunks that any worker may run."""

import gc
import io
import logging
import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from typing import TypeVar

import numpy as np
import pyarrow as pa
import sqlalchemy as sa
from pydantic import BaseModel
from sqlalchemy.orm import Session

from doseswitch.analysis.request import AnalysisRequest, check_request
from doseswitch.analysis.result.base import with_lineage
from doseswitch.analysis.run import Analysis
from doseswitch.analysis.study.cohort import needed_columns
from doseswitch.columns.table import Table
from doseswitch.errors import RefusalError, refusal
from doseswitch.jobs.guests import part_with, take_guest
from doseswitch.jobs.open_jobs import worth_keeping
from doseswitch.jobs.queue import CHUNKS_AHEAD, queue_chunks, queue_of
from doseswitch.jobs.tasks import Task
from doseswitch.jobs.turns import Turns
from doseswitch.logs import logged_with
from doseswitch.settings import limits, time_limit
from doseswitch.simulation.request import SimulationRequest
from doseswitch.simulation.run import Simulation
from doseswitch.stats import chunks
from doseswitch.stats.pauses import StoppedError, hosted_by
from doseswitch.stats.tuning import release_freed_memory
from doseswitch.store import jobs
from doseswitch.store.database import single_statements, transaction
from doseswitch.store.datasets import get_dataset, read_bytes
from doseswitch.store.failures import explain, is_passing, is_read_only, is_timeout
from doseswitch.store.models import JobRecord
from doseswitch.store.parts import read_parts, write_part
from doseswitch.store.room import Room
from doseswitch.store.traces import read_trace
from doseswitch.tables.lineage import Trace
from doseswitch.tables.stored import from_parquet
from doseswitch.tracing import describe_span, span

RETRY_SECONDS = 0.5
# A limit that the server sets will strike again.
TIMEOUT_ATTEMPTS = 3
OPEN_TABLES, SMALL_TABLE_CELLS = 8, 1_000_000
_ALL_BUT_DONE = 0.99
# A job that was accepted may dip into the disk's reserve, and leaves this much of it.
ACCEPTED_SHARE = 0.5

Stored = TypeVar("Stored")
logger = logging.getLogger(__name__)


class _OverstayedError(StoppedError):
    pass


class Runner:
    """Any step may run twice, so every write is idempotent."""

    def __init__(self, engine: sa.Engine, room: Room) -> None:
        self._engine, self._room = engine, room
        self._open: dict[str, chunks.Work[BaseModel]] = {}
        self._tables: dict[str | None, tuple[Table, str]] = {}
        self._traces: dict[str, Trace] = {}
        self._guests_turns = Turns()
        self.task: Task | None = None
        self.busy_at, self.is_stopping = time.monotonic(), False

    def start(self, job_id: str, entry: int | None = None) -> None:
        self._step(job_id, None, entry)

    def run_chunk(self, job_id: str, number: int, entry: int | None = None) -> None:
        self._step(job_id, number, entry)

    def close_all(self) -> None:
        """Let go of the jobs' data, until there is more work."""
        self.busy_at = math.inf
        self._open, self._tables, self._traces = {}, {}, {}
        _release_memory()

    def store(self, write: Callable[[Session], Stored], *, is_one_statement: bool = False) -> Stored:
        """Outlasts the database's absence. The queue could not record a retry then either."""
        timeouts = 0
        while True:
            try:
                with (single_statements if is_one_statement else transaction)(self._engine) as session:
                    return write(session)
            except Exception as error:
                timeouts += is_timeout(error)
                if timeouts == TIMEOUT_ATTEMPTS or not (is_passing(error) or is_timeout(error) or is_read_only(error)):
                    raise
                time.sleep(RETRY_SECONDS)

    def fail(self, job: JobRecord, error: RefusalError) -> None:
        describe_span({}, error=error.code)
        if self.store(lambda session: jobs.fail_job(session, job.id, error.details())):
            logger.info("The %s failed", job.kind, extra={"fields": {"job_id": job.id, "code": error.problems[0].code}})

    def _step(self, job_id: str, chunk: int | None, entry: int | None, stay: float | None = None) -> bool:
        """False for a guest that overstayed. Any error ends the job, or is raised if that cannot be stored."""
        fetch = jobs.start_job if chunk is None else jobs.live_job
        job = self.store(lambda session: fetch(session, job_id), is_one_statement=True)
        if job is None or (chunk is None and job.layouts is not None):
            return True
        task, host = Task(job, entry, stay, job.progress), self.task
        traced = span(f"{job.kind} {'start' if chunk is None else 'chunk'}", "CONSUMER", job.traceparent)
        with logged_with(job_id=job.id, request_id=job.request_id), traced, hosted_by(partial(self._pause, task)):
            describe_span({"doseswitch.job_id": job.id, "doseswitch.project": job.project})
            try:
                self.task = host or task
                self._start(task) if chunk is None else self._run_chunk(task, chunk)
            except StoppedError as stopped:
                self._open.pop(job.id, None)
                return not isinstance(stopped, _OverstayedError)
            except Exception as error:
                self._open.pop(job.id, None)
                self.fail(job, _as_refusal(error, job.id))
            finally:
                self.task, self.busy_at = host, time.monotonic()
        return True

    def _pause(self, task: Task, share: float) -> None:
        """A chunk's progress is counted when it ends."""
        task.progress = max(task.progress, min(share, _ALL_BUT_DONE) * (task.job.layouts is None))
        if not task.is_time_to_look():
            return
        if task.job.seconds_spent + task.seconds > limits().max_job_seconds:
            self.fail(task.job, time_limit())
        if not self.store(
            partial(jobs.note_progress, job_id=task.job.id, progress=task.progress), is_one_statement=True
        ):
            raise StoppedError
        if task.stay is not None and task.seconds > task.stay:
            raise _OverstayedError
        self._guests_turns.charge(queue_of(task.job), 0)
        while task.entry is not None and task.has_time_to_lend and not self.is_stopping:
            if not self._let_pass(task, task.entry):
                break

    def _let_pass(self, host: Task, entry: int) -> bool:
        """False if nothing is waiting."""
        stay, long = host.guests_stay, [host.job.id, *host.too_long_for_guests]
        guest = self.store(lambda session: take_guest(session, entry, self._guests_turns, long))
        if guest is None:
            return False
        is_done, began = False, time.monotonic()
        with host.lending():
            with suppress(Exception):  # its failure could not be stored, which is no fault of the host's
                is_done = self._step(guest.job_id, guest.chunk, guest.entry, stay)
            self.store(lambda session: part_with(session, guest, is_done=is_done))
        self._guests_turns.charge(guest.queue, time.monotonic() - began)
        host.overstayed |= {} if is_done else {guest.job_id: stay}
        return True

    def _start(self, task: Task) -> None:
        work = self._work(task.job)
        layouts = work.lay_out()
        if (total := chunks.count_chunks(layouts)) <= 1:
            result = chunks.finish(work, layouts, [chunks.run_chunk(work, layouts, 0)] if total else [])
            self.store(lambda session: self._succeed(session, task.job, work, result))
            return

        def fan_out(session: Session) -> None:
            if (job := jobs.live_job(session, task.job.id, lock=True)) and job.layouts is None:
                job.layouts, job.seconds_spent = [asdict(layout) for layout in layouts], task.seconds
                queue_chunks(session, job, range(min(total, CHUNKS_AHEAD)))

        self.store(fan_out)

    def _run_chunk(self, task: Task, number: int) -> None:
        work, layouts = self._work(task.job), [chunks.Layout(**layout) for layout in task.job.layouts or ()]
        total = chunks.count_chunks(layouts)
        np.save(saved := io.BytesIO(), chunks.run_chunk(work, layouts, number))

        def add_chunk(session: Session) -> list[bytes] | None:
            """All of them, once they are there."""
            if (job := jobs.live_job(session, task.job.id, lock=True)) is None:
                return None
            if write_part(session, "job", job.id, jobs.CHUNK, number, saved.getbuffer()):
                job.chunks_done += 1
                job.seconds_spent += task.seconds
                if job.chunks_done < total:
                    if job.seconds_spent > limits().max_job_seconds:
                        raise time_limit()
                    jobs.report_progress(session, job, max(job.progress, job.chunks_done / total))
                    queue_chunks(session, job, range(number + CHUNKS_AHEAD, total)[:1])
            return read_parts(session, "job", job.id, jobs.CHUNK) if job.chunks_done == total else None

        with self._room.taking(saved.tell(), share_of_reserve=ACCEPTED_SHARE):
            parts = self.store(add_chunk)
        # After a crash here the entry is still on the queue, so this step runs again and finds every chunk.
        if parts is not None:
            result = chunks.finish(work, layouts, (np.load(io.BytesIO(part)) for part in parts))
            self.store(lambda session: self._succeed(session, task.job, work, result))

    def _succeed(self, session: Session, job: JobRecord, work: chunks.Work[BaseModel], result: BaseModel) -> None:
        patients = work.patients() if isinstance(work, Analysis) else {}
        stored = result.model_dump(mode="json")
        if job.dataset_id:
            trace = self._traces.get(job.dataset_id) or read_trace(session, job.project, job.dataset_id)
            stored, self._traces = with_lineage(stored, trace), {job.dataset_id: trace}
        with self._room.taking(sum(values.nbytes for values in patients.values()), share_of_reserve=ACCEPTED_SHARE):
            if jobs.succeed_job(session, job.id, stored):
                if patients:
                    jobs.store_patients(session, job.id, patients)
                logger.info("The %s succeeded", job.kind)
        self._open.pop(job.id, None)

    def _work(self, job: JobRecord) -> chunks.Work[BaseModel]:
        work = self._open.pop(job.id, None) or self._open_work(job)
        self._open = worth_keeping(self._open | {job.id: work})
        return work

    def _open_work(self, job: JobRecord) -> chunks.Work[BaseModel]:
        if job.kind == "simulation":
            return Simulation(SimulationRequest.model_validate(job.request))

        request = AnalysisRequest.model_validate(job.request)
        table, sha256 = self._tables.get(job.dataset_id) or self.store(lambda session: _load_table(session, job))
        if table.rows * len(table.columns) <= SMALL_TABLE_CELLS:
            self._tables = dict(list(self._tables.items())[1 - OPEN_TABLES :]) | {job.dataset_id: (table, sha256)}
        else:
            table = needed_columns(check_request(request, table), table)  # which lets go of the file
            _release_memory()
        return Analysis(request, table, sha256)


def _load_table(session: Session, job: JobRecord) -> tuple[Table, str]:
    dataset = get_dataset(session, job.project, job.dataset_id or "")
    return from_parquet(read_bytes(session, dataset.id, "parquet")), dataset.sha256


def _release_memory() -> None:
    gc.collect()  # a job that failed is held by its error's frames
    pa.default_memory_pool().release_unused()
    release_freed_memory()


def _as_refusal(error: Exception, job_id: str) -> RefusalError:
    if isinstance(error, RefusalError):
        return error
    if isinstance(error, MemoryError):
        return refusal("too_large", "The worker ran out of memory. Use smaller models, or a worker with more.")
    logger.error("The job met a fault", exc_info=error)
    detail = f"The job met a fault in doseswitch. The worker's log has it under {job_id}."
    return explain(error) or refusal("internal_error", detail)
