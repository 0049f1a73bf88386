"""One worker process. It runs one job at a time on one core; for more, run more."""

import logging

import procrastinate
import sqlalchemy as sa

from doseswitch.errors import SetupError
from doseswitch.jobs.analysis import run_analysis_job
from doseswitch.jobs.queue import ANALYSIS_TASK
from doseswitch.jobs.recovery import HEARTBEAT_SECONDS, STALLED_SECONDS, recover_stalled_jobs
from doseswitch.stats.tuning import tune_process
from doseswitch.store.database import connection_string, create_engine
from doseswitch.store.schema import is_migrated

logger = logging.getLogger(__name__)


def run_worker(url: str, poll_seconds: float) -> None:
    engine = create_engine(url)
    try:
        if not is_migrated(engine):
            raise SetupError("The database is not at this release's revision. Run `doseswitch migrate`.")
    except sa.exc.OperationalError as error:
        raise SetupError(f"Cannot reach the database at DOSESWITCH_DATABASE_URL: {error.orig}") from None

    logger.info("Worker ready")
    tune_process()
    _build_queue(url, engine).run_worker(
        fetch_job_polling_interval=poll_seconds,
        update_heartbeat_interval=HEARTBEAT_SECONDS,
        stalled_worker_timeout=STALLED_SECONDS,
        delete_jobs="always",  # the jobs table is the record
    )


def _build_queue(url: str, engine: sa.Engine) -> procrastinate.App:
    connector = procrastinate.PsycopgConnector(conninfo=connection_string(url), min_size=1, max_size=3, timeout=5)
    queue = procrastinate.App(connector=connector)

    # Only trouble with the database gets this far, and the job must outlast it.
    @queue.task(name=ANALYSIS_TASK, retry=procrastinate.RetryStrategy(wait=2))
    def analysis(job_id: str) -> None:
        run_analysis_job(engine, job_id)

    @queue.periodic(cron="* * * * * */5")
    @queue.task(name="doseswitch.recover", queueing_lock="doseswitch.recover", priority=100)
    async def recover(timestamp: int) -> None:
        await recover_stalled_jobs(queue, engine)

    return queue
