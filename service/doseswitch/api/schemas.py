"""Datasets, jobs and lists of them, as callers see them."""

from collections.abc import Collection
from datetime import UTC, datetime
from typing import Annotated, Any
from urllib.parse import urlsplit

from fastapi import Header, Path
from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from doseswitch.analysis import request as analysis
from doseswitch.analysis.result.whole import AnalysisResult
from doseswitch.errors import ProblemDetails
from doseswitch.formulas.fields import Label, RequestPart, optional
from doseswitch.imports.source import DatasetSource
from doseswitch.scopes import Scope
from doseswitch.simulation import request as simulation
from doseswitch.simulation.result import SimulationResult
from doseswitch.store.models import CallbackStatus, JobRecord, Status
from doseswitch.tables.derive.request import Lineage
from doseswitch.tables.options import ReadOptions
from doseswitch.tables.profile import ColumnProfile
from doseswitch.validation import validate

Id = Annotated[str, Path(pattern=r"^[\w-]{1,64}$", description="The id that the service gave it.")]
IdempotencyKey = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        min_length=1,
        max_length=255,
        description="The same key and body give the first dataset or job again, for as long as that is kept.",
    ),
]
Time = Annotated[datetime, AfterValidator(lambda time: time.astimezone(UTC))]


class Resource(BaseModel):
    model_config = ConfigDict(from_attributes=True, use_attribute_docstrings=True)

    id: str
    """Opaque."""
    name: str | None
    """The caller's label, if any."""
    created_at: Time
    """In UTC."""


class DatasetSummary(Resource):
    """A dataset in a list."""

    sha256: str
    """Of its file: the uploaded bytes, or a derived dataset's Parquet."""
    size: int
    """In bytes."""
    rows: int
    """Not counting the header."""


class Dataset(DatasetSummary):
    """A stored table. It never changes."""

    columns: list[ColumnProfile]
    """In the file's order."""
    notes: list[str]
    """How the file was read, or what the steps did. Every guess is here."""
    lineage: Lineage | None
    """Null for an upload or an import, and for a caller without the scope `data`."""
    source: DatasetSource | None = optional()
    """Only for an import."""


class ImportRequest(RequestPart):
    """A file to fetch."""

    model_config = ConfigDict(defer_build=True)  # few services import, and all of them start

    url: str = Field(max_length=4000)
    """A `file://`, `s3://`, `gs://` or `az://` URL within the project's `import_sources`."""
    name: Label | None = optional()
    """A label of your own. By default, the file's name."""
    options: ReadOptions = ReadOptions()
    """How to read it, as for an upload."""


class JobRequest(RequestPart):
    """What only a service can do for a job."""

    callback_url: Annotated[str, Field(max_length=2000)] | None = optional()
    """Gets a signed POST when the job ends. It must be within the project's `callback_urls`. A caller who may not
    submit jobs reads only its scheme and host."""


def split_callback(body: object) -> tuple[str | None, object]:
    """The `callback_url`, and the request as the library would take it. A misspelling goes with the first."""
    if not isinstance(body, dict):
        return None, body
    about_callback = {key: value for key, value in body.items() if key.startswith("callback")}
    if not about_callback:
        return None, body
    rest = {key: value for key, value in body.items() if key not in about_callback}
    return validate(JobRequest, about_callback).callback_url, rest


class AnalysisRequest(JobRequest, analysis.AnalysisRequest):
    __doc__ = analysis.AnalysisRequest.__doc__


class SimulationRequest(JobRequest, simulation.SimulationRequest):
    __doc__ = simulation.SimulationRequest.__doc__


class Callback(BaseModel):
    """How far the POST to `callback_url` has come."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    status: CallbackStatus
    """`pending` until the receiver answers 2xx, or is given up."""
    attempts: int
    """Begun so far."""
    last_error: str | None
    """Why the last attempt failed, if it did."""
    next_attempt_at: Time | None
    """Null until the job ends, and once there will be none."""


class Job(Resource):
    status: Status
    """The last three are final."""
    progress: float
    """From 0 to 1."""
    error: ProblemDetails | None
    """Set if and only if the job failed."""
    started_at: Time | None
    """Null until a worker takes it."""
    finished_at: Time | None
    """Null until it ends."""
    callback: Callback | None = optional()
    """Only with a `callback_url`."""


def job_fields(job: JobRecord, scopes: Collection[Scope]) -> dict[str, Any]:
    """Those of `Job`, and the request as a caller with these scopes may read it."""
    fields = {name: getattr(job, name) for name in Job.model_fields if name != "callback"}
    if job.callback_url is None:
        return fields | {"request": job.request}
    callback = {
        "status": job.callback_status,
        "attempts": job.callback_attempts,
        "last_error": job.callback_error,
        "next_attempt_at": (job.callback_due_at or job.finished_at) if job.callback_status == "pending" else None,
    }
    url = job.callback_url if "submit" in scopes else _without_secrets(job.callback_url)
    return fields | {"request": job.request | {"callback_url": url}, "callback": callback}


def _without_secrets(url: str) -> str:
    """A path or a query may be all that guards a receiver. The ellipsis gets a copy of this URL refused."""
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc}/\N{HORIZONTAL ELLIPSIS}"


class PlotLinks(BaseModel):
    """One plot."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    vega_lite: str
    """The Vega-Lite spec, with its data inline."""
    svg: str
    """The drawing."""


class Links(BaseModel):
    """Paths from the root of the host, with any prefix that a proxy strips."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    events: str
    """The job's progress."""
    report: str | None
    """Once the job has succeeded."""
    report_docx: str | None
    """The same report as a Word file."""
    patients: str | None
    """Once an analysis has succeeded, and while its dataset exists. It needs the scope `data`."""
    plots: dict[str, PlotLinks]
    """By name: those that this result has."""


class AnalysisSummary(Job):
    """An analysis in a list: the job without its result."""

    request: AnalysisRequest
    """With the defaults filled in, and any seed that was drawn."""


class Analysis(AnalysisSummary):
    """An analysis job."""

    headline: str | None = None
    """The answer in a few sentences, as the report opens with it. Set if and only if `result` is."""
    result: AnalysisResult | None
    """Set if and only if the job succeeded, and the caller has the scope `results`."""
    links: Links
    """What else the job offers."""


class SimulationSummary(Job):
    """A simulation in a list: the job without its result."""

    request: SimulationRequest
    """With the defaults filled in, and any seed that was drawn."""


class Simulation(SimulationSummary):
    """A simulation job."""

    result: SimulationResult | None
    """Set if and only if the job succeeded, and the caller has the scope `results`."""
    links: Links
    """What else the job offers."""


class Page(BaseModel):
    model_config = ConfigDict(from_attributes=True, use_attribute_docstrings=True)

    next_cursor: str | None
    """Pass it as `cursor` for the next page. Null on the last."""


class DatasetPage(Page):
    """A page of datasets."""

    items: list[DatasetSummary]
    """Newest first."""


class AnalysisPage(Page):
    """A page of analyses."""

    items: list[AnalysisSummary]
    """Newest first."""


class SimulationPage(Page):
    """A page of simulations."""

    items: list[SimulationSummary]
    """Newest first."""


class Parameters(BaseModel):
    """A misspelt parameter is refused: ignoring it would give a wrong answer."""

    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True)


class ListParameters(Parameters):
    limit: int = Field(default=50, ge=1, le=1000)
    """The most items on a page."""
    cursor: str | None = None
    """The `next_cursor` of the page before."""
    name: Label | None = None
    """Only those with exactly this name."""


class JobFilters(ListParameters):
    status: Status | None = None
    """Only those in this state."""
