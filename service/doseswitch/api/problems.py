"""Every error leaves as application/problem+json."""

import errno
import logging
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

import psycopg
import sqlalchemy as sa
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from procrastinate.exceptions import ConnectorException
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from doseswitch.errors import Code, Problem, RefusalError, refusal
from doseswitch.store.database import driver_error, is_passing, storage_failure

MEDIA_TYPE = "application/problem+json"
NOT_MIGRATED = "The database is not at this release's revision. Run `doseswitch migrate`."

logger = logging.getLogger(__name__)


def problem_responses(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """For a route's OpenAPI description."""
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/ProblemDetails"}}}
    # Python's phrases for 413 and 422 differ between versions, and the spec must not.
    phrases = {413: "Content Too Large", 422: "Unprocessable Content"}
    return {code: {"description": phrases.get(code, HTTPStatus(code).phrase), "content": content} for code in statuses}


def handle_problems(app: FastAPI) -> None:
    expected = (RefusalError, RequestValidationError, HTTPException, ClientDisconnect)
    for kind in (*expected, sa.exc.SQLAlchemyError, psycopg.Error, ConnectorException, OSError, MemoryError, Exception):
        app.add_exception_handler(kind, _respond)


async def _respond(request: Request, error: Exception) -> Response:
    refused = _as_refusal(request, error)
    headers: Mapping[str, str] = getattr(error, "headers", None) or {}
    if refused.status in (HTTPStatus.SERVICE_UNAVAILABLE, HTTPStatus.TOO_MANY_REQUESTS):
        headers = {"Retry-After": "2"}
    if refused.status == HTTPStatus.UNAUTHORIZED:
        headers = {"WWW-Authenticate": "Bearer"}
    return Response(refused.details().model_dump_json(), refused.status, headers, MEDIA_TYPE)


def _as_refusal(request: Request, error: Exception) -> RefusalError:
    match error:
        case RefusalError():
            return error
        case RequestValidationError():
            # FastAPI's own answer would echo the input.
            return RefusalError(*map(_parameter_problem, error.errors()))
        case HTTPException(status_code=404):
            return refusal("not_found", "There is no such route. /docs lists them.")
        case HTTPException(status_code=405):
            return refusal(
                "method_not_allowed", f"This route does not take {request.method}. /docs lists what it does."
            )
        case HTTPException():
            return refusal("invalid_request", f"The request cannot be read: {error.detail}")
        case ClientDisconnect():
            return refusal("invalid_request", "The body was cut short. Send it again.")
    return _as_failure(error)


def _as_failure(error: Exception) -> RefusalError:
    cause = driver_error(error)
    if isinstance(cause, psycopg.errors.UndefinedTable | psycopg.errors.UndefinedColumn):
        return refusal("not_migrated", NOT_MIGRATED)
    if is_passing(error):
        logger.warning("The database is unavailable: %s", type(cause or error).__name__)
        return refusal("database_unavailable", "The database is unavailable. Try again shortly.")
    logger.error("A request met a fault", exc_info=error)
    if cause is not None:
        return storage_failure(cause)
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return refusal(
            "storage_failed", "The service's temporary folder is full, so nothing was stored. Free some space."
        )
    if isinstance(error, MemoryError):
        return refusal("too_large", "The request takes more memory than the service has. Send less.", status=413)
    return refusal("internal_error", "The request met a fault in doseswitch. The service's log has the details.")


def _parameter_problem(fault: Mapping[str, Any]) -> Problem:
    place, name = fault["loc"][0], str(fault["loc"][-1])[:80]
    code: Code = "not_found" if place == "path" else "invalid_request"
    reason = "it is unknown; /docs lists the parameters" if fault["type"] == "extra_forbidden" else fault["msg"]
    return Problem(code=code, detail=f"The {place} parameter {name} is not valid: {reason}.", pointer="")
