"""/v1/simulations"""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from doseswitch.api import schemas
from doseswitch.api.background.waiting import WaitSeconds
from doseswitch.api.bodies import json_body, read_json
from doseswitch.api.routes.jobs import CurrentCall, JobRoutes
from doseswitch.api.routes.outputs import add_output_routes
from doseswitch.api.schemas import IdempotencyKey, JobFilters, Simulation, SimulationPage, job_fields
from doseswitch.api.views import View
from doseswitch.reports.pages import simulation_page
from doseswitch.reports.plots.simulation import simulation_plots
from doseswitch.simulation.plan import plan_simulation
from doseswitch.simulation.request import SimulationRequest
from doseswitch.simulation.result import SimulationResult
from doseswitch.store import jobs
from doseswitch.store.database import transaction
from doseswitch.validation import validate

router = APIRouter(prefix="/v1/simulations", tags=["simulations"])
_view = View(
    router.prefix,
    Simulation,
    schemas.SimulationRequest,
    SimulationResult,
    lambda _, result: simulation_plots(result),
    simulation_page,
)
routes = JobRoutes(router, "simulation", _view)
_EXAMPLE = {"preset": {"setting": 3, "models": "wrong_outcome"}, "replicates": 1000, "seed": 1}
_BODY = json_body(schemas.SimulationRequest, {"A row of the paper's first table": _EXAMPLE})


@router.post("", openapi_extra=_BODY, **routes.submission())
async def submit_simulation(call: CurrentCall, wait: WaitSeconds, key: IdempotencyKey = None) -> Response:
    """Queue a simulation of one of the paper's designs, or of your own."""

    def check(fields: object) -> tuple[SimulationRequest, None]:
        request = validate(SimulationRequest, fields)
        plan_simulation(request)
        return request, None

    return await routes.submit(call, await read_json(call.request), key, wait, check)


@router.get("")
def list_simulations(filters: Annotated[JobFilters, Query()], call: CurrentCall) -> SimulationPage:
    """List simulations, newest first, without their results."""
    with transaction(call.service.engine) as session:
        items, cursor = jobs.list_jobs(
            session, call.caller.project, "simulation", **filters.model_dump(exclude_none=True)
        )
        shown = [job_fields(job, call.caller.scopes) for job in items]
        return SimulationPage.model_validate({"items": shown, "next_cursor": cursor})


routes.add_shared_routes()
add_output_routes(routes)
