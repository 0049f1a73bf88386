"""Datasets, jobs and lists of them, as callers see them."""

from datetime import UTC, datetime
from typing import Annotated

from fastapi import Header, Path
from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.result.whole import AnalysisResult
from doseswitch.errors import ProblemDetails
from doseswitch.formulas.fields import Label
from doseswitch.simulation.request import SimulationRequest
from doseswitch.simulation.result import SimulationResult
from doseswitch.store.models import Status
from doseswitch.tables.derive.request import Lineage
from doseswitch.tables.profile import ColumnProfile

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
    """Null for an upload."""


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
    """Once an analysis has succeeded, and while its dataset exists."""
    plots: dict[str, PlotLinks]
    """By name: those that this result has."""


class AnalysisSummary(Job):
    """An analysis in a list: the job without its result."""

    request: AnalysisRequest
    """With the defaults filled in, and any seed that was drawn."""


class Analysis(AnalysisSummary):
    """An analysis job."""

    result: AnalysisResult | None
    """Set if and only if the job succeeded."""
    links: Links
    """What else the job offers."""


class SimulationSummary(Job):
    """A simulation in a list: the job without its result."""

    request: SimulationRequest
    """With the defaults filled in, and any seed that was drawn."""


class Simulation(SimulationSummary):
    """A simulation job."""

    result: SimulationResult | None
    """Set if and only if the job succeeded."""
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
