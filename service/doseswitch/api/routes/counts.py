"""/v1/analyses/counts"""

from fastapi import APIRouter, Request
from fastapi.concurrency import run_in_threadpool

from doseswitch import example
from doseswitch.analysis.counting import CountsBeforeRunning, CountsRequest, count_before_running
from doseswitch.api.auth.access import CurrentCaller
from doseswitch.api.auth.permissions import check_arms_are_large, check_for_caller
from doseswitch.api.bodies import json_body, read_json, while_caller_waits
from doseswitch.api.context import CurrentService
from doseswitch.api.problems import problem_responses
from doseswitch.api.routes.named_datasets import find_dataset
from doseswitch.store import datasets
from doseswitch.store.database import transaction
from doseswitch.tables.stored import from_parquet
from doseswitch.validation import validate

router = APIRouter(prefix="/v1/analyses", tags=["analyses"])
_BODY = json_body(CountsRequest, {"The bundled synthetic trials": example.request()})


@router.post("/counts", responses=problem_responses(404, 413), openapi_extra=_BODY)
async def count_analysis(request: Request, service: CurrentService, caller: CurrentCaller) -> CountsBeforeRunning:
    """Count the arms, switchers, visits and gaps that a request gives. Nothing is fitted, and nothing is stored."""
    asked = validate(CountsRequest, await read_json(request))

    def find_and_check() -> str:
        dataset = find_dataset(service, caller.project, asked.dataset, "/dataset")
        check_for_caller(asked, dataset, caller)
        return dataset.id

    def count() -> CountsBeforeRunning:
        with transaction(service.engine) as session:
            datasets.hold_dataset(session, dataset_id, "/dataset")
            parquet = datasets.read_bytes(session, dataset_id, "parquet")
        return count_before_running(asked, from_parquet(parquet))

    dataset_id = await run_in_threadpool(find_and_check)
    counted = await while_caller_waits(request, service.readers.run(count))
    if "data" in caller.scopes:
        return counted
    check_arms_are_large(counted.smallest_arm)
    # Nothing shows that the arms are large, if they could not be counted.
    return counted if counted.counts else counted.model_copy(update={"gaps": []})
