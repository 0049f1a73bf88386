"""Projects take turns, a step each, so that one with many jobs cannot starve the rest."""

from collections.abc import Iterable

from procrastinate.connector import BaseConnector
from procrastinate.jobs import Job
from procrastinate.manager import JobManager

# Each project has a queue. Those that follow the one just served come first.
_WAITING = """
    SELECT queue_name FROM procrastinate_jobs WHERE status = 'todo' AND (scheduled_at IS NULL OR scheduled_at <= now())
    GROUP BY queue_name ORDER BY queue_name <= %(served)s, queue_name
"""


class TakingTurns(JobManager):
    """Each worker goes round by itself, which needs no lock."""

    def __init__(self, connector: BaseConnector) -> None:
        super().__init__(connector)
        self._served = ""

    async def fetch_job(self, queues: Iterable[str] | None, worker_id: int) -> Job | None:
        for row in await self.connector.execute_query_all_async(_WAITING, served=self._served):
            if job := await super().fetch_job([row["queue_name"]], worker_id):
                self._served = job.queue
                return job
        return None
