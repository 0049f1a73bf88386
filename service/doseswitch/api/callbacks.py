"""Tell receivers that jobs have ended, as Standard Webhooks. Imported only where a project has `callback_urls`."""

import asyncio
import json
import logging
from collections import Counter
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from http import HTTPStatus

import httpx2
from standardwebhooks.webhooks import Webhook

from doseswitch import __version__
from doseswitch.api.chores import in_transaction, outlasting_faults
from doseswitch.api.context import Service
from doseswitch.errors import RefusalError
from doseswitch.logs import logged_with
from doseswitch.store.callbacks import Attempt, record_outcome, take_due
from doseswitch.tracing import current_traceparent, describe_span, span

ANSWER_SECONDS = 15
# After this an attempt is taken to have died with its API.
LEASE_SECONDS = ANSWER_SECONDS + 5
# For each project, so that one's slow receiver keeps no other waiting.
MOST_AT_ONCE = 32
_POLL_SECONDS = 1
_GONE = f"HTTP {HTTPStatus.GONE.value}"

logger = logging.getLogger(__name__)


class Courier:
    def __init__(self, service: Service) -> None:
        self._service, self._under_way = service, Counter[str]()
        self._wake = service.watcher.any_ended
        # Below httpx2's client there are no redirects, cookies, or proxies from the environment.
        self._transport = httpx2.AsyncHTTPTransport(
            limits=httpx2.Limits(max_connections=None, max_keepalive_connections=0)
        )

    async def run(self) -> None:
        async with self._transport, asyncio.TaskGroup() as deliveries:
            while True:
                self._wake.clear()
                with outlasting_faults("A callback"):
                    while attempt := await self._take():
                        self._under_way[attempt.project] += 1
                        deliveries.create_task(self._deliver(attempt))
                with suppress(TimeoutError):
                    async with asyncio.timeout(_POLL_SECONDS):
                        await self._wake.wait()

    async def _take(self) -> Attempt | None:
        busy = [project for project, number in self._under_way.items() if number >= MOST_AT_ONCE]
        return await in_transaction(self._service.engine, partial(take_due, seconds=LEASE_SECONDS, busy_projects=busy))

    async def _deliver(self, attempt: Attempt) -> None:
        with (
            logged_with(job_id=attempt.job_id, request_id=attempt.request_id),
            outlasting_faults("A callback"),
            span("callback", "CLIENT", attempt.traceparent),
        ):
            error = await self._send(attempt)
            describe_span({"doseswitch.job_id": attempt.job_id, "doseswitch.attempt": attempt.number}, error=error)
            outcome = "A callback was delivered" if error is None else f"A callback failed: {error}"
            logger.log(
                logging.WARNING if error else logging.INFO, outcome, extra={"fields": {"attempt": attempt.number}}
            )
            record = partial(record_outcome, attempt=attempt, error=error, is_final=error == _GONE)
            await in_transaction(self._service.engine, record)
        self._under_way[attempt.project] -= 1
        if self._under_way[attempt.project] == MOST_AT_ONCE - 1:
            self._wake.set()

    async def _send(self, attempt: Attempt) -> str | None:
        """What went wrong, in words that quote neither the URL nor the answer."""
        project = self._service.settings.project(attempt.project)
        try:
            project.check_callback(attempt.url)
            assert project.callback_secret is not None
            request = _signed(attempt, project.callback_secret.get_secret_value())
            async with asyncio.timeout(ANSWER_SECONDS):
                answer = await self._transport.handle_async_request(request)
                await answer.aclose()  # unread
        except RefusalError:
            return "The URL is no longer within callback_urls"
        except TimeoutError:
            return f"No answer within {ANSWER_SECONDS} seconds"
        except Exception as error:  # whatever it is, it must count as an attempt, or those would never end
            return f"No answer ({type(error).__name__})"
        return None if answer.is_success else f"HTTP {answer.status_code}"


def _signed(attempt: Attempt, secret: str) -> httpx2.Request:
    body = json.dumps(
        {"type": "job.ended", "data": {"id": attempt.job_id, "kind": attempt.kind, "status": attempt.status}}
    )
    message_id, now = f"msg_{attempt.job_id}", datetime.now(UTC)
    headers = {
        "Content-Type": "application/json",
        "User-Agent": f"doseswitch/{__version__}",
        "webhook-id": message_id,
        "webhook-timestamp": str(int(now.timestamp())),
        "webhook-signature": Webhook(secret).sign(message_id, now, body),
    }
    if traceparent := current_traceparent():
        headers["traceparent"] = traceparent
    return httpx2.Request("POST", attempt.url, headers=headers, content=body)
