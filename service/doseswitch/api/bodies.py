"""Read request bodies, up to a limit, whatever content type the caller declared."""

import json
from collections import Counter
from typing import Any

from fastapi import Request
from starlette.datastructures import UploadFile
from starlette.types import Message

from doseswitch.errors import quoted, refusal


async def read_upload(request: Request, limit: int) -> tuple[bytes, str | None]:
    """The file, from the raw body or from the multipart field `file`, and its name if it has one."""
    request = _limited(request, limit)
    if not request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
        return await request.body(), None
    try:
        async with request.form(max_files=1) as form:
            if isinstance(file := form.get("file"), UploadFile):
                return await file.read(), file.filename
    except ValueError:
        raise refusal("invalid_request", "The multipart body is damaged. Send it again.") from None
    raise refusal("invalid_request", "The form has no file in the field `file`. With curl: -F file=@trials.csv")


async def read_json(request: Request, limit: int) -> Any:
    body = await _limited(request, limit).body()
    try:
        document = json.loads(body, object_pairs_hook=_without_repeated_keys)
        json.dumps(document, ensure_ascii=False).encode()  # half a surrogate pair could not be stored
    except json.JSONDecodeError as error:
        where = f"{error.msg} at line {error.lineno}, column {error.colno}"
        raise refusal("invalid_json", f"The body is not JSON: {where}. With curl: -d @request.json") from None
    except (ValueError, RecursionError):
        raise refusal(
            "invalid_json", "The body is not Unicode text, or nests too deeply, or has a vast number."
        ) from None
    return document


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
