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
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.routing import Match

from doseswitch.errors import Code, LastingRefusalError, Problem, RefusalError, refusal
from doseswitch.store.failures import driver_error, explain

MEDIA_TYPE = "application/problem+json"

logger = logging.getLogger(__name__)


def problem_responses(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """These error answers, for a route's OpenAPI description."""
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/ProblemDetails"}}}
    # Python's phrases for 413 and 422 differ between versions, and the spec must not.
    phrases = {413: "Content Too Large", 422: "Unprocessable Content"}
    return {code: {"description": phrases.get(code, HTTPStatus(code).phrase), "content": content} for code in statuses}


def handle_problems(app: FastAPI) -> None:
    """Answer every exception with a problem document."""
    expected = (RefusalError, RequestValidationError, HTTPException, ClientDisconnect)
    for kind in (*expected, sa.exc.SQLAlchemyError, psycopg.Error, OSError, MemoryError, Exception):
        app.add_exception_handler(kind, _respond)


async def _respond(request: Request, error: Exception) -> Response:
    refused = _as_refusal(request, error)
    headers: Mapping[str, str] = getattr(error, "headers", None) or {}
    usually_passes = refused.status in (HTTPStatus.SERVICE_UNAVAILABLE, HTTPStatus.TOO_MANY_REQUESTS)
    if usually_passes and not isinstance(refused, LastingRefusalError):
        headers = {"Retry-After": "2"}
    if refused.status == HTTPStatus.UNAUTHORIZED:
        headers = {"WWW-Authenticate": "Bearer"}
    if refused.status == HTTPStatus.METHOD_NOT_ALLOWED:
        headers = {"Allow": ", ".join(_methods_at(request))}
    return Response(refused.details().model_dump_json(), refused.status, headers, MEDIA_TYPE)


def _methods_at(request: Request) -> list[str]:
    """The router names only those of the first route that has this path."""

    def takes(method: str) -> bool:
        scope = {
            "type": "http",
            "method": method,
            "headers": [],
            **{key: request.scope[key] for key in ("path", "root_path")},
        }
        return any(route.matches(scope)[0] == Match.FULL for route in request.app.routes)

    if "app_root_path" in request.scope:  # the docs page's static files
        return ["GET", "HEAD"]
    return [method for method in ("GET", "HEAD", "POST", "DELETE") if takes("GET" if method == "HEAD" else method)]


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
    refused = explain(error)
    if refused:
        logger.warning("The database failed a request (%s). %s", type(driver_error(error) or error).__name__, refused)
        return refused
    logger.error("A request met a fault", exc_info=error)
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return refusal(
            "storage_failed", "The service's temporary folder is full, so nothing was stored. Free some space."
        )
    if isinstance(error, MemoryError):
        return refusal("too_large", "The request takes more memory than the service has. Send less.", status=413)
    return refusal("internal_error", "The request met a fault in doseswitch. The service's log has the details.")


def _parameter_problem(fault: Mapping[str, Any]) -> Problem:
    place = fault["loc"][0]
    name = str(fault["loc"][-1])[:80]
    code: Code = "not_found" if place == "path" else "invalid_request"
    reason = "it is unknown; /docs lists the parameters" if fault["type"] == "extra_forbidden" else fault["msg"]
    return Problem(code=code, detail=f"The {place} parameter {name} is not valid: {reason}.", pointer="")
