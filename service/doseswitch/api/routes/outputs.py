"""The routes that draw a job's result."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from typing import Annotated, Any

from fastapi import Path, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import HTMLResponse, JSONResponse

from doseswitch.api.downloads import attachment
from doseswitch.api.problems import problem_responses
from doseswitch.api.routes.jobs import CurrentCall, JobRoutes
from doseswitch.api.schemas import Id
from doseswitch.reports.pages import CONTENT_POLICY, in_bitmaps
from doseswitch.reports.word import MEDIA_TYPE, to_word

PlotName = Annotated[str, Path(max_length=40, description="One of the job's `links.plots`.")]
_SVG = "image/svg+xml"
# Generators of clients do not know Word's type, and would drop an answer that had no other.
_WORD = {kind: {"schema": {"type": "string", "format": "binary"}} for kind in (MEDIA_TYPE, "application/octet-stream")}
# Callers who wait for a Word file must not use up the threads that every request needs.
_WRITING = ThreadPoolExecutor(1)


def content(media_type: str) -> dict[int | str, dict[str, Any]]:
    """For the OpenAPI description of a route that needs a result."""
    schema = {"type": "object" if "json" in media_type else "string"}
    return {200: {"content": {media_type: {"schema": schema}}}, **problem_responses(404, 409)}


def add_output_routes(routes: JobRoutes) -> None:
    """Add the plots and the reports to the routes of one kind of job."""
    router = routes.router
    kind = routes.kind
    view = routes.view

    @router.get("/{id}/plots/{name}.json", name=f"get_{kind}_plot_spec", responses=content("application/json"))
    def plot_spec(id: Id, name: PlotName, call: CurrentCall) -> JSONResponse:
        """A plot as Vega-Lite, with its data inline."""
        return JSONResponse(view.plot(call.load(kind, id), name))

    @router.get("/{id}/plots/{name}.svg", name=f"get_{kind}_plot", response_class=Response, responses=content(_SVG))
    async def plot(id: Id, name: PlotName, call: CurrentCall) -> Response:
        """A plot as SVG."""
        spec = await run_in_threadpool(lambda: view.plot(call.load(kind, id), name))
        drawing = await call.service.draw(lambda render: render(spec))
        return Response(drawing, media_type=_SVG, headers={"Content-Security-Policy": "default-src 'none'; sandbox"})

    @router.get("/{id}/report", name=f"get_{kind}_report", response_class=Response, responses=content("text/html"))
    async def report(id: Id, call: CurrentCall) -> Response:
        """One HTML file to hand on. It has no script, and lists no patient's data."""
        job = await run_in_threadpool(call.load, kind, id)
        page = await call.service.draw(lambda render: view.page(job, render))
        return HTMLResponse(page, headers={"Content-Security-Policy": f"{CONTENT_POLICY}; frame-ancestors 'self'"})

    responses = {200: {"content": _WORD}, **problem_responses(404, 409)}

    @router.get("/{id}/report.docx", name=f"get_{kind}_report_docx", response_class=Response, responses=responses)
    async def word_report(id: Id, call: CurrentCall) -> Response:
        """The same report as a Word file, with tables that can be edited."""
        job = await run_in_threadpool(call.load, kind, id)
        page = await call.service.draw(lambda render: view.page(job, in_bitmaps(render)))
        file = await asyncio.wrap_future(_WRITING.submit(to_word, page))
        return Response(file, media_type=MEDIA_TYPE, headers=attachment(f"{job.name or job.id} report.docx"))
