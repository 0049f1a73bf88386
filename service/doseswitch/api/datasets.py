"""/v1/datasets"""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from doseswitch.analysis.request import Label
from doseswitch.api.bodies import read_upload
from doseswitch.api.context import CurrentService, Service
from doseswitch.api.problems import problem_responses
from doseswitch.api.schemas import Dataset, DatasetPage, Id, ListParameters, Parameters
from doseswitch.store import datasets
from doseswitch.store.database import transaction

router = APIRouter(prefix="/v1/datasets", tags=["datasets"], responses=problem_responses(422, 503))

_FILE = {"type": "string", "format": "binary"}
_UPLOAD_BODY = {
    "required": True,
    "content": {
        "multipart/form-data": {"schema": {"type": "object", "required": ["file"], "properties": {"file": _FILE}}},
        "application/octet-stream": {"schema": _FILE},
    },
}


class UploadOptions(Parameters):
    name: Label | None = None
    """A label of your own. By default, a multipart upload's file name."""


class DatasetFilters(ListParameters):
    sha256: Label | None = None
    """Only uploads of these bytes."""


@router.post("", status_code=201, responses=problem_responses(413), openapi_extra={"requestBody": _UPLOAD_BODY})
async def upload_dataset(
    request: Request, response: Response, options: Annotated[UploadOptions, Query()], service: CurrentService
) -> Dataset:
    """Store a UTF-8 CSV file that holds both trials, a row per patient: as the raw body, or as the field `file`."""
    content, file_name = await read_upload(request, service.settings.max_upload_bytes)
    name = options.name or "".join(filter(str.isprintable, file_name or ""))[:200] or None
    dataset = await run_in_threadpool(_store, service, content, name)
    response.headers["Location"] = f"{router.prefix}/{dataset.id}"
    return dataset


@router.get("")
def list_datasets(filters: Annotated[DatasetFilters, Query()], service: CurrentService) -> DatasetPage:
    """List datasets, newest first."""
    with transaction(service.engine) as session:
        items, cursor = datasets.list_datasets(session, **filters.model_dump(exclude_none=True))
        return DatasetPage.model_validate({"items": items, "next_cursor": cursor})


@router.get("/{id}", responses=problem_responses(404))
def get_dataset(id: Id, service: CurrentService) -> Dataset:
    """A dataset's columns, and notes on how it was read."""
    with transaction(service.engine) as session:
        return Dataset.model_validate(datasets.get_dataset(session, id))


@router.delete("/{id}", status_code=204, responses=problem_responses(404, 409))
def delete_dataset(id: Id, service: CurrentService) -> None:
    """Delete a dataset. Finished analyses of it stay; an unfinished one stops the deletion."""
    with transaction(service.engine) as session:
        datasets.delete_dataset(session, id)


def _store(service: Service, content: bytes, name: str | None) -> Dataset:
    row = datasets.prepare_dataset(content, name)
    with transaction(service.engine) as session:
        return Dataset.model_validate(datasets.add_dataset(session, row))
