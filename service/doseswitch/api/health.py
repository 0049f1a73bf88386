"""Liveness, readiness and metrics."""

from typing import Literal

from fastapi import APIRouter
from fastapi.responses import PlainTextResponse
from pydantic import BaseModel, Field

from doseswitch import __version__
from doseswitch.api.context import CurrentService
from doseswitch.api.metrics import scrape
from doseswitch.api.problems import NOT_MIGRATED, problem_responses
from doseswitch.errors import refusal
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


@router.get("/readyz", responses=problem_responses(503))
def check_readiness(service: CurrentService) -> Health:
    """200 when the database answers and is migrated."""
    if not is_migrated(service.engine):
        raise refusal("not_migrated", NOT_MIGRATED)
    return Health(status="ok", version=__version__)


@router.get("/metrics", response_class=PlainTextResponse)
def read_metrics(service: CurrentService) -> PlainTextResponse:
    """In Prometheus's text format."""
    return PlainTextResponse(scrape(service.engine), media_type="text/plain; version=0.0.4")
