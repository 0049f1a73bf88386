"""What proxies and their health checks expect: a path prefix, and HEAD."""

from urllib.parse import urlsplit, urlunsplit

from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send


def under_root(app: ASGIApp, root_path: str) -> ASGIApp:
    """The proxy strips the prefix, and ASGI wants it in the path. A caller who follows a link directly sends it."""
    is_ambiguous = f"{root_path}/".startswith(("/v1/", "/docs/"))

    async def answer(scope: Scope, receive: Receive, send: Send) -> None:
        async def send_without_host(message: Message) -> None:
            # Behind a proxy, the host and scheme that this service sees are not the caller's.
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                if "location" in headers:
                    headers["location"] = urlunsplit(("", "", *urlsplit(headers["location"])[2:]))
            await send(message)

        if scope["type"] == "http" and root_path:
            has_prefix = scope["path"].startswith(f"{root_path}/") and not is_ambiguous
            scope["root_path"] = root_path
            if not has_prefix:
                scope["path"] = root_path + scope["path"]
        await app(scope, receive, send_without_host)

    return answer


def answering_head(app: ASGIApp) -> ASGIApp:
    """Answer HEAD as GET. The server, which still sees HEAD, leaves out the body."""

    async def answer(scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") != "HEAD":
            await app(scope, receive, send)
            return
        as_get = {**scope, "method": "GET", "headers_only": True}
        try:
            await app(as_get, receive, send)
        finally:
            scope["route"] = as_get.get("route")

    return answer
