"""A step's reads and writes, which outlast the database's absence."""

import logging
import math
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import TypeVar

import sqlalchemy as sa
from sqlalchemy.orm import Session

from doseswitch.jobs.state import WorkerState
from doseswitch.store.database import single_statements, transaction
from doseswitch.store.failures import explain, is_lock_timeout, is_passing, is_read_only, is_timeout, is_wrong_revision
from doseswitch.work.checkpoints import StoppedError

RETRY_SECONDS = 0.5
# A limit that the server sets on a statement or a transaction will strike again.
_TIMEOUT_ATTEMPTS = 3
# For how long a worker that was asked to stop waits for the database. `serve` gives it 8 seconds in all.
_STOPPING_SECONDS = 3.0
_REPEAT_WARNING_SECONDS = 15.0

Answer = TypeVar("Answer")
logger = logging.getLogger(__name__)


class CannotStoreError(StoppedError):
    """The step must go back on the queue. Its job is not at fault."""


class FaultLog:
    """Logs a database fault when it begins or changes, and not at every attempt."""

    def __init__(self) -> None:
        self._last_cause = ""
        self._last_seen_at = -math.inf

    def note(self, error: Exception) -> None:
        """Log the error, unless it only repeats the last."""
        cause = explain(error)
        is_repeat = str(cause) == self._last_cause and time.monotonic() - self._last_seen_at < _REPEAT_WARNING_SECONDS
        self._last_cause = str(cause)
        self._last_seen_at = time.monotonic()
        if is_repeat:
            return
        if cause is None:
            logger.error("The worker met a fault", exc_info=error)
        elif is_lock_timeout(error):
            logger.warning("The worker gave up waiting for a lock that another connection holds, and tries again")
        else:
            logger.warning("The worker lost the database. %s", cause)


class Storage:
    """The main thread's way to the database. What is run through it may run twice, so every write is idempotent."""

    def __init__(self, engine: sa.Engine, state: WorkerState, faults: FaultLog) -> None:
        self._engine = engine
        self._state = state
        self._faults = faults

    def in_statements(self, work: Callable[[Session], Answer]) -> Answer:
        """Run `work`, whose statements each commit by themselves, until it succeeds."""
        return self._with_retries(single_statements, work)

    def in_transaction(self, work: Callable[[Session], Answer]) -> Answer:
        """Run `work` in one transaction, until it succeeds."""
        return self._with_retries(transaction, work)

    def try_once(self, work: Callable[[Session], Answer]) -> Answer | None:
        """Run single statements whose failure does no harm. A failure is logged, and gives None."""
        try:
            with single_statements(self._engine) as session:
                return work(session)
        except Exception as error:
            self._faults.note(error)
            return None

    def _with_retries(
        self, open_session: Callable[[sa.Engine], AbstractContextManager[Session]], work: Callable[[Session], Answer]
    ) -> Answer:
        began = time.monotonic()
        timeouts = 0
        while not self._state.is_outdated:
            try:
                with open_session(self._engine) as session:
                    return work(session)
            except Exception as error:
                if is_timeout(error) and not is_lock_timeout(error):
                    timeouts += 1
                if timeouts == _TIMEOUT_ATTEMPTS or not _may_pass(error):
                    raise
                self._faults.note(error)
                if self._should_give_up(error, waited=time.monotonic() - began):
                    break
            time.sleep(RETRY_SECONDS)
        raise CannotStoreError

    def _should_give_up(self, error: Exception, waited: float) -> bool:
        if is_wrong_revision(error):
            return True
        if self._state.is_stopping and waited > _STOPPING_SECONDS:
            return True
        # Other jobs can run meanwhile, so wait for a lock only as long as it would take to do the step again.
        computed = self._state.attempts[-1].stopwatch.seconds - waited
        return is_lock_timeout(error) and waited > computed


def _may_pass(error: Exception) -> bool:
    return is_passing(error) or is_timeout(error) or is_read_only(error) or is_wrong_revision(error)
