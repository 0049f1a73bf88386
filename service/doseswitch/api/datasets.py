"""/v1/datasets"""

import hashlib
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse
from sqlalchemy.orm import Session

from doseswitch import example
from doseswitch.api.access import CurrentCaller
from doseswitch.api.bodies import Upload, json_body, read_json, receive_upload
from doseswitch.api.context import CurrentService, Service
from doseswitch.api.downloads import attachment
from doseswitch.api.problems import problem_responses
from doseswitch.api.schemas import Dataset, DatasetPage, Id, ListParameters
from doseswitch.api.validation import validate
from doseswitch.formulas.fields import Label
from doseswitch.store import datasets
from doseswitch.store.audit import Caller, record_action
from doseswitch.store.database import transaction
from doseswitch.store.models import DEFAULT_PROJECT, DatasetRecord
from doseswitch.tables.derive.request import DeriveRequest, Lineage
from doseswitch.tables.derive.steps import derive
from doseswitch.tables.options import ReadOptions
from doseswitch.tables.packed import PackedTable, pack_file, pack_table, unpack_original
from doseswitch.tables.stored import from_parquet

router = APIRouter(prefix="/v1/datasets", tags=["datasets"])

_FILE = {"type": "string", "format": "binary"}
_UPLOAD_BODY = {
    "required": True,
    "content": {
        "multipart/form-data": {"schema": {"type": "object", "required": ["file"], "properties": {"file": _FILE}}},
        "application/octet-stream": {"schema": _FILE},
    },
}
_DERIVE_EXAMPLE = {"from": example.DATASET_ID, "steps": [{"filter": "AGE < 60"}]}


class UploadOptions(ReadOptions):
    name: Label | None = None
    """A label of your own. By default, a multipart upload's file name."""


class DatasetFilters(ListParameters):
    sha256: Label | None = None
    """Only uploads of these bytes."""


@router.post("", status_code=201, responses=problem_responses(413), openapi_extra={"requestBody": _UPLOAD_BODY})
async def upload_dataset(
    request: Request,
    response: Response,
    options: Annotated[UploadOptions, Query()],
    service: CurrentService,
    caller: CurrentCaller,
) -> Dataset:
    """Store a file, sent as the raw body or as the field `file`. Its format is told from its content."""
    async with receive_upload(request) as upload:
        options = _with_form_fields(options, upload)
        packed = await service.readers.pack(upload.file, options)
    name = options.name or "".join(filter(str.isprintable, upload.name or ""))[:200] or None
    return _created(await run_in_threadpool(_store, service, caller, packed, name), response)


@router.post(
    "/derived",
    status_code=201,
    responses=problem_responses(404, 413),
    openapi_extra=json_body(DeriveRequest, {"An age limit": _DERIVE_EXAMPLE}),
)
async def derive_dataset(
    request: Request, response: Response, service: CurrentService, caller: CurrentCaller
) -> Dataset:
    """Make a new dataset from stored ones: filter, join, append, recode and compute."""
    recipe = validate(DeriveRequest, await read_json(request))
    return _created(await service.readers.run(lambda: _derive(service, caller, recipe)), response)


@router.get("")
def list_datasets(
    filters: Annotated[DatasetFilters, Query()], service: CurrentService, caller: CurrentCaller
) -> DatasetPage:
    """List datasets, newest first."""
    with transaction(service.engine) as session:
        items, cursor = datasets.list_datasets(session, caller.project, **filters.model_dump(exclude_none=True))
        return DatasetPage.model_validate({"items": items, "next_cursor": cursor})


@router.get("/{id}", responses=problem_responses(404))
def get_dataset(id: Id, service: CurrentService, caller: CurrentCaller) -> Dataset:
    """A dataset's columns, and notes on how it was read."""
    with transaction(service.engine) as session:
        return Dataset.model_validate(datasets.get_dataset(session, caller.project, own_id(caller.project, id)))


@router.get(
    "/{id}/file",
    response_class=Response,
    responses={200: {"content": {"application/octet-stream": {"schema": _FILE}}}, **problem_responses(404)},
)
def download_dataset(id: Id, service: CurrentService, caller: CurrentCaller) -> Response:
    """The bytes that were uploaded; for a derived dataset, its table as Parquet."""
    with transaction(service.engine) as session:
        record = datasets.get_dataset(session, caller.project, own_id(caller.project, id))
        content = datasets.read_bytes(session, record.id, "parquet" if record.lineage else "original")
        record_action(session, caller, "read_file", record.id)
    name = (record.name or record.id) + (".parquet" if record.lineage else "")
    return StreamingResponse(
        [content] if record.lineage else unpack_original(content),
        media_type="application/octet-stream",
        headers=attachment(name) | {"Content-Length": str(record.size)},
    )


@router.delete("/{id}", status_code=204, responses=problem_responses(404, 409))
def delete_dataset(id: Id, service: CurrentService, caller: CurrentCaller) -> None:
    """Delete it. Finished analyses keep all but their per-patient output; an unfinished one stops it."""
    with transaction(service.engine) as session:
        datasets.delete_dataset(session, caller.project, own_id(caller.project, id))
        record_action(session, caller, "delete_dataset", own_id(caller.project, id))


def own_id(project: str, dataset_id: str) -> str:
    """Each project has its own copy of the bundled example."""
    if dataset_id != example.DATASET_ID or project == DEFAULT_PROJECT:
        return dataset_id
    return f"{dataset_id}-{hashlib.sha256(project.encode()).hexdigest()[:32]}"


def find_dataset(session: Session, project: str, named: str, pointer: str) -> DatasetRecord:
    """A dataset that a request names. The bundled example is stored when it is first named."""
    dataset_id = own_id(project, named)
    if named == example.DATASET_ID and not datasets.has_dataset(session, dataset_id):
        datasets.add_dataset(session, project, pack_file(example.data()), id=dataset_id, name=example.FILE_NAME)
    return datasets.get_dataset(session, project, dataset_id, pointer)


def _created(dataset: Dataset, response: Response) -> Dataset:
    response.headers["Location"] = f"{router.prefix}/{dataset.id}"
    return dataset


def _with_form_fields(options: UploadOptions, upload: Upload) -> UploadOptions:
    if not upload.fields:
        return options
    given = options.model_dump(exclude_defaults=True)
    for key, value in upload.fields:
        given[key] = [*given.get(key, []), value] if key in ("missing", "types") else value
    return validate(UploadOptions, given)


def _store(
    service: Service, caller: Caller, packed: PackedTable, name: str | None, lineage: Lineage | None = None
) -> Dataset:
    with transaction(service.engine) as session:
        about = {"name": name, "lineage": lineage.model_dump() if lineage else None}
        dataset = Dataset.model_validate(datasets.add_dataset(session, caller.project, packed, **about))
        record_action(session, caller, "derive_dataset" if lineage else "upload_dataset", dataset.id)
        return dataset


def _derive(service: Service, caller: Caller, recipe: DeriveRequest) -> Dataset:
    pointers = {recipe.source: "/from"}
    for place, step in enumerate(recipe.steps):
        if other := step.join or step.append:
            pointers.setdefault(other.dataset, f"/steps/{place}/{step.kind}/dataset")
    with transaction(service.engine) as session:
        found = {id: find_dataset(session, caller.project, id, pointer) for id, pointer in pointers.items()}
        tables = {id: from_parquet(datasets.read_bytes(session, record.id, "parquet")) for id, record in found.items()}
    inputs = {id: record.sha256 for id, record in found.items()}
    table, records = derive(tables[recipe.source], recipe.steps, tables)
    notes = [f"Step {number}, {r.step.kind}: {note}" for number, r in enumerate(records, 1) for note in r.notes]
    lineage = Lineage.model_validate({"from": recipe.source, "inputs": inputs, "steps": records})
    return _store(service, caller, pack_table(table, notes), recipe.name, lineage)
