"""A thread that watches over a worker, while the worker's own thread computes."""

import logging
import math
import os
import sys
import threading
import time
import uuid
from contextlib import suppress
from typing import NoReturn

import sqlalchemy as sa

from doseswitch.jobs.recovery import forgive_loss, recover_stalled
from doseswitch.jobs.running import Runner
from doseswitch.jobs.tasks import Task
from doseswitch.settings import Settings, time_limit
from doseswitch.store import jobs, workers
from doseswitch.store.database import single_statements, transaction

LOOK_SECONDS = 0.5
IDLE_SECONDS = 5
# Longer than any wait for the database.
_STUCK_SECONDS = 90
_SILENT_SECONDS = 6

logger = logging.getLogger(__name__)


class Watch:
    def __init__(self, runner: Runner, engine: sa.Engine, settings: Settings) -> None:
        self._runner, self._engine, self._settings = runner, engine, settings
        self._id, self._reported = str(uuid.uuid4()), list[Task]()
        self._stopping, self._ended = False, False
        self._wake, self._reporting = threading.Event(), threading.Lock()
        # Waiting for the database at the start is no reason for a restart.
        self._looked, self._heard, self._connected_since = math.inf, -math.inf, math.inf

    def is_alive(self) -> bool:
        return time.monotonic() - self._looked < _STUCK_SECONDS

    def is_ready(self) -> bool:
        """Whether the database has just taken a write."""
        return time.monotonic() - self._heard < _SILENT_SECONDS

    def note_stopping(self) -> None:
        """If the worker is killed from now on, that is its supervisor's impatience and not the job's fault."""
        self._stopping = self._runner.is_stopping = True
        self._wake.set()

    def sign_off(self) -> None:
        if self.is_ready():
            with self._reporting, suppress(sa.exc.SQLAlchemyError), transaction(self._engine) as session:
                self._ended = True
                workers.sign_off(session, self._id)

    def run(self) -> NoReturn:
        runner = self._runner
        while True:
            self._looked = time.monotonic()
            if runner.task is None and self._looked - runner.busy_at > IDLE_SECONDS:
                runner.close_all()
            try:
                self._report()
                if self._must_abandon():
                    self._start_afresh()
                self._recover()
            except Exception:  # the database is away, which the worker logs
                self._connected_since = math.inf
            self._wake.wait(min(LOOK_SECONDS, self._settings.stalled_seconds / 5))
            self._wake.clear()

    def _report(self) -> None:
        task = self._runner.task
        entry = task.entry if task else None
        with self._reporting:
            if self._ended:
                return
            with single_statements(self._engine) as session:
                is_known = workers.report_alive(session, self._id, entry, stopping=self._stopping)
            if not is_known:
                with transaction(self._engine) as session:
                    workers.sign_on(session, self._id, entry, stopping=self._stopping)
                    for earlier in self._reported:  # taken for dead while it was out of reach
                        forgive_loss(session, earlier.job.id, earlier.entry)
        self._reported = [task] if task else []
        now, paused = time.monotonic(), self._has_paused()
        self._heard, self._connected_since = now, now if paused else min(now, self._connected_since)

    def _has_paused(self) -> bool:
        """After a pause, the database's or this machine's, the others' signs of life may be as old as this one's."""
        return time.monotonic() - self._heard > self._settings.stalled_seconds * 0.6

    def _recover(self) -> None:
        if time.monotonic() - self._connected_since > self._settings.stalled_seconds / 2:
            with transaction(self._engine) as session:
                recover_stalled(session, self._settings.stalled_seconds, lambda: not self._has_paused())

    def _must_abandon(self) -> bool:
        """Whether a long step is still computing for a job that is over. A short one ends by itself."""
        task = self._runner.task
        if task is None or task.seconds < 2 * LOOK_SECONDS:
            return False
        with transaction(self._engine) as session:
            in_time = task.job.seconds_spent + task.seconds <= self._settings.max_job_seconds
            if jobs.live_job(session, task.job.id) and in_time:
                return False
        self._runner.fail(task.job, time_limit())
        # Most steps reach a pause, and stop by themselves. A guest is not to be cut off for its host.
        seconds = task.seconds
        time.sleep(2 * LOOK_SECONDS)
        return self._runner.task is task and task.seconds - seconds > LOOK_SECONDS

    def _start_afresh(self) -> NoReturn:
        """A thread cannot be stopped, so the process replaces itself. Its id stays, and no supervisor is needed."""
        logger.warning("The worker abandons a job that is over, and starts afresh")
        self.sign_off()
        if self._stopping:
            os._exit(0)
        os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:]])
