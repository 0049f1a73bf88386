"""A thread that watches over a worker, while the worker's own thread computes."""

import logging
import os
import sys
import time
from collections.abc import Callable
from typing import NoReturn

import sqlalchemy as sa

from doseswitch.jobs.recovery import recover_stalled
from doseswitch.jobs.running import Runner, time_limit
from doseswitch.settings import Settings
from doseswitch.store import jobs
from doseswitch.store.database import transaction

LOOK_SECONDS = 0.5
IDLE_SECONDS = 5

logger = logging.getLogger(__name__)


def watch(runner: Runner, engine: sa.Engine, settings: Settings, stopping: Callable[[], bool]) -> NoReturn:
    connected_since = time.monotonic()
    while True:
        time.sleep(LOOK_SECONDS)
        if runner.task is None and time.monotonic() - runner.busy_at > IDLE_SECONDS:
            runner.close_all()
        try:
            if _must_abandon(runner, engine, settings):
                _start_afresh(stopping())
            # After an outage every heartbeat is old, so the living get time to show themselves.
            if time.monotonic() - connected_since > settings.stalled_seconds / 2:
                with transaction(engine) as session:
                    recover_stalled(session, settings.stalled_seconds)
            else:
                engine.connect().close()
        except Exception:  # the database is away, which the worker logs
            connected_since = time.monotonic()


def _must_abandon(runner: Runner, engine: sa.Engine, settings: Settings) -> bool:
    """Whether a long step is still computing for a job that is over. A short one ends by itself."""
    task = runner.task
    if task is None or task.seconds < 2 * LOOK_SECONDS:
        return False
    with transaction(engine) as session:
        if jobs.live_job(session, task.job.id) and task.job.seconds_spent + task.seconds <= settings.max_job_seconds:
            return False
    runner.fail(task.job, time_limit())
    time.sleep(LOOK_SECONDS / 2)  # the step may be the very one that has just ended the job
    return runner.task is task


def _start_afresh(stopping: bool) -> NoReturn:
    """A thread cannot be stopped, so the process replaces itself. Its id stays, and no supervisor is needed."""
    logger.warning("The worker abandons a job that is over, and starts afresh")
    if stopping:
        os._exit(0)
    os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:]])
