"""Read request bodies, up to a limit, whatever content type the caller declared."""

import asyncio
import json
import re
from collections import Counter
from collections.abc import AsyncIterator, Coroutine, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass
from itertools import accumulate
from tempfile import SpooledTemporaryFile
from typing import IO, Any, TypeVar

from fastapi import Request
from pydantic import BaseModel
from starlette.datastructures import UploadFile
from starlette.requests import ClientDisconnect
from starlette.types import Message

from doseswitch.errors import quoted, refusal
from doseswitch.settings import limits
from doseswitch.tables.formats.decoding import CUT_UTF16, is_cut_utf16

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
        if not isinstance(file := form.get("file"), UploadFile):
            raise refusal("invalid_request", "The form has no file in the field `file`. With curl: -F file=@trials.csv")
        yield Upload(file.file, file.filename, [(k, v) for k, v in form.multi_items() if isinstance(v, str)])
    finally:
        await form.close()


async def while_caller_waits(request: Request, work: Coroutine[Any, Any, Done]) -> Done:
    """Once the body has been read. The work is cancelled if the caller hangs up."""

    async def hang_up() -> None:
        while (await request.receive())["type"] != "http.disconnect":
            pass

    working, listening = asyncio.ensure_future(work), asyncio.ensure_future(hang_up())
    try:
        await asyncio.wait([working, listening], return_when=asyncio.FIRST_COMPLETED)
        if not working.done():
            raise ClientDisconnect
        return working.result()
    finally:
        working.cancel()
        listening.cancel()


async def read_json(request: Request) -> Any:
    body = await _limited(request, limits().max_json_bytes).body()
    if is_cut_utf16(body):
        raise refusal("invalid_json", f"The body {CUT_UTF16}")
    _check_depth(body)
    try:
        document = json.loads(body, object_pairs_hook=_without_repeated_keys)
        json.dumps(document, ensure_ascii=False).encode()  # half a surrogate pair could not be stored
    except json.JSONDecodeError as error:
        where = f"{error.msg} at line {error.lineno}, column {error.colno}"
        # All that -d leaves of UTF-16 with no byte-order mark is its first character.
        cure = (
            "If it is UTF-16, curl -d cuts it: use --data-binary." if len(body) == 1 else "With curl: -d @request.json"
        )
        raise refusal("invalid_json", f"The body is not JSON: {where}. {cure}") from None
    except UnicodeDecodeError:
        raise refusal("invalid_json", "The body is not Unicode text. Save the request as UTF-8.") from None
    except (ValueError, RecursionError):
        raise refusal(
            "invalid_json", "The body is not Unicode text, or nests too deeply, or has a vast number."
        ) from None
    return document


def _check_depth(body: bytes) -> None:
    brackets = re.findall(rb"[\[\]{}]", re.sub(rb'"(?:[^"\\]|\\.)*+"?', b"", body, flags=re.DOTALL))
    if max(accumulate(1 if b in b"[{" else -1 for b in brackets), default=0) > (limit := limits().max_json_depth):
        raise refusal("too_large", f"The body nests more than {limit} deep, the limit. No request needs to.")


def _without_repeated_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0].encode(errors="replace").decode()
        raise refusal("invalid_json", f"The field {quoted(key)} stands twice in one object. Keep one.")
    return fields


def _limited(request: Request, limit: int) -> Request:
    too_large = refusal("too_large", f"The body is over the limit of {limit} bytes. Send less.", status=413)
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    received = 0

    async def receive() -> Message:
        nonlocal received
        message = await request.receive()
        received += len(message.get("body", b""))
        if received > limit:
            raise too_large
        return message

    return Request(request.scope, receive)
