"""/v1/analyses"""

from typing import Annotated

from fastapi import APIRouter, Query, Response
from sqlalchemy.orm import Session

from doseswitch import example
from doseswitch.analysis.plan import check_request
from doseswitch.analysis.request import AnalysisRequest
from doseswitch.api.bodies import json_body, read_json
from doseswitch.api.datasets import find_dataset, own_id
from doseswitch.api.jobs import CurrentCall, IdempotencyKey, JobRoutes
from doseswitch.api.schemas import Analysis, AnalysisPage, JobFilters
from doseswitch.api.validation import validate
from doseswitch.api.waiting import WaitSeconds
from doseswitch.formulas.fields import Label
from doseswitch.store import jobs
from doseswitch.store.database import transaction
from doseswitch.tables.profile import ColumnProfile, outline

router = APIRouter(prefix="/v1/analyses", tags=["analyses"])
routes = JobRoutes(router, "analysis", Analysis)
_BODY = json_body(AnalysisRequest, {"The bundled synthetic trials": example.request()})


class AnalysisFilters(JobFilters):
    dataset: Label | None = None
    """Only those of this dataset, while it exists."""


@router.post("", openapi_extra=_BODY, **routes.submission())
async def submit_analysis(call: CurrentCall, wait: WaitSeconds, key: IdempotencyKey = None) -> Response:
    """Queue an analysis. With `Prefer: wait=30` the answer usually holds the result."""
    body = await read_json(call.request)

    def check(session: Session) -> tuple[AnalysisRequest, str]:
        request = validate(AnalysisRequest, body)
        dataset = find_dataset(session, call.caller.project, request.dataset, "/dataset")
        check_request(request, outline([ColumnProfile.model_validate(c) for c in dataset.columns]), dataset.rows)
        return request, dataset.id

    return await routes.submit(call, body, key, wait, check)


@router.get("")
def list_analyses(filters: Annotated[AnalysisFilters, Query()], call: CurrentCall) -> AnalysisPage:
    """List analyses, newest first, without their results."""
    given = filters.model_dump(exclude_none=True)
    if "dataset" in given:
        given["dataset_id"] = own_id(call.caller.project, given.pop("dataset"))
    with transaction(call.service.engine) as session:
        items, cursor = jobs.list_jobs(session, call.caller.project, "analysis", **given)
        return AnalysisPage.model_validate({"items": items, "next_cursor": cursor})


routes.add_shared_routes()
