"""/v1/datasets"""

import hashlib
from tempfile import SpooledTemporaryFile
from typing import IO, Annotated

from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse

from doseswitch import example
from doseswitch.addresses import Address
from doseswitch.api.auth.access import CurrentCaller
from doseswitch.api.auth.permissions import without_patients
from doseswitch.api.bodies import Upload, json_body, read_json, receive_upload
from doseswitch.api.context import CurrentService, Service
from doseswitch.api.downloads import attachment
from doseswitch.api.problems import problem_responses
from doseswitch.api.routes.dataset_orders import NewDataset, Order
from doseswitch.api.routes.deriving import derive_by_steps, derive_from_adam
from doseswitch.api.routes.named_datasets import own_id
from doseswitch.api.schemas import Dataset, DatasetPage, Id, IdempotencyKey, ImportRequest, ListParameters
from doseswitch.errors import RefusalError
from doseswitch.formulas.fields import Label
from doseswitch.imports.fetch import allowed_address, fetch
from doseswitch.imports.source import Copy
from doseswitch.settings import limits
from doseswitch.store import datasets
from doseswitch.store.audit import record_action
from doseswitch.store.database import transaction
from doseswitch.tables.adam.request import AdamRequest
from doseswitch.tables.derive.request import DeriveRequest
from doseswitch.tables.lineage import trace_file
from doseswitch.tables.options import ReadOptions, UploadOptions
from doseswitch.tables.packed import unpack_original
from doseswitch.validation import validate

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
_ADAM_EXAMPLE = {
    "datasets": ["flex-adsl", "flex-adex", "flex-adeff", "fixed-adsl", "fixed-adex", "fixed-adeff"],
    "parameter": "SCORE",
    "population": "FASFL",
    "filter": "AGE < 75",
    "dose_changes": "after_assessment",
}
_IMPORT_EXAMPLE = {"url": "s3://trials/study-1/adsl.xpt"}


class DatasetFilters(ListParameters):
    sha256: Label | None = None
    """Only uploads of these bytes."""


@router.post("", status_code=201, responses=problem_responses(409, 413), openapi_extra={"requestBody": _UPLOAD_BODY})
async def upload_dataset(
    request: Request,
    response: Response,
    options: Annotated[UploadOptions, Query()],
    service: CurrentService,
    caller: CurrentCaller,
    key: IdempotencyKey = None,
) -> Dataset:
    """Store a file, sent as the raw body or as the field `file`. Its format is told from its content."""
    async with receive_upload(request) as upload:
        options = _with_form_fields(options, upload)
        name = options.name or _as_label(upload.name or "")
        content = key and await run_in_threadpool(_sha256, upload.file)
        asked = [content, options.model_dump(exclude_defaults=True)]
        order = Order(service, caller, "upload_dataset", name, key, asked)
        dataset = await order.fulfil(request, lambda: _read_upload(order, upload.file, options))
    return _created(dataset, service, response)


@router.post(
    "/imported",
    status_code=201,
    responses=problem_responses(404, 409, 413),
    openapi_extra=json_body(ImportRequest, {"From S3": _IMPORT_EXAMPLE}),
)
async def import_dataset(
    request: Request, response: Response, service: CurrentService, caller: CurrentCaller, key: IdempotencyKey = None
) -> Dataset:
    """Store a copy of a file on a share or in an object store, from a place that the operator has allowed."""
    asked = validate(ImportRequest, await read_json(request))
    address = await allowed_address(asked.url, service.settings.project(caller.project).import_sources)
    name = asked.name or _as_label(address.path.rpartition("/")[2])
    order = Order(service, caller, "import_dataset", name, key, asked.model_dump(mode="json", exclude_defaults=True))
    dataset = await order.fulfil(request, lambda: _import(order, address, asked.options))
    return _created(dataset, service, response)


@router.post(
    "/derived",
    status_code=201,
    responses=problem_responses(404, 409, 413),
    openapi_extra=json_body(DeriveRequest, {"An age limit": _DERIVE_EXAMPLE}),
)
async def derive_dataset(
    request: Request, response: Response, service: CurrentService, caller: CurrentCaller, key: IdempotencyKey = None
) -> Dataset:
    """Make a new dataset from stored ones: filter, join, append, recode, compute, summarise and reshape."""
    recipe = validate(DeriveRequest, await read_json(request))
    order = Order(service, caller, "derive_dataset", recipe.name, key, recipe.model_dump(mode="json"))
    dataset = await order.fulfil(request, lambda: derive_by_steps(service, caller.project, recipe))
    return _created(dataset, service, response)


@router.post(
    "/adam",
    status_code=201,
    responses=problem_responses(404, 409, 413),
    openapi_extra=json_body(AdamRequest, {"Six files of two studies": _ADAM_EXAMPLE}),
)
async def build_adam_dataset(
    request: Request, response: Response, service: CurrentService, caller: CurrentCaller, key: IdempotencyKey = None
) -> Dataset:
    """Make one dataset, with a switch flag on each row, from the subject-level, dosing and outcome files of each study.

    Its `lineage` holds ordinary steps, which can be changed and sent to `/v1/datasets/derived`.
    """
    asked = validate(AdamRequest, await read_json(request))
    order = Order(service, caller, "derive_dataset", asked.name, key, asked.model_dump(mode="json"))
    dataset = await order.fulfil(request, lambda: derive_from_adam(service, caller.project, asked))
    return _created(dataset, service, response)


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
        record = datasets.get_dataset(session, caller.project, own_id(caller.project, id), hold=False)
    dataset = Dataset.model_validate(record)
    return dataset if "data" in caller.scopes else without_patients(dataset)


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
    service.room.for_deleting()
    with transaction(service.engine) as session:
        datasets.delete_dataset(session, caller.project, own_id(caller.project, id))
        record_action(session, caller, "delete_dataset", own_id(caller.project, id))


def _created(dataset: Dataset, service: Service, response: Response) -> Dataset:
    response.headers["Location"] = f"{service.settings.root_path}{router.prefix}/{dataset.id}"
    return dataset


def _as_label(file_name: str) -> str | None:
    return "".join(filter(str.isprintable, file_name))[:200] or None


def _sha256(file: IO[bytes]) -> str:
    file.seek(0)
    digest = hashlib.sha256()
    for block in iter(lambda: file.read(2**20), b""):
        digest.update(block)
    return digest.hexdigest()


def _with_form_fields(options: UploadOptions, upload: Upload) -> UploadOptions:
    if not upload.fields:
        return options
    given = options.model_dump(exclude_defaults=True)
    for key, value in upload.fields:
        given[key] = [*given.get(key, []), value] if key in ("missing", "types") else value
    return validate(UploadOptions, given)


async def _read_upload(order: Order, file: IO[bytes], options: UploadOptions) -> NewDataset:
    packed = await order.service.readers.pack(file, options)
    return NewDataset(packed, trace_file(order.name, options, packed))


async def _import(order: Order, address: Address, options: ReadOptions) -> NewDataset:
    with SpooledTemporaryFile(2**20) as file:
        source = await fetch(address, Copy(file, limits().max_upload_bytes, order.check_room))
        try:
            packed = await order.service.readers.pack(file, options)
        except RefusalError as refused:
            raise _under_options(refused) from None
    trace = trace_file(order.name, options, packed, source.model_dump())
    return NewDataset(packed, trace, {"source": source.model_dump()})


def _under_options(refused: RefusalError) -> RefusalError:
    """A reader points at an option as if it stood at the top of the request."""
    moved = []
    for problem in refused.problems:
        pointer = f"/options{problem.pointer}" if problem.pointer else problem.pointer
        moved.append(problem.model_copy(update={"pointer": pointer}))
    return RefusalError(*moved, status=refused.status)
