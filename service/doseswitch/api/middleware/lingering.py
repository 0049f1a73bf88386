"""Let a caller finish sending before its connection closes, so that it can read an early refusal."""

import asyncio
from contextlib import suppress

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_SECONDS_BEFORE = 0.5
_SECONDS_AFTER = 3


def lingering(app: ASGIApp) -> ASGIApp:
    """Closing with a body unread resets the connection, and a proxy then reports 502 in place of the refusal.

    A short body is discarded before the answer, since nginx drops a caller whom it answers in mid-upload. A long one
    is discarded after it. On a connection that stays open, the server discards the rest by itself.
    """

    async def answer(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or not _closes_after_a_body(scope):
            await app(scope, receive, send)
            return
        is_read = False

        async def noting_the_end() -> Message:
            nonlocal is_read
            message = await receive()
            is_read = not message.get("more_body")
            return message

        async def discard_for(seconds: float) -> None:
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    while not is_read:
                        await noting_the_end()

        async def send_and_linger(message: Message) -> None:
            if message["type"] == "http.response.start":
                # Reading would invite the body of a caller that has asked whether to send it.
                if "expect" not in Headers(scope=scope):
                    await discard_for(_SECONDS_BEFORE)
            elif not (is_read or message.get("more_body")):
                await send({**message, "more_body": True})
                await discard_for(_SECONDS_AFTER)
                message = {"type": "http.response.body"}
            await send(message)

        await app(scope, noting_the_end, send_and_linger)

    return answer


def _closes_after_a_body(scope: Scope) -> bool:
    headers = Headers(scope=scope)
    closes = scope["http_version"] == "1.0" or "close" in headers.get("connection", "").lower()
    return closes and ("transfer-encoding" in headers or headers.get("content-length", "0") != "0")
