"""/v1/analyses"""

from contextlib import suppress
from typing import Annotated

import sqlalchemy as sa
from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from doseswitch import example
from doseswitch.analysis.plan import check_request
from doseswitch.analysis.request import AnalysisRequest
from doseswitch.api.bodies import json_body, read_json
from doseswitch.api.context import CurrentService, Service
from doseswitch.api.datasets import find_dataset
from doseswitch.api.problems import problem_responses
from doseswitch.api.schemas import Analysis, AnalysisPage, Id, ListParameters
from doseswitch.api.validation import validate
from doseswitch.api.waiting import WaitSeconds
from doseswitch.formulas.fields import Label
from doseswitch.jobs import queue
from doseswitch.store import jobs
from doseswitch.store.database import transaction
from doseswitch.store.models import LIVE, JobRecord, Status
from doseswitch.tables.profile import ColumnProfile, outline

router = APIRouter(prefix="/v1/analyses", tags=["analyses"], responses=problem_responses(422, 503))


class AnalysisFilters(ListParameters):
    status: Status | None = None
    """Only those in this state."""
    dataset: Label | None = None
    """Only those of this dataset, while it exists."""


@router.post(
    "",
    status_code=202,
    response_description="The job is stored, and has not ended.",
    responses={
        200: {"model": Analysis, "description": "The job ended within the wait."},
        **problem_responses(404, 413),
    },
    openapi_extra=json_body(AnalysisRequest, {"The bundled synthetic trials": example.request()}),
)
async def submit_analysis(request: Request, response: Response, wait: WaitSeconds, service: CurrentService) -> Analysis:
    """Queue an analysis. With `Prefer: wait=30` the answer usually holds the result."""
    analysis = validate(AnalysisRequest, await read_json(request))
    job = await run_in_threadpool(_submit, service.engine, analysis)
    if wait:
        # The job is stored. An error now would have the caller submit it again.
        with suppress(sa.exc.SQLAlchemyError):
            job = await _wait_for(service, job.id, wait)
    response.status_code = 202 if job.status in LIVE else 200
    response.headers["Location"] = f"{router.prefix}/{job.id}"
    return Analysis.model_validate(job)


@router.get("")
def list_analyses(filters: Annotated[AnalysisFilters, Query()], service: CurrentService) -> AnalysisPage:
    """List analyses, newest first, without their results."""
    given = filters.model_dump(exclude_none=True)
    if "dataset" in given:
        given["dataset_id"] = given.pop("dataset")
    with transaction(service.engine) as session:
        items, cursor = jobs.list_jobs(session, queue.ANALYSIS, **given)
        return AnalysisPage.model_validate({"items": items, "next_cursor": cursor})


@router.get("/{id}", responses=problem_responses(404))
async def get_analysis(id: Id, wait: WaitSeconds, service: CurrentService) -> Analysis:
    """An analysis job, with its result or error once it has ended."""
    return Analysis.model_validate(await _wait_for(service, id, wait))


@router.delete("/{id}", status_code=204, responses=problem_responses(404))
def delete_analysis(id: Id, service: CurrentService) -> None:
    """Delete an analysis and its result, whether or not it has ended."""
    with transaction(service.engine) as session:
        jobs.delete_job(session, queue.ANALYSIS, id)


def _submit(engine: sa.Engine, request: AnalysisRequest) -> JobRecord:
    with transaction(engine) as session:
        dataset = find_dataset(session, request.dataset, "/dataset")
        check_request(request, outline([ColumnProfile.model_validate(column) for column in dataset.columns]))
        return queue.submit_analysis(session, request)


async def _wait_for(service: Service, job_id: str, seconds: float) -> JobRecord:
    def load() -> JobRecord:
        with transaction(service.engine) as session:
            return jobs.get_job(session, queue.ANALYSIS, job_id)

    return await service.watcher.wait(job_id, seconds, lambda: run_in_threadpool(load))
