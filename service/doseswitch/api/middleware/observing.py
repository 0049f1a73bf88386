"""Give each request an id, a log line and its metrics."""

import logging
import re
import time
import uuid
from contextlib import nullcontext
from http import HTTPMethod

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from doseswitch.api.metrics import REQUEST_SECONDS, REQUESTS
from doseswitch.logs import logged_with
from doseswitch.tracing import describe_span, span

_QUIET_ROUTES = ("/healthz", "/readyz", "/metrics")

logger = logging.getLogger(__name__)


def observed(app: ASGIApp) -> ASGIApp:
    """The application, with an id, a trace, a log line and metrics for each request."""

    async def answer(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await app(scope, receive, send)
            return
        asked = Headers(scope=scope)
        given = asked.get("x-request-id", "")
        is_api = scope["path"].startswith(f"{scope.get('root_path', '')}/v1")
        request_id = given if re.fullmatch(r"[A-Za-z0-9._:-]{1,64}", given) else uuid.uuid4().hex
        started = time.perf_counter()
        status = 500

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                headers = MutableHeaders(scope=message)
                headers["X-Request-ID"] = request_id
                headers["X-Content-Type-Options"] = "nosniff"
                if is_api:
                    headers.setdefault("Cache-Control", "no-store")
            await send(message)

        traced = span("HTTP", "SERVER", asked.get("traceparent")) if is_api else nullcontext()
        with logged_with(request_id=request_id), traced:
            try:
                await app(scope, receive, send_with_id)
            finally:
                _record(scope, status, time.perf_counter() - started)

    return answer


def _record(scope: Scope, status: int, seconds: float) -> None:
    # The route's pattern, since a path or a query may hold anything, a key too.
    route = getattr(scope.get("route"), "path", "other")
    method = scope["method"] if scope["method"] in HTTPMethod.__members__ else "other"
    REQUESTS.labels(method, route, status).inc()
    REQUEST_SECONDS.labels(method, route).observe(seconds)
    if route not in _QUIET_ROUTES:
        fields = {"method": method, "route": route, "status": status, "seconds": round(seconds, 4)}
        about = scope.get("state", {}).get("log_fields", {})
        logger.info("Answered", extra={"fields": fields | about})
        attributes = {"http.request.method": method, "http.route": route, "http.response.status_code": status}
        attributes |= {f"doseswitch.{name}": about.get(name) for name in ("project", "job_id")}
        describe_span(attributes, name=f"{method} {route}", error=str(status) if status >= 500 else None)
