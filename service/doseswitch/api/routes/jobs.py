"""What analyses and simulations share: submitting, waiting, following, cancelling and deleting."""

import time
import uuid
from collections.abc import AsyncIterator, Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Annotated, Any

import sqlalchemy as sa
from fastapi import APIRouter, Depends, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.sse import EventSourceResponse, ServerSentEvent

from doseswitch.api.auth.access import CurrentCaller, check_again
from doseswitch.api.background.waiting import RECHECK_SECONDS, WaitSeconds
from doseswitch.api.context import CurrentService, Service
from doseswitch.api.problems import problem_responses
from doseswitch.api.routes.submitting import Check, store_job
from doseswitch.api.schemas import Id
from doseswitch.api.views import View
from doseswitch.columns.table import Table
from doseswitch.errors import RefusalError
from doseswitch.store import jobs
from doseswitch.store.audit import Caller, record_action
from doseswitch.store.database import single_statements, transaction
from doseswitch.store.datasets import read_bytes
from doseswitch.store.models import LIVE, JobRecord, Kind
from doseswitch.tables.stored import from_parquet

# A request this young has only just shown its key.
TRUST_SECONDS = 0.2


@dataclass(frozen=True)
class JobCall:
    """One request about jobs."""

    request: Request
    service: Service
    caller: Caller
    began: float = field(default_factory=time.monotonic)

    @property
    def root_path(self) -> str:
        """The prefix that a proxy strips."""
        return self.service.settings.root_path

    def until_expiry(self, seconds: float) -> float:
        """A wait of so long, cut short if the key or token expires first."""
        return min(seconds, max(self.caller.valid_until - time.monotonic(), TRUST_SECONDS))

    def load(self, kind: Kind, job_id: str) -> JobRecord:
        """Read one of the caller's jobs."""
        with single_statements(self.service.engine) as session:
            job = jobs.get_job(session, self.caller.project, kind, job_id)
        self.request.state.log_fields["job_id"] = job.id
        return job

    def read_table(self, job: JobRecord) -> Table | None:
        """The job's dataset. None if it is gone or cannot be read now, since the job itself must still be answered."""
        if job.dataset_id is None:
            return None
        try:
            with single_statements(self.service.engine) as session:
                parquet = read_bytes(session, job.dataset_id, "parquet")
        except sa.exc.SQLAlchemyError:
            return None
        return from_parquet(parquet) if parquet else None

    async def reload(self, job: JobRecord) -> JobRecord:
        """Read the job again after a wait, during which the key may have been revoked, or have expired."""

        def load() -> JobRecord:
            if time.monotonic() - self.began > TRUST_SECONDS:
                check_again(self.request, self.service, self.caller)
            return self.load(job.kind, job.id)

        return await run_in_threadpool(load)

    async def wait(self, job_id: str, seconds: float, first: Callable[[], JobRecord]) -> JobRecord:
        """The job as it stands when it ends or the time is up."""
        deadline = time.monotonic() + seconds
        watcher = self.service.watcher
        with watcher.watching(job_id) as next_change:
            job = await run_in_threadpool(first)
            while job.status in LIVE and not watcher.closing and time.monotonic() < deadline:
                await next_change(self.until_expiry(deadline - time.monotonic()))
                # An error now would have the caller of a POST submit again a job that is stored.
                with suppress(sa.exc.SQLAlchemyError):
                    job = await self.reload(job)
        return job


async def _call(request: Request, service: CurrentService, caller: CurrentCaller) -> JobCall:
    return JobCall(request, service, caller)


CurrentCall = Annotated[JobCall, Depends(_call)]


@dataclass(frozen=True)
class JobRoutes:
    """The routes of one kind of job."""

    router: APIRouter
    kind: Kind
    view: View[Any, Any]

    def submission(self) -> dict[str, Any]:
        """The options of the route that submits."""
        ended = {"model": self.view.model, "description": "The job has ended, in whatever state."}
        return {
            "status_code": 202,
            "response_model": self.view.model,
            "response_description": "The job is stored, and has not ended.",
            "responses": {200: ended, **problem_responses(404, 409, 413, 429)},
        }

    async def submit(
        self,
        call: JobCall,
        body: object,
        key: str | None,
        seconds: float,
        check: Check,
    ) -> Response:
        """Store a job, and answer when it has ended or `seconds` have passed."""
        job_id = str(uuid.uuid4())
        store = partial(store_job, call.service, call.caller.project, self.kind, job_id, body, key, check)
        job = await call.wait(job_id, seconds if key is None else 0, store)
        if key is not None and seconds:  # its id may be that of an earlier job
            stored = job
            with suppress(sa.exc.SQLAlchemyError):
                job = await call.wait(stored.id, seconds, lambda: call.load(self.kind, stored.id))
        call.request.state.log_fields["job_id"] = job.id
        location = f"{call.root_path}{self.router.prefix}/{job.id}"
        return await self.answer(call, job, 202 if job.status in LIVE else 200, {"Location": location})

    async def answer(
        self, call: JobCall, job: JobRecord, status: int = 200, headers: dict[str, str] | None = None
    ) -> Response:
        """The job as a response, with as much as the caller may see."""
        return Response(await self._as_json(call, job), status, headers, "application/json")

    async def _as_json(self, call: JobCall, job: JobRecord) -> str:
        show = partial(self.view.as_json, job, call.root_path, call.caller.scopes, partial(call.read_table, job))
        # Only a warning can need the dataset, and reading that must not hold up other requests.
        may_read = job.result is not None and job.result.get("warnings")
        return await run_in_threadpool(show) if may_read else show()

    def add_shared_routes(self) -> None:
        """Add the routes that read, cancel, delete and follow a job."""
        kind = self.kind
        missing = problem_responses(404)

        @self.router.get("/{id}", name=f"get_{kind}", response_model=self.view.model, responses=missing)
        async def get(id: Id, wait: WaitSeconds, call: CurrentCall) -> Response:
            """The job, with its result or error once it has ended."""
            return await self.answer(call, await call.wait(id, wait, lambda: call.load(kind, id)))

        @self.router.post("/{id}/cancel", name=f"cancel_{kind}", response_model=self.view.model, responses=missing)
        async def cancel(id: Id, call: CurrentCall) -> Response:
            """Stop the job. One that has ended stays as it is: look at `status`."""

            def stop() -> JobRecord:
                with transaction(call.service.engine) as session:
                    jobs.cancel_job(session, jobs.get_job(session, call.caller.project, kind, id).id)
                return call.load(kind, id)

            return await self.answer(call, await run_in_threadpool(stop))

        @self.router.delete("/{id}", name=f"delete_{kind}", status_code=204, responses=missing)
        def delete(id: Id, call: CurrentCall) -> None:
            """Delete the job and its result, whether or not it has ended."""
            call.service.room.for_deleting()
            with transaction(call.service.engine) as session:
                jobs.delete_job(session, jobs.get_job(session, call.caller.project, kind, id))
                record_action(session, call.caller, "delete_job", id)

        def existing(id: Id, call: CurrentCall) -> JobRecord:
            return call.load(kind, id)

        @self.router.get("/{id}/events", name=f"follow_{kind}", response_class=EventSourceResponse, responses=missing)
        async def follow(
            job: Annotated[JobRecord, Depends(existing)], call: CurrentCall
        ) -> AsyncIterator[ServerSentEvent]:
            """Server-sent events: `progress` with id, status and progress, then `end` with the whole job."""
            try:
                async for event in self._events(job, call):
                    yield event
            except RefusalError as refused:  # the job was deleted, or the key is no longer valid
                yield ServerSentEvent(event="problem", raw_data=refused.details().model_dump_json())

    async def _events(self, job: JobRecord, call: JobCall) -> AsyncIterator[ServerSentEvent]:
        told = None
        with call.service.watcher.watching(job.id, progress=True) as next_change:
            while not (call.service.watcher.closing or call.request.scope.get("headers_only")):
                with suppress(sa.exc.SQLAlchemyError):
                    job = await call.reload(job)
                if job.status not in LIVE:
                    yield ServerSentEvent(event="end", raw_data=await self._as_json(call, job))
                    return
                state = {"id": job.id, "status": job.status, "progress": job.progress}
                if state != told:
                    told = state
                    yield ServerSentEvent(event="progress", data=state)
                await next_change(call.until_expiry(RECHECK_SECONDS))
