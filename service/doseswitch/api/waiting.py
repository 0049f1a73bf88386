"""`Prefer: wait`. One connection listens for all the waiting callers, who hold none of their own."""

import asyncio
import contextlib
import re
import time
from collections.abc import Awaitable, Callable
from typing import Annotated, NoReturn

import psycopg
from fastapi import Depends, Header, Request

from doseswitch.store.jobs import JOB_CHANNEL
from doseswitch.store.models import LIVE, JobRecord

MAX_WAIT_SECONDS = 300
# In case a notification is lost.
RECHECK_SECONDS = 2.0


async def _wait_seconds(
    request: Request,
    _prefer: Annotated[
        str | None,
        Header(
            alias="Prefer",
            description=f"`wait=30` holds the answer until the job ends, up to 30 s ({MAX_WAIT_SECONDS} at most).",
            openapi_examples={"wait": {"summary": "Wait for the result", "value": "wait=30"}},
        ),
    ] = None,
) -> float:
    # RFC 7240: a preference that is not understood is ignored.
    preferences = ",".join(request.headers.getlist("prefer"))
    found = re.search(r'(?:^|,)\s*wait\s*=\s*"?([0-9]+(?:\.[0-9]+)?)', preferences, re.IGNORECASE)
    return min(float(found[1]), MAX_WAIT_SECONDS) if found else 0


WaitSeconds = Annotated[float, Depends(_wait_seconds)]


class JobWatcher:
    def __init__(self) -> None:
        self._waiting: dict[str, set[asyncio.Event]] = {}
        self._closing = False

    async def listen(self, conninfo: str) -> NoReturn:
        while True:
            with contextlib.suppress(psycopg.OperationalError):
                async with await psycopg.AsyncConnection.connect(conninfo, autocommit=True) as connection:
                    await connection.execute(f"LISTEN {JOB_CHANNEL}")
                    self._wake(*self._waiting)
                    async for notification in connection.notifies():
                        self._wake(notification.payload)
            await asyncio.sleep(1)

    async def wait(self, job_id: str, seconds: float, load: Callable[[], Awaitable[JobRecord]]) -> JobRecord:
        """The job as it stands when it ends or the time is up."""
        deadline, changed = time.monotonic() + seconds, asyncio.Event()
        # Registered before the first look, so that an ending between the two is not missed.
        self._waiting.setdefault(job_id, set()).add(changed)
        try:
            while True:
                changed.clear()
                job, left = await load(), deadline - time.monotonic()
                if job.status not in LIVE or left <= 0 or self._closing:
                    return job
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(changed.wait(), min(left, RECHECK_SECONDS))
        finally:
            self._waiting[job_id].remove(changed)
            if not self._waiting[job_id]:
                del self._waiting[job_id]

    def release_all(self) -> None:
        """Answer everyone now, as the server is about to stop."""
        self._closing = True
        self._wake(*self._waiting)

    def _wake(self, *job_ids: str) -> None:
        for job_id in job_ids:
            for changed in self._waiting.get(job_id, ()):
                changed.set()
