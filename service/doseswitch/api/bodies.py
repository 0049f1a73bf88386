"""Read request bodies, up to a limit, whatever content type the caller declared."""

import asyncio
from collections.abc import AsyncIterator, Coroutine, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass
from tempfile import SpooledTemporaryFile
from typing import IO, Any, TypeVar

from fastapi import Request
from pydantic import BaseModel
from starlette.datastructures import UploadFile
from starlette.requests import ClientDisconnect
from starlette.types import Message

from doseswitch.errors import refusal
from doseswitch.settings import limits
from doseswitch.validation import check_body_size, parse_json

Done = TypeVar("Done")


def json_body(model: type[BaseModel], examples: dict[str, Any]) -> dict[str, Any]:
    """A body is read by hand, since `curl -d` does not declare JSON; so it is described by hand too."""
    content = {
        "schema": {"$ref": f"#/components/schemas/{model.__name__}"},
        "examples": {summary: {"summary": summary, "value": value} for summary, value in examples.items()},
    }
    return {"requestBody": {"required": True, "content": {"application/json": content}}}


@dataclass(frozen=True)
class Upload:
    """An uploaded file, with the name that the caller gave it."""

    file: IO[bytes]
    name: str | None = None
    fields: Sequence[tuple[str, str]] = ()
    """A multipart form's other fields."""


@asynccontextmanager
async def receive_upload(request: Request) -> AsyncIterator[Upload]:
    """The raw body or the multipart field `file`. A large one waits on disk, in a file with no name."""
    request = _limited(request, limits().max_upload_bytes)
    if not request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
        with SpooledTemporaryFile(2**20, buffering=2**20) as spool:
            async for chunk in request.stream():
                spool.write(chunk)
            yield Upload(spool)
        return
    try:
        form = await request.form(max_files=1, max_fields=100)
    except ValueError:
        raise refusal("invalid_request", "The multipart body is damaged. Send it again.") from None
    try:
        file = form.get("file")
        if not isinstance(file, UploadFile):
            raise refusal("invalid_request", "The form has no file in the field `file`. With curl: -F file=@trials.csv")
        fields = [(name, value) for name, value in form.multi_items() if isinstance(value, str)]
        yield Upload(file.file, file.filename, fields)
    finally:
        await form.close()


async def while_caller_waits(request: Request, work: Coroutine[Any, Any, Done]) -> Done:
    """Do the work, but cancel it if the caller hangs up. The request's body must have been read."""

    async def hang_up() -> None:
        while (await request.receive())["type"] != "http.disconnect":
            pass

    working = asyncio.ensure_future(work)
    listening = asyncio.ensure_future(hang_up())
    try:
        await asyncio.wait([working, listening], return_when=asyncio.FIRST_COMPLETED)
        if not working.done():
            raise ClientDisconnect
        return working.result()
    finally:
        working.cancel()
        listening.cancel()


async def read_json(request: Request) -> Any:
    """The body as JSON, up to the limit on its size."""
    return parse_json(await _limited(request, limits().max_json_bytes).body())


def _limited(request: Request, limit: int) -> Request:
    check_body_size(int(request.headers.get("content-length", 0)), limit)
    received = 0

    async def receive() -> Message:
        nonlocal received
        message = await request.receive()
        received += len(message.get("body", b""))
        check_body_size(received, limit)
        return message

    return Request(request.scope, receive)
