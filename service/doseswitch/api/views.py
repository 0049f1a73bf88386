"""A stored job as callers see it, and what can be made of it."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from pydantic import BaseModel

from doseswitch.api.schemas import Job, job_fields
from doseswitch.columns.table import Table
from doseswitch.errors import refusal
from doseswitch.reports.links import job_links
from doseswitch.reports.pages import Render, job_stamp
from doseswitch.reports.plots.marks import Spec
from doseswitch.scopes import Scope
from doseswitch.store.models import JobRecord

Request = TypeVar("Request", bound=BaseModel)
Result = TypeVar("Result", bound=BaseModel)
ReadTable = Callable[[], Table | None]
"""Reads a job's dataset. It gives None if that is gone."""
Plots = Mapping[str, Callable[[], Spec]]


def _result_alone(_request: BaseModel, result: BaseModel, _read_table: ReadTable | None) -> dict[str, Any]:
    return {"result": result}


@dataclass(frozen=True)
class View(Generic[Request, Result]):
    """How one kind of job is shown: its types, and what draws its plots and its report."""

    prefix: str
    model: type[Job]
    request_model: type[Request]
    result_model: type[Result]
    plots_of: Callable[[Request, Result], Plots]
    page_of: Callable[[Request, Result, Mapping[str, str], Render], str]
    fields_of: Callable[[Request, Result, ReadTable | None], dict[str, Any]] = _result_alone
    """The job's fields that come from its result. It can read the dataset only for a caller who may see patients."""

    def as_json(self, job: JobRecord, root_path: str, scopes: Collection[Scope], read_table: ReadTable) -> str:
        """The job as JSON. Its result needs the scope `results`, which submitting and cancelling do not."""
        fields = job_fields(job, scopes)
        request = self.request_model.model_validate(fields["request"])
        result = None
        if job.result is not None and "results" in scopes:
            result = self.result_model.model_validate(job.result)
        plots = self.plots_of(request, result) if result else None
        has_patients = job.dataset_id is not None and "data" in scopes
        links = job_links(f"{root_path}{self.prefix}/{job.id}", plots, patients=has_patients)
        from_result = self.fields_of(request, result, read_table if has_patients else None) if result else {}
        whole = self.model.model_validate(fields | {"request": request, "result": None, "links": links} | from_result)
        return whole.model_dump_json()

    def succeeded(self, job: JobRecord) -> tuple[Request, Result]:
        """The request and the result. A job with no result is refused."""
        if job.result is None:
            raise refusal("no_result", f"The {job.kind} is {job.status}, so it has no result. GET it to see more.")
        return self.request_model.model_validate(job.request), self.result_model.model_validate(job.result)

    def plot(self, job: JobRecord, name: str) -> Spec:
        """One of the job's plots, as Vega-Lite."""
        plots = self.plots_of(*self.succeeded(job))
        if name not in plots:
            raise refusal("not_found", f"This {job.kind} has no such plot. It has {', '.join(plots)}.")
        return plots[name]()

    def page(self, job: JobRecord, render: Render) -> str:
        """The job's report, as HTML."""
        request, result = self.succeeded(job)
        return self.page_of(request, result, job_stamp(job.id, job.finished_at or job.created_at), render)
