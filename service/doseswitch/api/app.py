"""The application. Run as a module, it prints the OpenAPI spec."""

import asyncio
import json
from collections.abc import AsyncIterator, Coroutine, Iterator
from contextlib import asynccontextmanager
from typing import TYPE_CHECKING, Any

from fastapi import Depends, FastAPI
from fastapi.middleware.cors import CORSMiddleware
from fastapi_offline import FastAPIOffline
from pydantic import BaseModel
from starlette.types import ASGIApp

from doseswitch import __version__
from doseswitch.analysis.counting import CountsRequest
from doseswitch.api import page
from doseswitch.api.auth.access import identify, warn_if_open
from doseswitch.api.background.waiting import JobWatcher
from doseswitch.api.context import Service
from doseswitch.api.middleware.lingering import lingering
from doseswitch.api.middleware.observing import observed
from doseswitch.api.middleware.proxying import answering_head, under_root
from doseswitch.api.problems import handle_problems, problem_responses
from doseswitch.api.routes import analyses, counts, datasets, health, simulations
from doseswitch.api.schemas import ImportRequest
from doseswitch.settings import Settings
from doseswitch.store.database import create_engine
from doseswitch.store.room import Room
from doseswitch.tables.adam.request import AdamRequest
from doseswitch.tables.derive.request import DeriveRequest
from doseswitch.tracing import exporting_traces

if TYPE_CHECKING:
    from doseswitch.api.auth.tokens import Issuer

_DESCRIPTION = """
Did switching to the high dose help the patients who switched? doseswitch answers by transporting the
low-dose arm of a fixed-dose trial to the flexible-dose trial (Van Lancker, Vandebosch and Vansteelandt).

To see it work, open **POST /v1/analyses** and press **Execute**: the example runs as it stands, on bundled
synthetic trials. For your own, upload a file with **POST /v1/datasets** and put its `id` in `dataset`.
"""
_TRACE_HEADERS = ("traceparent", "tracestate", "baggage")


def create_service(settings: Settings, watcher: JobWatcher, *, on_loopback: bool) -> ASGIApp:
    """The application, inside the layers that must see even its last-resort answers."""
    with_cors = CORSMiddleware(
        answering_head(create_app(settings, watcher, on_loopback=on_loopback)),
        allow_origins=settings.cors_origins,
        allow_methods=["GET", "HEAD", "POST", "DELETE"],
        allow_headers=["Authorization", "Content-Type", "Idempotency-Key", "Prefer", "X-Request-ID", *_TRACE_HEADERS],
        expose_headers=["Content-Disposition", "Location", "Retry-After", "X-Request-ID"],
    )
    return lingering(under_root(observed(with_cors), settings.root_path))


def create_app(settings: Settings, watcher: JobWatcher, *, on_loopback: bool = False) -> FastAPI:
    """The routes, and the background work that runs beside them."""

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        url = settings.required_database_url()
        engine = create_engine(url)
        service = app.state.service = Service(
            settings, engine, watcher, on_loopback, Room(settings, engine), _issuer(settings)
        )
        work = watcher.listen(url), watcher.sweep(engine), warn_if_open(service), *_chores(service)
        with exporting_traces("doseswitch-api"):
            tasks = [asyncio.create_task(coroutine) for coroutine in work]
            yield
            for task in tasks:
                task.cancel()
            service.close()

    app = FastAPIOffline(
        title="doseswitch",
        version=__version__,
        description=_DESCRIPTION,
        lifespan=lifespan,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
        separate_input_output_schemas=False,
        # FastAPI's own would export queries and the text of exceptions.
        telemetry={"tracing": False, "metrics": False, "logs": False},
        # Left to itself, Swagger UI sends the spec's address to an outside validator.
        swagger_ui_parameters={"validatorUrl": None, "tryItOutEnabled": True},
    )
    handle_problems(app)
    for module in (analyses, counts, datasets, simulations):
        app.include_router(
            module.router, dependencies=[Depends(identify)], responses=problem_responses(401, 403, 422, 503)
        )
    app.include_router(health.router)
    app.include_router(page.router)
    _describe(app, AdamRequest, CountsRequest, DeriveRequest, ImportRequest)
    return app


def _issuer(settings: Settings) -> "Issuer | None":
    if not (settings.oidc_issuer and settings.oidc_audience):
        return None
    from doseswitch.api.auth.tokens import Issuer

    return Issuer.from_settings(settings)


def _chores(service: Service) -> Iterator[Coroutine[Any, Any, None]]:
    """Only those that some project asks for."""
    projects = service.settings.projects
    for name, project in projects.items():
        if project.retention_days:
            from doseswitch.api.background.retention import expire_regularly

            yield expire_regularly(service, name, project.retention_days)
    if any(project.callback_urls for project in projects.values()):
        from doseswitch.api.background.callbacks import Courier

        yield Courier(service).run()


def _describe(app: FastAPI, *bodies: type[BaseModel]) -> None:
    """Add to the spec, when it is first asked for, the bodies that are read by hand and that no answer repeats."""
    generate = app.openapi

    def with_bodies() -> dict[str, Any]:
        spec = generate()
        for model in bodies:
            schema = model.model_json_schema(ref_template="#/components/schemas/{model}")
            for name, part in {**schema.pop("$defs", {}), model.__name__: schema}.items():
                spec["components"]["schemas"].setdefault(name, part)
        return spec

    app.openapi = with_bodies  # type: ignore[method-assign]  # FastAPI's own way to extend it


if __name__ == "__main__":
    print(json.dumps(create_app(Settings(), JobWatcher()).openapi(), indent=2))
