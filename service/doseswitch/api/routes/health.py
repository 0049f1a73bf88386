"""Liveness, readiness and metrics."""

from contextlib import suppress
from typing import Annotated, Literal

import sqlalchemy as sa
from fastapi import APIRouter, Query
from fastapi.responses import PlainTextResponse
from pydantic import BaseModel, Field

from doseswitch import __version__
from doseswitch.api.context import CurrentService
from doseswitch.api.metrics import measure_database, scrape
from doseswitch.api.problems import problem_responses
from doseswitch.errors import refusal
from doseswitch.store.database import is_writable
from doseswitch.store.failures import NOT_MIGRATED, READ_ONLY
from doseswitch.store.schema import is_migrated

router = APIRouter(tags=["health"])


class Health(BaseModel):
    """All is well."""

    status: Literal["ok"] = Field(description="Anything else is an error answer.")
    version: str = Field(description="The service's version.")


@router.get("/healthz")
async def check_health() -> Health:
    """200 while the API's process is up, whatever the database is doing."""
    return Health(status="ok", version=__version__)


Need = Annotated[
    Literal["reads", "writes"],
    Query(description="With `reads`, a read-only database will do. Route on that, and alert on `writes`."),
]


@router.get("/readyz", responses=problem_responses(422, 503))
async def check_readiness(service: CurrentService, need: Need = "writes") -> Health:
    """200 when the database answers, is migrated and, unless `need` is `reads`, takes writes."""

    def check() -> None:
        if not is_migrated(service.engine):
            raise refusal("not_migrated", NOT_MIGRATED)
        if need == "writes" and not is_writable(service.engine):
            raise refusal("database_unavailable", READ_ONLY)

    try:
        await service.probe(check)
    except TimeoutError:
        raise refusal("database_unavailable", "The database does not answer. Try again shortly.") from None
    return Health(status="ok", version=__version__)


@router.get("/metrics", response_class=PlainTextResponse)
async def read_metrics(service: CurrentService) -> PlainTextResponse:
    """In Prometheus's text format."""
    answered = False
    with suppress(TimeoutError, sa.exc.SQLAlchemyError):
        await service.probe(lambda: measure_database(service.engine, service.settings.stalled_seconds))
        answered = True
    return PlainTextResponse(scrape(answered, service.room.free_bytes()), media_type="text/plain; version=0.0.4")
