"""`Prefer: wait`. One connection listens for all the waiting callers, who hold none of their own."""

import asyncio
import contextlib
import json
import re
from collections.abc import Awaitable, Callable, Iterator
from typing import Annotated, Any, NoReturn

import psycopg
from fastapi import Depends, Header, Request

from doseswitch.api.metrics import JOB_SECONDS, JOBS
from doseswitch.store.connections import STAY_OPEN, AsyncConnection
from doseswitch.store.jobs import JOB_CHANNEL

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
        # For each job, its watchers' events, and whether each wants to hear of progress too.
        self._waiting: dict[str, dict[asyncio.Event, bool]] = {}
        self.closing = False

    async def listen(self, conninfo: str) -> NoReturn:
        while True:
            with contextlib.suppress(psycopg.Error):
                async with await AsyncConnection.connect(conninfo, autocommit=True) as connection:
                    await connection.execute(f"{STAY_OPEN}; LISTEN {JOB_CHANNEL}")
                    self._wake_all()
                    async for notification in connection.notifies():
                        self._hear(json.loads(notification.payload))
            await asyncio.sleep(0.5)

    @contextlib.contextmanager
    def watching(self, job_id: str, *, progress: bool = False) -> Iterator[Callable[[float], Awaitable[None]]]:
        """Gives a wait for the next change, up to some seconds. Enter before the first look, and none is missed."""
        changed = asyncio.Event()
        self._waiting.setdefault(job_id, {})[changed] = progress

        async def next_change(seconds: float) -> None:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(0 if self.closing else min(seconds, RECHECK_SECONDS)):
                    await changed.wait()
            changed.clear()

        try:
            yield next_change
        finally:
            del self._waiting[job_id][changed]
            if not self._waiting[job_id]:
                del self._waiting[job_id]

    def release_all(self) -> None:
        """Answer everyone now, as the server is about to stop."""
        self.closing = True
        self._wake_all()

    def _hear(self, change: dict[str, Any]) -> None:
        if "kind" in change:
            JOBS.labels(change["kind"], change["status"]).inc()
            JOB_SECONDS.labels(change["kind"]).observe(change["seconds"])
        for changed, progress in self._waiting.get(change["id"], {}).items():
            if progress or "status" in change:
                changed.set()

    def _wake_all(self) -> None:
        for watchers in self._waiting.values():
            for changed in watchers:
                changed.set()
