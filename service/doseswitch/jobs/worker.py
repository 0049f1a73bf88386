"""One worker process. It runs one step at a time on one core; for more, run more."""

import asyncio
import itertools
import logging
import signal
import threading
import time
from contextlib import suppress

import procrastinate
import psycopg
import sqlalchemy as sa

from doseswitch.errors import SetupError
from doseswitch.jobs.queue import CHUNK_TASK, START_TASK
from doseswitch.jobs.running import Runner
from doseswitch.jobs.watch import watch
from doseswitch.settings import Settings
from doseswitch.stats.tuning import tune_process
from doseswitch.store.database import connection_string, create_engine, is_passing
from doseswitch.store.schema import is_migrated

RECONNECT_SECONDS = 0.5

logger = logging.getLogger(__name__)


def run_worker(settings: Settings) -> None:
    """Until SIGTERM or Ctrl-C, after which it finishes the step in hand."""
    engine = create_engine(settings.required_database_url(), pre_ping=False)
    _wait_for_database(engine)
    tune_process()
    asyncio.run(_work(Runner(engine), engine, settings))


def _wait_for_database(engine: sa.Engine) -> None:
    for attempt in itertools.count():
        try:
            if is_migrated(engine):
                return
            raise SetupError("The database is not at this release's revision. Run `doseswitch migrate`.")
        except sa.exc.OperationalError as error:
            if attempt % 60 == 0:
                logger.warning("Waiting for the database at DOSESWITCH_DATABASE_URL: %s", error.orig)
            time.sleep(RECONNECT_SECONDS)


async def _work(runner: Runner, engine: sa.Engine, settings: Settings) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    threading.Thread(target=watch, args=[runner, engine, settings, stop.is_set], daemon=True).start()
    logger.info("Worker ready")
    conninfo, connected = connection_string(settings.required_database_url()), True
    while not stop.is_set():
        try:
            async with await psycopg.AsyncConnection.connect(conninfo, autocommit=True) as sentinel:
                connected = True
                await _work_while_connected(_build_queue(conninfo, runner), sentinel, stop, settings)
        except Exception as error:
            if connected:
                logger.warning("The worker lost the database", exc_info=None if is_passing(error) else error)
            connected = False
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
                stalled_worker_timeout=settings.stalled_seconds,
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


def _build_queue(conninfo: str, runner: Runner) -> procrastinate.App:
    async def without_flushing(connection: psycopg.AsyncConnection[object]) -> None:
        """If a crash undoes the taking or ending of an entry, its step only runs again."""
        await connection.execute("SET synchronous_commit = off")
        await connection.commit()

    connector = procrastinate.PsycopgConnector(
        conninfo=conninfo, min_size=1, max_size=3, timeout=2, configure=without_flushing
    )
    queue = procrastinate.App(connector=connector)
    # A step raises only if it could not even store its failure, and the job must outlast that.
    retry = procrastinate.RetryStrategy(wait=2)
    queue.task(name=START_TASK, retry=retry)(lambda job_id: runner.start(job_id))
    queue.task(name=CHUNK_TASK, retry=retry)(lambda job_id, number: runner.run_chunk(job_id, number))
    return queue
