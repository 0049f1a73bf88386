"""Give each request an id, a log line and its metrics."""

import logging
import re
import time
import uuid
from http import HTTPMethod

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from doseswitch.api.metrics import REQUEST_SECONDS, REQUESTS
from doseswitch.logs import logged_with

_QUIET_ROUTES = ("/healthz", "/readyz", "/metrics")

logger = logging.getLogger(__name__)


def observed(app: ASGIApp) -> ASGIApp:
    async def answer(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await app(scope, receive, send)
            return
        given = Headers(scope=scope).get("x-request-id", "")
        request_id = given if re.fullmatch(r"[A-Za-z0-9._:-]{1,64}", given) else uuid.uuid4().hex
        started, status = time.perf_counter(), 500

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status, headers = message["status"], MutableHeaders(scope=message)
                headers["X-Request-ID"], headers["X-Content-Type-Options"] = request_id, "nosniff"
                if scope["path"].startswith(f"{scope.get('root_path', '')}/v1"):
                    headers.setdefault("Cache-Control", "no-store")
            await send(message)

        with logged_with(request_id=request_id):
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
        logger.info("Answered", extra={"fields": fields | scope.get("state", {}).get("log_fields", {})})
