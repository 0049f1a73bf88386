"""Do in this process what the API and a worker would, step for step."""

import json
import math
import uuid
from datetime import UTC, datetime
from typing import Any

from pydantic import BaseModel
from pydantic_core import to_jsonable_python
from threadpoolctl import threadpool_limits

from doseswitch.analysis.request import AnalysisRequest, check_request
from doseswitch.analysis.result.naming import with_patients_named
from doseswitch.analysis.result.whole import AnalysisResult
from doseswitch.analysis.run import Analysis
from doseswitch.errors import RefusalError
from doseswitch.library.inputs import Data, Options, Request, request_fields, with_keywords
from doseswitch.library.making import make, notes_of
from doseswitch.library.progress import progress_bar
from doseswitch.library.results import Analyzed, Simulated
from doseswitch.library.sources import recipe_of
from doseswitch.reports.tables.patients import patients_table
from doseswitch.reports.text.statements import answer
from doseswitch.settings import time_limit
from doseswitch.simulation.request import SimulationRequest
from doseswitch.tables.profile import outline
from doseswitch.tables.stored import from_parquet
from doseswitch.validation import validate
from doseswitch.work.checkpoints import StoppedError, handling_checkpoints
from doseswitch.work.chunks import Work, run_here


def analyze(
    data: Data,
    request: Request | None = None,
    options: Options | None = None,
    *,
    progress: bool | None = None,
    **fields: Any,
) -> Analyzed:
    """Estimate the effect in switchers, with no service.

    `data` holds both trials: a path, a table of pandas, polars or Arrow, a `Dataset`, or a list of these to stack.
    The request's fields, such as outcome={"column": "CHG"}, are keywords. Or `request` has them, as a dict with no
    "dataset" or as the path of its JSON, and a keyword then replaces its field. `options` say how to read the data,
    such as {"sheet": "Data"}. Raises RefusalError.
    """
    analysis, notes = _prepare(data, with_keywords(request, fields, AnalysisRequest), options)
    job = _run_analysis(analysis, progress)
    result = Analyzed.of(job, notes)
    with threadpool_limits(1):
        return result.with_patients(patients_table(analysis.request, analysis.table, analysis.patients()))


def simulate(request: Request | None = None, *, progress: bool | None = None, **fields: Any) -> Simulated:
    """Find the bias, coverage and power of a design, with no service. Raises RefusalError.

    The request's fields, such as preset={"setting": 1}, may be keywords, as in `analyze`.
    """
    from doseswitch.simulation.run import Simulation  # an analysis need not wait for it

    asked = validate(SimulationRequest, with_keywords(request, fields, SimulationRequest))
    return Simulated.of(_run(asked, Simulation(asked), progress))


def analysis_job(
    data: Data,
    request: Request,
    options: Options | None = None,
    *,
    progress: bool | None = None,
    seconds: float = math.inf,
) -> tuple[dict[str, Any], list[str]]:
    """Run an analysis as `analyze` does, and give the JSON of the ended job, without links, and the dataset's notes.

    The job fails if it computes for more than `seconds`.
    """
    analysis, notes = _prepare(data, request_fields(request), options)
    return _run_analysis(analysis, progress, seconds), notes


def _prepare(data: Data, fields: dict[str, Any], options: Options | None) -> tuple[Analysis, list[str]]:
    """Make the dataset, and check the request against it. Gives the work, and the dataset's notes."""
    recipe = recipe_of(data, options)
    made = make(recipe)
    packed = made.packed
    asked = validate(AnalysisRequest, fields | {"dataset": packed.sha256[:32]})
    check_request(asked, outline(json.dumps(packed.columns)), packed.rows)
    return Analysis(asked, from_parquet(packed.parquet), packed.sha256, made.trace), notes_of(recipe)


def _run_analysis(analysis: Analysis, progress: bool | None, seconds: float = math.inf) -> dict[str, Any]:
    job = _run(analysis.request, analysis, progress, seconds)
    if not job["result"]:
        return job | {"headline": None}
    # The caller holds the rows, and so is told what the service tells one with the scope `data`.
    result = AnalysisResult.model_validate(job["result"])
    named = with_patients_named(result, analysis.request, analysis.table)
    return job | {"result": named.model_dump(mode="json"), "headline": answer(analysis.request, named)}


def _run(
    request: AnalysisRequest | SimulationRequest,
    work: Work[BaseModel],
    progress: bool | None,
    seconds: float = math.inf,
) -> dict[str, Any]:
    """Do the work, and give the JSON that the service would have for its job."""
    started = datetime.now(UTC)
    result = None
    error = None
    try:
        # As in a worker. More threads would change the last digits.
        with threadpool_limits(1), progress_bar(progress) as show:
            done = 0.0

            def at_a_pause(share: float) -> None:
                nonlocal done
                if (datetime.now(UTC) - started).total_seconds() > seconds:
                    raise StoppedError
                if share > done:
                    done = share
                    show(share, "running")

            with handling_checkpoints(at_a_pause):
                result = run_here(work)
    except StoppedError:
        error = time_limit().details()
    except RefusalError as refused:
        error = refused.details()
    job = {
        "id": str(uuid.uuid4()),
        "name": request.name,
        "created_at": started,
        "status": "failed" if error else "succeeded",
        "progress": 0.0 if error else 1.0,
        "error": error,
        "started_at": started,
        "finished_at": datetime.now(UTC),
        "request": request,
        "result": result,
    }
    return dict(to_jsonable_python(job))
