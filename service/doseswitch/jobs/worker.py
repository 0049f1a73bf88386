"""One worker process. It runs one step at a time on one core; for more, run more."""

import asyncio
import itertools
import logging
import signal
import threading
import time
from contextlib import suppress
from functools import partial
from typing import Any

import procrastinate
import psycopg
import sqlalchemy as sa
from psycopg_pool import AsyncConnectionPool

from doseswitch.errors import SetupError
from doseswitch.jobs.probe import answer_probes
from doseswitch.jobs.queue import CHUNK_TASK, START_TASK
from doseswitch.jobs.running import Runner
from doseswitch.jobs.turns import TakingTurns
from doseswitch.jobs.watch import Watch
from doseswitch.settings import Settings
from doseswitch.stats.tuning import tune_process
from doseswitch.store.connections import SESSION_SETUP, STAY_OPEN, AsyncConnection, connection_string
from doseswitch.store.database import create_engine
from doseswitch.store.failures import NOT_MIGRATED, WrongEncodingError, explain
from doseswitch.store.room import Room
from doseswitch.store.schema import is_migrated

RECONNECT_SECONDS = 0.5
# A failure after so long is a new one.
_RETELL_SECONDS = 15
# Recovery is ours. The queue would drop a worker that is only draining, and orphan its entry.
_FORGOTTEN_AFTER_SECONDS = 86_400

logger = logging.getLogger(__name__)


def run_worker(settings: Settings) -> None:
    """Until SIGTERM or Ctrl-C, after which it finishes the step in hand."""
    engine = create_engine(settings.required_database_url(), pre_ping=False)
    runner = Runner(engine, Room(settings, engine))
    watch = Watch(runner, engine, settings)
    if settings.health_port:
        answer_probes(settings.host, settings.health_port, {"/healthz": watch.is_alive, "/readyz": watch.is_ready})
    _wait_for_database(engine)
    tune_process()
    asyncio.run(_work(runner, watch, settings))
    watch.sign_off()


def _wait_for_database(engine: sa.Engine) -> None:
    for attempt in itertools.count():
        try:
            if is_migrated(engine):
                return
            raise SetupError(NOT_MIGRATED)
        except sa.exc.OperationalError as error:
            if isinstance(error.orig, WrongEncodingError):
                raise SetupError(str(error.orig)) from None
            if attempt % 60 == 0:
                logger.warning("Waiting for the database at DOSESWITCH_DATABASE_URL: %s", error.orig)
            time.sleep(RECONNECT_SECONDS)


async def _work(runner: Runner, watch: Watch, settings: Settings) -> None:
    stop = asyncio.Event()

    def drain() -> None:
        watch.note_stopping()
        stop.set()

    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, drain)
    threading.Thread(target=watch.run, daemon=True).start()
    logger.info("Worker ready")
    conninfo, told = connection_string(settings.required_database_url()), ""
    while not stop.is_set():
        began = time.monotonic()
        try:
            async with await AsyncConnection.connect(conninfo, autocommit=True) as sentinel:
                await sentinel.execute(STAY_OPEN)
                await _work_while_connected(_build_queue(conninfo, runner), sentinel, stop, settings)
        except Exception as error:
            cause = explain(error)
            if str(cause) != told or time.monotonic() - began > _RETELL_SECONDS:
                logger.warning("The worker lost the database. %s", cause or "", exc_info=None if cause else error)
            told = str(cause)
        with suppress(TimeoutError):
            await asyncio.wait_for(stop.wait(), RECONNECT_SECONDS)


async def _work_while_connected(
    queue: procrastinate.App, sentinel: psycopg.AsyncConnection[object], stop: asyncio.Event, settings: Settings
) -> None:
    """After an outage the queue may have lost its listener, or an entry that it took. So it starts anew."""

    async def disconnection() -> None:
        async for _ in sentinel.notifies():
            pass

    async with queue.open_async():
        working = asyncio.create_task(
            queue.run_worker_async(
                fetch_job_polling_interval=settings.poll_seconds,
                update_heartbeat_interval=settings.stalled_seconds / 5,
                stalled_worker_timeout=_FORGOTTEN_AFTER_SECONDS,
                delete_jobs="always",  # the jobs table is the record
                install_signal_handlers=False,
            )
        )
        tasks = [working, asyncio.create_task(disconnection()), asyncio.create_task(stop.wait())]
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in tasks:
            task.cancel()  # the queue takes this as a request to drain
        for outcome in await asyncio.gather(*tasks, return_exceptions=True):
            if isinstance(outcome, Exception):
                raise outcome


def _unchecked_pool(**options: Any) -> AsyncConnectionPool[Any]:
    """The queue would try the connection before each query. If one is lost, the worker starts it anew anyway."""
    del options["check"]
    return AsyncConnectionPool(**options)


def _build_queue(conninfo: str, runner: Runner) -> procrastinate.App:
    async def without_flushing(connection: psycopg.AsyncConnection[object]) -> None:
        """If a crash undoes the taking or ending of an entry, its step only runs again."""
        await connection.execute(f"SET synchronous_commit = off; {SESSION_SETUP}; {STAY_OPEN}")
        await connection.commit()
        await connection.set_autocommit(True)  # each of the queue's calls is one statement

    connector = procrastinate.PsycopgConnector(
        conninfo=conninfo,
        min_size=1,
        max_size=3,
        timeout=2,
        configure=without_flushing,
        connection_class=AsyncConnection,
        pool_factory=_unchecked_pool,
    )
    queue = procrastinate.App(connector=connector)
    queue.job_manager = TakingTurns(connector)
    # A step raises only if it could not even store its failure, and the job must outlast that.
    retry = procrastinate.RetryStrategy(wait=2)
    task = partial(queue.task, retry=retry, pass_context=True)
    task(name=START_TASK)(lambda context, job_id: runner.start(job_id, context.job.id))
    task(name=CHUNK_TASK)(lambda context, job_id, number: runner.run_chunk(job_id, number, context.job.id))
    return queue
