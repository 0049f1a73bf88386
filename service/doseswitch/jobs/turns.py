"""Projects take turns, so that one with many jobs, or long ones, cannot starve the rest."""

import time
from collections.abc import Iterable, Sequence

from procrastinate.connector import BaseConnector
from procrastinate.jobs import Job
from procrastinate.manager import JobManager

TURN_SECONDS = 0.25
# Each project has a queue.
WAITING_QUEUES = """
    SELECT DISTINCT queue_name FROM procrastinate_jobs
    WHERE status = 'todo' AND (scheduled_at IS NULL OR scheduled_at <= now())
"""


class Turns:
    """A step uses up a turn, and a long one as many as it lasts. Nobody saves turns up by staying away."""

    def __init__(self) -> None:
        self._ahead: dict[str, int] = {}
        self._last = ""

    def charge(self, queue: str, seconds: float) -> None:
        self._ahead[queue], self._last = self._ahead.get(queue, 0) + max(1, int(seconds / TURN_SECONDS)), queue

    def order(self, waiting: Sequence[str]) -> list[str]:
        least = min((self._ahead.get(queue, 0) for queue in waiting), default=0)
        self._ahead = {queue: turns - least for queue, turns in self._ahead.items() if waiting and turns > least}
        return sorted(waiting, key=lambda queue: (self._ahead.get(queue, 0), queue <= self._last, queue))


class TakingTurns(JobManager):
    """Each worker keeps its own count, which needs no lock. It asks for a step only once the last has ended."""

    def __init__(self, connector: BaseConnector) -> None:
        super().__init__(connector)
        self._turns = Turns()
        self._step: tuple[str, float] | None = None
        self._is_idle = False

    async def fetch_job(self, queues: Iterable[str] | None, worker_id: int) -> Job | None:
        if self._step:
            (queue, began), self._step = self._step, None
            self._turns.charge(queue, time.monotonic() - began)
        elif self._is_idle:  # so nobody is owed a turn
            return await self._fetch(None, worker_id)
        waiting = [row["queue_name"] for row in await self.connector.execute_query_all_async(WAITING_QUEUES)]
        for queue in self._turns.order(waiting):
            if job := await self._fetch([queue], worker_id):
                return job
        self._is_idle = not waiting
        return None

    async def _fetch(self, queues: list[str] | None, worker_id: int) -> Job | None:
        if job := await super().fetch_job(queues, worker_id):
            self._step, self._is_idle = (job.queue, time.monotonic()), False
        return job
