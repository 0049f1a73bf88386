"""A worker's one sign of life, from a thread and a connection of its own, while the main thread computes.

The same thread returns other workers' stalled steps to the queue, and ends a step of its own worker that runs away.
"""

import logging
import math
import os
import sys
import threading
import time
from typing import NoReturn

import sqlalchemy as sa

from doseswitch.jobs.running import log_failure
from doseswitch.jobs.state import StepAttempt, WorkerState
from doseswitch.jobs.storage import FaultLog
from doseswitch.settings import time_limit
from doseswitch.store import jobs, queue, workers
from doseswitch.store.database import single_statements, transaction
from doseswitch.store.failures import is_wrong_revision

_BUSY_INTERVAL_SECONDS = 1.0
_IDLE_INTERVAL_SECONDS = 2.0
# Longer than any wait for the database.
_STUCK_SECONDS = 90
_SILENT_SECONDS = 6
# A step has this long to reach a pause, and stop by itself, once its job is over.
_GRACE_SECONDS = 1.0

logger = logging.getLogger(__name__)


class Heartbeat:
    """Beats until `stop`. No error ends it."""

    def __init__(self, engine: sa.Engine, state: WorkerState, faults: FaultLog, stalled_seconds: float) -> None:
        self._engine = engine
        self._state = state
        self._faults = faults
        self._stalled_seconds = stalled_seconds
        self._thread = threading.Thread(target=self._run, name="heartbeat", daemon=True)
        self._wake = threading.Event()
        self._must_end = False
        # Waiting for the database at the start is no reason for a restart.
        self._tried_at = math.inf
        self._succeeded_at = -math.inf
        self._unbroken_since = math.inf
        # A step whose job is over, and its stopwatch's reading when that was first seen.
        self._needless: tuple[StepAttempt, float] | None = None

    def start(self) -> None:
        """Begin to beat, in the background."""
        self._thread.start()

    def beat_now(self) -> None:
        """Report a change of the worker's state without waiting for the next beat."""
        self._wake.set()

    def stop(self) -> None:
        """Sign the worker off. If the database does not answer soon, its row is left to grow old."""
        self._must_end = True
        self._wake.set()
        self._thread.join(timeout=2)

    def is_alive(self) -> bool:
        """Whether the thread still goes round, whatever the database does."""
        return time.monotonic() - self._tried_at < _STUCK_SECONDS

    def is_ready(self) -> bool:
        """Whether the database has just taken a beat."""
        return time.monotonic() - self._succeeded_at < _SILENT_SECONDS

    def is_current(self) -> bool:
        """Whether other workers take this one for alive, so that a step which it claims is safe from them."""
        return time.monotonic() - self._succeeded_at < self._stalled_seconds * 0.6

    def _run(self) -> None:
        while not self._must_end:
            self._tried_at = time.monotonic()
            try:
                self._beat()
                self._recover_stalled_steps()
                self._end_runaway_step()
            except Exception as error:
                self._faults.note(error)
                if is_wrong_revision(error):
                    self._state.is_outdated = True
            interval = _BUSY_INTERVAL_SECONDS if self._state.attempts else _IDLE_INTERVAL_SECONDS
            self._wake.wait(min(interval, self._stalled_seconds / 5))
            self._wake.clear()
        self._sign_off()

    def _beat(self) -> None:
        state = self._state
        step_ids = state.step_ids
        try:
            with single_statements(self._engine) as session:
                workers.report_alive(session, state.id, step_ids, stopping=state.is_stopping)
        except Exception:
            self._unbroken_since = math.inf
            raise

        now = time.monotonic()
        self._unbroken_since = min(self._unbroken_since, now) if self.is_current() else now
        self._succeeded_at = now
        if step_ids:
            with single_statements(self._engine) as session:
                queue.cancel_losses(session, state.id, step_ids)

    def _recover_stalled_steps(self) -> None:
        # After a break, the database's or this machine's, the other workers need time to be heard again too.
        if time.monotonic() - self._unbroken_since < self._stalled_seconds / 2:
            return
        with single_statements(self._engine) as session:
            recovered = queue.recover_stalled(session, self._state.id, self._stalled_seconds)
            for job_id, is_loss in recovered:
                if is_loss:
                    logger.warning("The job lost its worker", extra={"fields": {"job_id": job_id}})
            if recovered:
                workers.wake_workers(session, len(recovered))

    def _end_runaway_step(self) -> None:
        """Most steps stop by themselves, at a pause. One that reaches none is ended with its process."""
        attempts = self._state.attempts
        if not attempts:
            return
        attempt = attempts[-1]
        if self._needless is not None and self._needless[0] is attempt:
            if attempt.stopwatch.seconds - self._needless[1] > _GRACE_SECONDS:
                self._restart_process()
        elif self._is_needless(attempt):
            self._needless = (attempt, attempt.stopwatch.seconds)

    def _is_needless(self, attempt: StepAttempt) -> bool:
        job = attempt.job
        if job is None or attempt.stopwatch.seconds < _GRACE_SECONDS:
            return False
        if attempt.is_past_time_limit:
            with transaction(self._engine) as session:
                if jobs.fail_job(session, job.id, time_limit().details()):
                    log_failure(job, time_limit())
            return True
        if attempt.allowance is not None:
            return False  # a restart would also lose the long step that this one is overtaking
        with single_statements(self._engine) as session:
            return jobs.live_job(session, job.id) is None

    def _restart_process(self) -> NoReturn:
        """A thread cannot be stopped, so the process replaces itself. Its id stays, and no supervisor is needed."""
        logger.warning("The worker abandons a job that is over, and starts afresh")
        self._sign_off()
        if self._state.is_stopping:
            os._exit(0)
        os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:]])

    def _sign_off(self) -> None:
        if self._state.is_outdated or not self.is_ready():
            return
        try:
            with single_statements(self._engine) as session:
                workers.sign_off(session, self._state.id)
        except Exception as error:
            self._faults.note(error)
