"""`Prefer: wait`. One connection listens and one query looks for all the waiting callers, who do neither."""

import asyncio
import contextlib
import json
import re
from collections.abc import Awaitable, Callable, Iterator
from dataclasses import dataclass, field
from typing import Annotated, Any, NoReturn

import psycopg
import sqlalchemy as sa
from fastapi import Depends, Header, Request

from doseswitch.api.metrics import JOB_SECONDS, JOBS
from doseswitch.store.connections import Connection, Connector
from doseswitch.store.jobs import JOB_CHANNEL
from doseswitch.store.models import LIVE, JobRecord, KeyRecord, Status
from doseswitch.store.session_settings import API

MAX_WAIT_SECONDS = 300
# How soon a lost notification is made good, and a revoked key noticed.
SWEEP_SECONDS = 1.0
# How long a stream of events goes without a look of its own.
RECHECK_SECONDS = 30.0

_LIVE_JOBS = sa.select(JobRecord.id, JobRecord.status, JobRecord.progress).where(
    JobRecord.id == sa.any_(sa.bindparam("ids", type_=sa.ARRAY(sa.Text))), JobRecord.status.in_(LIVE)
)
_KEY_COUNTS = sa.select(sa.func.count(), sa.func.count(KeyRecord.revoked_at))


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


@dataclass(frozen=True)
class _Snapshot:
    """What the database says of all that callers wait for."""

    live: dict[str, tuple[Status, float]] = field(default_factory=dict)
    """The status and progress of each job that has not ended."""
    keys: tuple[int, ...] | None = None
    """How many were made, and how many revoked."""


def _look(engine: sa.Engine, ids: list[str]) -> _Snapshot:
    with engine.connect() as connection:
        live = {id: (status, progress) for id, status, progress in connection.execute(_LIVE_JOBS, {"ids": ids})}
        return _Snapshot(live, tuple(connection.execute(_KEY_COUNTS).one()))


async def _wait_until_readable(connection: Connection) -> None:
    loop = asyncio.get_running_loop()
    readable = asyncio.Event()
    descriptor = connection.fileno()
    loop.add_reader(descriptor, readable.set)
    try:
        await readable.wait()
    finally:
        loop.remove_reader(descriptor)


class JobWatcher:
    """Wakes the callers who wait for a job, when it changes."""

    def __init__(self) -> None:
        # For each job, its watchers' events, and whether each wants to hear of progress too.
        self._waiting: dict[str, dict[asyncio.Event, bool]] = {}
        self.closing = False
        self.any_ended = asyncio.Event()

    async def listen(self, url: str) -> NoReturn:
        """Hear of every job's changes, on a connection that is opened again whenever it is lost."""
        connector = Connector(url, API)
        while True:
            with contextlib.suppress(psycopg.Error):
                connection = await asyncio.to_thread(connector.connect)
                with contextlib.closing(connection):
                    await asyncio.to_thread(connection.execute, f"LISTEN {JOB_CHANNEL}")
                    self._wake_all()
                    while True:
                        for notification in connection.notifies(timeout=0):
                            self._hear(json.loads(notification.payload))
                        await _wait_until_readable(connection)
            await asyncio.sleep(0.5)

    async def sweep(self, engine: sa.Engine) -> NoReturn:
        """Wake those whom no notification has. It shares nothing with `listen`, whose connection may be deaf."""
        last = earlier = _Snapshot()
        while True:
            await asyncio.sleep(SWEEP_SECONDS)
            ids = list(self._waiting)
            if not ids:
                continue
            try:
                now = await asyncio.to_thread(_look, engine, ids)
            except sa.exc.SQLAlchemyError:
                last = _Snapshot()  # the callers' own looks may have failed too
                continue
            # Twice for each change, since a caller who has only just shown its key is not asked for it again.
            if not now.keys == last.keys == earlier.keys:
                self._wake_all()
            for id in ids:
                if id not in now.live or now.live[id] != last.live.get(id):
                    self._wake(id, has_ended=id not in now.live)
            earlier = last
            last = now

    @contextlib.contextmanager
    def watching(self, job_id: str, *, progress: bool = False) -> Iterator[Callable[[float], Awaitable[None]]]:
        """Gives a wait for the next change, up to some seconds. Enter before the first look, and none is missed."""
        changed = asyncio.Event()
        self._waiting.setdefault(job_id, {})[changed] = progress

        async def next_change(seconds: float) -> None:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(0 if self.closing else seconds):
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
            self.any_ended.set()
        self._wake(change["id"], has_ended="status" in change)

    def _wake(self, job_id: str, *, has_ended: bool) -> None:
        for changed, progress in self._waiting.get(job_id, {}).items():
            if progress or has_ended:
                changed.set()

    def _wake_all(self) -> None:
        for watchers in self._waiting.values():
            for changed in watchers:
                changed.set()
