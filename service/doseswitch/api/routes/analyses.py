"""/v1/analyses"""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Response
from fastapi.responses import StreamingResponse

from doseswitch import example
from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.result.naming import has_patients_to_name, with_patients_named
from doseswitch.analysis.result.whole import AnalysisResult
from doseswitch.api import schemas
from doseswitch.api.auth.permissions import check_for_caller
from doseswitch.api.background.waiting import WaitSeconds
from doseswitch.api.bodies import json_body, read_json
from doseswitch.api.downloads import attachment
from doseswitch.api.routes.jobs import CurrentCall, JobRoutes
from doseswitch.api.routes.named_datasets import find_dataset, own_id
from doseswitch.api.routes.outputs import add_output_routes, content
from doseswitch.api.schemas import Analysis, AnalysisPage, Id, IdempotencyKey, JobFilters, job_fields
from doseswitch.api.views import ReadTable, View
from doseswitch.errors import refusal
from doseswitch.formulas.fields import Label
from doseswitch.reports.pages import analysis_page
from doseswitch.reports.plots.analysis import analysis_plots
from doseswitch.reports.tables.patients import patients_csv
from doseswitch.reports.text.statements import answer
from doseswitch.store import datasets, jobs
from doseswitch.store.audit import record_action
from doseswitch.store.database import transaction
from doseswitch.store.models import DatasetRecord
from doseswitch.store.patients import read_patients
from doseswitch.tables.stored import from_parquet
from doseswitch.validation import validate


def _result_fields(request: AnalysisRequest, result: AnalysisResult, read_table: ReadTable | None) -> dict[str, Any]:
    """The headline, and the result with its patients named if the dataset may be read."""
    table = read_table() if read_table and has_patients_to_name(result, request) else None
    if table is not None:
        result = with_patients_named(result, request, table)
    return {"headline": answer(request, result), "result": result}


router = APIRouter(prefix="/v1/analyses", tags=["analyses"])
_view = View(
    router.prefix, Analysis, schemas.AnalysisRequest, AnalysisResult, analysis_plots, analysis_page, _result_fields
)
routes = JobRoutes(router, "analysis", _view)
_BODY = json_body(schemas.AnalysisRequest, {"The bundled synthetic trials": example.request()})


class AnalysisFilters(JobFilters):
    dataset: Label | None = None
    """Only those of this dataset, while it exists."""


@router.post("", openapi_extra=_BODY, **routes.submission())
async def submit_analysis(call: CurrentCall, wait: WaitSeconds, key: IdempotencyKey = None) -> Response:
    """Queue an analysis. With `Prefer: wait=30` the answer usually holds the result."""

    def check(fields: object) -> tuple[AnalysisRequest, DatasetRecord]:
        request = validate(AnalysisRequest, fields)
        dataset = find_dataset(call.service, call.caller.project, request.dataset, "/dataset")
        check_for_caller(request, dataset, call.caller)
        return request, dataset

    return await routes.submit(call, await read_json(call.request), key, wait, check)


@router.get("")
def list_analyses(filters: Annotated[AnalysisFilters, Query()], call: CurrentCall) -> AnalysisPage:
    """List analyses, newest first, without their results."""
    given = filters.model_dump(exclude_none=True)
    if "dataset" in given:
        given["dataset_id"] = own_id(call.caller.project, given.pop("dataset"))
    with transaction(call.service.engine) as session:
        items, cursor = jobs.list_jobs(session, call.caller.project, "analysis", **given)
        shown = [job_fields(job, call.caller.scopes) for job in items]
        return AnalysisPage.model_validate({"items": shown, "next_cursor": cursor})


@router.get("/{id}/patients", response_class=Response, responses=content("text/csv"))
def download_patients(id: Id, call: CurrentCall) -> Response:
    """CSV with a line for each analysed patient, from which the first estimate and its error can be rebuilt."""
    job = call.load("analysis", id)
    request, _ = _view.succeeded(job)
    if job.dataset_id is None:
        raise refusal("not_found", "The per-patient output was deleted with its dataset.")
    with transaction(call.service.engine) as session:
        dataset = datasets.get_dataset(session, job.project, job.dataset_id)
        parquet = datasets.read_bytes(session, dataset.id, "parquet")
        figures = read_patients(session, id)
        record_action(session, call.caller, "read_patients", id)
    table = from_parquet(parquet)  # after the transaction, which may not stay idle for long
    headers = attachment(f"{job.name or job.id} patients.csv")
    return StreamingResponse(patients_csv(request, table, figures), media_type="text/csv", headers=headers)


routes.add_shared_routes()
add_output_routes(routes)
