"""Tell receivers that jobs have ended, as Standard Webhooks. Imported only where a project has `callback_urls`."""

import asyncio
import json
import logging
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from functools import partial
from http import HTTPStatus

import httpx2
from standardwebhooks.webhooks import Webhook

from doseswitch import __version__
from doseswitch.api.background.chores import in_transaction, outlasting_faults
from doseswitch.api.context import Service
from doseswitch.errors import RefusalError
from doseswitch.logs import logged_with
from doseswitch.outbound import tls_context, why_unreachable
from doseswitch.store.callbacks import CallbackAttempt, record_outcome, take_due
from doseswitch.tracing import current_traceparent, describe_span, span

ANSWER_SECONDS = 15
# After this an attempt is taken to have died with its API.
LEASE_SECONDS = ANSWER_SECONDS + 5
# For each project, so that one's slow receiver keeps no other waiting.
MOST_AT_ONCE = 32
_POLL_SECONDS = 1

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Outcome:
    """Of one attempt. Its words quote neither the URL nor the answer."""

    error: str | None = None
    """For the job's callers."""
    cause: str | None = None
    """For the operator: why there was no connection."""
    is_final: bool = False
    asked_seconds: float = 0


class Courier:
    """Sends each callback that is due, and records how it went."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._under_way = Counter[str]()
        self._wake = service.watcher.any_ended
        # Below httpx2's client there are no redirects, cookies, or proxies from the environment.
        self._transport = httpx2.AsyncHTTPTransport(
            verify=tls_context(service.settings.extra_ca_file),
            limits=httpx2.Limits(max_connections=None, max_keepalive_connections=0),
        )

    async def run(self) -> None:
        """Deliver until cancelled. A job's end wakes it, and it also looks once a second for retries."""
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

    async def _take(self) -> CallbackAttempt | None:
        busy = [project for project, number in self._under_way.items() if number >= MOST_AT_ONCE]
        return await in_transaction(self._service.engine, partial(take_due, seconds=LEASE_SECONDS, busy_projects=busy))

    async def _deliver(self, attempt: CallbackAttempt) -> None:
        with (
            logged_with(job_id=attempt.job_id, request_id=attempt.request_id),
            outlasting_faults("A callback"),
            span("callback", "CLIENT", attempt.traceparent),
        ):
            outcome = await self._send(attempt)
            _report(attempt, outcome)
            record = partial(
                record_outcome,
                attempt=attempt,
                error=outcome.error,
                is_final=outcome.is_final,
                asked_seconds=outcome.asked_seconds,
            )
            await in_transaction(self._service.engine, record)
        self._under_way[attempt.project] -= 1
        if self._under_way[attempt.project] == MOST_AT_ONCE - 1:
            self._wake.set()

    async def _send(self, attempt: CallbackAttempt) -> _Outcome:
        project = self._service.settings.project(attempt.project)
        try:
            project.check_callback(attempt.url)
            assert project.callback_secret is not None
            request = _signed(attempt, project.callback_secret.get_secret_value())
            async with asyncio.timeout(ANSWER_SECONDS):
                answer = await self._transport.handle_async_request(request)
                await answer.aclose()  # unread
        except RefusalError:
            return _Outcome("The URL is no longer within callback_urls")
        except TimeoutError:
            return _Outcome(f"No answer within {ANSWER_SECONDS} seconds")
        except Exception as error:  # whatever it is, it must count as an attempt, or those would never end
            return _Outcome(f"No answer ({type(error).__name__})", cause=why_unreachable(error))
        if answer.is_success:
            return _Outcome()
        return _Outcome(
            f"HTTP {answer.status_code}",
            is_final=answer.status_code == HTTPStatus.GONE,
            asked_seconds=seconds_to_wait(answer.headers.get("retry-after", ""), datetime.now(UTC)),
        )


def seconds_to_wait(retry_after: str, now: datetime) -> float:
    """What a `Retry-After` header asks for, as seconds or as a date. One that cannot be read asks for nothing."""
    text = retry_after.strip()
    if text.isascii() and text.isdecimal():
        return float(text)
    try:
        moment = parsedate_to_datetime(text)
    except (ValueError, OverflowError):
        return 0
    # HTTP's oldest form of a date names no zone, and means UTC.
    moment = moment.replace(tzinfo=moment.tzinfo or UTC)
    return max((moment - now).total_seconds(), 0)


def _report(attempt: CallbackAttempt, outcome: _Outcome) -> None:
    describe_span({"doseswitch.job_id": attempt.job_id, "doseswitch.attempt": attempt.number}, error=outcome.error)
    fields = {"fields": {"attempt": attempt.number}}
    if outcome.error is None:
        logger.info("A callback was delivered", extra=fields)
    elif outcome.cause is None:
        logger.warning("A callback failed: %s", outcome.error, extra=fields)
    else:
        logger.warning("A callback failed: %s: %s", outcome.error, outcome.cause, extra=fields)


def _signed(attempt: CallbackAttempt, secret: str) -> httpx2.Request:
    payload = {
        "type": "job.ended",
        # The time of the event, as the job's `finished_at` has it. That of the attempt is in a header.
        "timestamp": attempt.ended_at.astimezone(UTC).isoformat().replace("+00:00", "Z"),
        "data": {"id": attempt.job_id, "kind": attempt.kind, "status": attempt.status},
    }
    body = json.dumps(payload)
    message_id = f"msg_{attempt.job_id}"
    now = datetime.now(UTC)
    headers = {
        "Content-Type": "application/json",
        "User-Agent": f"doseswitch/{__version__}",
        "webhook-id": message_id,
        "webhook-timestamp": str(int(now.timestamp())),
        "webhook-signature": Webhook(secret).sign(message_id, now, body),
    }
    traceparent = current_traceparent()
    if traceparent:
        headers["traceparent"] = traceparent
    return httpx2.Request("POST", attempt.url, headers=headers, content=body)
