"""Do in this process what the API and a worker would, step for step."""

import json
import math
import os
import uuid
from datetime import UTC, datetime
from typing import Any

from pydantic import BaseModel
from pydantic_core import to_jsonable_python
from threadpoolctl import threadpool_limits

from doseswitch.analysis.request import AnalysisRequest, check_request
from doseswitch.analysis.result.base import with_lineage
from doseswitch.analysis.run import Analysis
from doseswitch.errors import RefusalError
from doseswitch.library.inputs import Data, Options, Request, open_data, request_fields, upload_options
from doseswitch.library.progress import progress_bar
from doseswitch.library.results import Analyzed, Simulated
from doseswitch.settings import limits, time_limit
from doseswitch.simulation.request import SimulationRequest
from doseswitch.tables.lineage import trace_file
from doseswitch.tables.profile import outline
from doseswitch.tables.sandbox.isolation import pack_apart
from doseswitch.tables.stored import from_parquet
from doseswitch.validation import check_body_size, validate
from doseswitch.work.checkpoints import StoppedError, handling_checkpoints
from doseswitch.work.chunks import Work, run_here


def analyze(data: Data, request: Request, options: Options | None = None, *, progress: bool | None = None) -> Analyzed:
    """Estimate the effect in switchers, with no service.

    `data` holds both trials: a path, or a table of pandas, polars or Arrow. `request` is a dict with no "dataset", or
    the path of its JSON. `options` say how to read the data, such as {"sheet": "Data"}. Raises RefusalError.
    """
    return Analyzed.of(*analysis_job(data, request, options, progress=progress))


def simulate(request: Request, *, progress: bool | None = None) -> Simulated:
    """Find the bias, coverage and power of a design, with no service. Raises RefusalError."""
    from doseswitch.simulation.run import Simulation  # an analysis need not wait for it

    asked = validate(SimulationRequest, request_fields(request))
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
    fields = request_fields(request)
    reading = upload_options(options, data)
    with open_data(data) as file:
        size = file.seek(0, os.SEEK_END)
        check_body_size(size, limits().max_upload_bytes)
        file.seek(0)
        packed = pack_apart(file.read(), reading)
    lineage = trace_file(reading.name, reading, packed)
    asked = validate(AnalysisRequest, fields | {"dataset": packed.sha256[:32]})
    check_request(asked, outline(json.dumps(packed.columns)), packed.rows)
    analysis = Analysis(asked, from_parquet(packed.parquet), packed.sha256)
    job = _run(asked, analysis, progress, seconds)
    if job["result"]:
        job["result"] = with_lineage(job["result"], lineage)
    return job, packed.notes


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
