"""One worker process. It runs one step at a time on one core; for more, run more.

It holds two connections: one on which it claims steps, stores their results and is woken, and one for its heartbeat.
"""

import logging
import signal
import time
from typing import Any

import psycopg
import sqlalchemy as sa
from sqlalchemy.orm import Session

from doseswitch.errors import SetupError
from doseswitch.jobs.heartbeat import Heartbeat
from doseswitch.jobs.open_jobs import OpenJobs
from doseswitch.jobs.probe import answer_probes
from doseswitch.jobs.running import StepRunner
from doseswitch.jobs.scheduler import Scheduler
from doseswitch.jobs.state import WorkerState
from doseswitch.jobs.storage import RETRY_SECONDS, FaultLog, Storage
from doseswitch.settings import Settings
from doseswitch.store import workers
from doseswitch.store.database import create_engine, driver_connection, single_statements
from doseswitch.store.failures import NOT_MIGRATED, is_passing, is_unfit
from doseswitch.store.queue import ClaimedStep
from doseswitch.store.room import Room
from doseswitch.store.session_settings import WORKER
from doseswitch.work.process_setup import tune_process

# After this long without work, the worker lets go of the jobs' data.
_IDLE_SECONDS = 5
# How soon a waiting worker notices that it must stop.
_GLANCE_SECONDS = 0.1

logger = logging.getLogger(__name__)


def run_worker(settings: Settings) -> None:
    """Work until SIGTERM or Ctrl-C, and then finish the step in hand."""
    worker = Worker(settings)
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: worker.ask_to_stop())
    if settings.health_port:
        checks = {"/healthz": worker.heartbeat.is_alive, "/readyz": worker.heartbeat.is_ready}
        answer_probes(settings.host, settings.health_port, checks)
    worker.run()


class Worker:
    """The main thread's loop: claim a step and run it, or wait to be woken."""

    def __init__(self, settings: Settings) -> None:
        url = settings.required_database_url()
        self._poll_seconds = settings.poll_seconds
        self._state = WorkerState()
        self._faults = FaultLog()
        self._engine = create_engine(url, WORKER)
        sa.event.listen(self._engine, "connect", self._register)
        # Whether the database lists this worker among those that may be woken, as far as the worker knows.
        self._is_listed_as_idle = False
        self._idle_since = time.monotonic()

        storage = Storage(self._engine, self._state, self._faults)
        self._open_jobs = OpenJobs(storage)
        runner = StepRunner(storage, Room(settings, self._engine), self._open_jobs)
        self._scheduler = Scheduler(self._state, storage, runner, self._faults)
        self.heartbeat = Heartbeat(create_engine(url, WORKER), self._state, self._faults, settings.stalled_seconds)

    def ask_to_stop(self) -> None:
        """Take no more steps. If the worker is killed from now on, its step counts no loss."""
        if not self._state.is_stopping:
            self._state.is_stopping = True
            self.heartbeat.beat_now()

    def run(self) -> None:
        """Work until asked to stop. Raises `SetupError` if the database is not one that this release can use."""
        self._wait_for_database()
        if self._state.is_stopping:
            return
        tune_process()
        self.heartbeat.start()
        logger.info("Worker ready")

        while self._may_work():
            step = self._wait_for_step()
            if step is not None:
                self._scheduler.run(step)

        self.heartbeat.stop()
        if self._state.is_outdated:
            raise SetupError(NOT_MIGRATED)

    def _may_work(self) -> bool:
        return not (self._state.is_stopping or self._state.is_outdated)

    def _register(self, connection: psycopg.Connection[Any], _record: object) -> None:
        workers.register_worker(connection, self._state.id)

    def _wait_for_database(self) -> None:
        while not self._state.is_stopping:
            try:
                self._engine.connect().close()
            except sa.exc.DBAPIError as error:
                if is_unfit(error):
                    raise SetupError(str(error.orig)) from None
                if not is_passing(error):  # as on a standby; a failure to connect has been logged already
                    self._faults.note(error)
                time.sleep(RETRY_SECONDS)
            else:
                return

    def _wait_for_step(self) -> ClaimedStep | None:
        """A step that is now this worker's. None if it must stop first."""
        self._idle_since = time.monotonic()
        self._is_listed_as_idle = False
        while self._may_work():
            self._free_memory_if_long_idle()
            if not self.heartbeat.is_current():
                time.sleep(_GLANCE_SECONDS)
                continue
            try:
                with single_statements(self._engine) as session:
                    step = self._scheduler.claim(session)
                    if step is not None:
                        return step
                    self._idle(session)
            except Exception as error:
                self._faults.note(error)
                self._is_listed_as_idle = False
                time.sleep(RETRY_SECONDS)
        return None

    def _idle(self, session: Session) -> None:
        """Return when it is time to look at the queue again."""
        if not self._is_listed_as_idle:
            workers.mark_idle(session, self._state.id)
            self._is_listed_as_idle = True
            return  # a step may have come just before, and woken nobody

        connection = driver_connection(session)
        deadline = time.monotonic() + self._poll_seconds
        while self._may_work() and time.monotonic() < deadline:
            self._free_memory_if_long_idle()
            seconds = min(_GLANCE_SECONDS, deadline - time.monotonic())
            if list(connection.notifies(timeout=max(seconds, 0), stop_after=1)):
                self._is_listed_as_idle = False
                return

    def _free_memory_if_long_idle(self) -> None:
        if time.monotonic() - self._idle_since > _IDLE_SECONDS:
            self._open_jobs.close_all()
