"""Results that can show themselves. Their fields are those of the service's JSON."""

import os
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from datetime import datetime
from pathlib import Path
from typing import Any, Self

import pyarrow as pa
from pydantic import BaseModel, PrivateAttr

from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.result.base import ResultPart
from doseswitch.analysis.result.whole import AnalysisResult
from doseswitch.errors import ProblemDetails, refusal
from doseswitch.library.plots import Plot
from doseswitch.library.report_names import check_report_name
from doseswitch.library.tidy import analysis_tables, simulation_tables, table_named
from doseswitch.reports import pages
from doseswitch.reports.plots.analysis import analysis_plots
from doseswitch.reports.plots.renderer import Renderer
from doseswitch.reports.plots.simulation import simulation_plots
from doseswitch.reports.text import words
from doseswitch.reports.text.simulation import simulation_answer, summarise_simulation
from doseswitch.reports.text.statements import answer
from doseswitch.reports.text.summary import summarise
from doseswitch.reports.word import names_word_file, to_word
from doseswitch.simulation.request import SimulationRequest
from doseswitch.simulation.result import SimulationResult


class _ShownResult(ResultPart):
    """A result with the job that it came from, which its report and its text need."""

    _job: Mapping[str, Any] = PrivateAttr()
    _notes: Sequence[str] = PrivateAttr()

    @classmethod
    def of(cls, job: Mapping[str, Any], notes: Sequence[str] = ()) -> Self:
        """The result in the JSON of a job that has ended, with the dataset's notes. A failed job raises its error."""
        raise_failure(job)
        result = cls.model_validate(job["result"])
        result._job = {name: job[name] for name in ("id", "request", "finished_at")}
        result._notes = notes
        return result

    @property
    def job_id(self) -> str:
        """The id of the job that gave this result."""
        return str(self._job["id"])

    def save_report(self, path: str | os.PathLike[str]) -> Path:
        """Write the report, with its plots: for Word if the name ends in .docx, and otherwise as HTML.

        The name of another format, such as report.pdf, is refused.
        """
        file = Path(path).expanduser()
        check_report_name(file)
        stamp = pages.job_stamp(self.job_id, datetime.fromisoformat(self._job["finished_at"]))
        with closing(Renderer()) as renderer:
            if names_word_file(file):
                file.write_bytes(to_word(self._page(stamp, pages.in_bitmaps(renderer.svg))))
            else:
                file.write_text(self._page(stamp, renderer.svg), "utf-8")
        return file

    @abstractmethod
    def _page(self, job: Mapping[str, str], render: pages.Render) -> str: ...

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """A result that an earlier release pickled gets the default of each field that has been added since."""
        private = dict.fromkeys(self.__private_attributes__) | state["__pydantic_private__"]
        super().__setstate__(state | {"__pydantic_private__": private})
        _fill_new_fields(self)

    def __repr__(self) -> str:
        return str(self)

    def __eq__(self, other: object) -> bool:
        """Results are equal if their fields are, whichever jobs gave them."""
        return isinstance(other, ResultPart) and dict(self) == dict(other)


class Analyzed(_ShownResult, AnalysisResult):
    """The effect in switchers, and how far to trust it."""

    # The table itself, or what fetches it from a service.
    _patients: pa.Table | Callable[[], pa.Table] | None = PrivateAttr(None)

    def with_patients(self, patients: pa.Table | Callable[[], pa.Table] | None) -> Self:
        """Give the result the table that `patients` returns, or a function that fetches it. Returns the result."""
        self._patients = patients
        return self

    @property
    def request(self) -> AnalysisRequest:
        """The request, with the defaults filled in, and any seed that was drawn."""
        return AnalysisRequest.model_validate(self._job["request"])

    @property
    def notes(self) -> list[str]:
        """How the data was read. Every guess is here."""
        return list(self._notes)

    @property
    def headline(self) -> str:
        """The answer in words, with which the report opens."""
        return answer(self.request, self)

    def table(self, name: str = "estimates") -> pa.Table:
        """An Arrow table with a row for each estimate, the primary first.

        The other tables are components, visits, curve, subgroups, sources, grid, checks, warnings, balance and
        coefficients. One that the request did not ask for has no rows.
        """
        return table_named(name, analysis_tables(self.request, self))

    def patients(self) -> pa.Table:
        """An Arrow table of each analysed patient's weight, predictions and influence value, under the first estimator.

        A result from a service fetches it on the first call, and keeps it.
        """
        if callable(self._patients):
            self._patients = self._patients()
        if self._patients is None:
            raise refusal("not_found", "This result was made without its patients. Run the analysis again.")
        return self._patients

    @property
    def plots(self) -> list[str]:
        """The names of the plots that this result has."""
        return list(analysis_plots(self.request, self))

    def plot(self, name: str = "forest") -> Plot:
        """One of `plots`. It shows as SVG in a notebook, and has a method `save`."""
        return Plot.named(name, analysis_plots(self.request, self))

    def __str__(self) -> str:
        return "\n".join([summarise(self.request, self), *(words.paragraph(f"Note: {note}") for note in self.notes)])

    def _repr_html_(self) -> str:
        # The fragment words its warnings as the report does, which names nobody.
        named = [
            f"Patients in the warning on {warning.code.replace('_', ' ')}: {', '.join(warning.patients)}."
            for warning in self.warnings
            if warning.patients
        ]
        return pages.analysis_fragment(self.request, self, [*named, *self.notes])

    def _page(self, job: Mapping[str, str], render: pages.Render) -> str:
        return pages.analysis_page(self.request, self, job, render)


class Simulated(_ShownResult, SimulationResult):
    """The operating characteristics of a design."""

    @property
    def request(self) -> SimulationRequest:
        """The request, with the defaults filled in, and any seed that was drawn."""
        return SimulationRequest.model_validate(self._job["request"])

    @property
    def headline(self) -> str:
        """The answer in words, with which the report opens."""
        return simulation_answer(self)

    def table(self, name: str = "estimators") -> pa.Table:
        """An Arrow table with each estimator's bias, coverage and power. "power" has those rows for every arm size."""
        return table_named(name, simulation_tables(self))

    @property
    def plots(self) -> list[str]:
        """The names of the plots that this result has."""
        return list(simulation_plots(self))

    def plot(self, name: str = "power") -> Plot:
        """One of `plots`. It shows as SVG in a notebook, and has a method `save`."""
        return Plot.named(name, simulation_plots(self))

    def __str__(self) -> str:
        return summarise_simulation(self)

    def _repr_html_(self) -> str:
        return pages.simulation_fragment(self.request, self)

    def _page(self, job: Mapping[str, str], render: pages.Render) -> str:
        return pages.simulation_page(self.request, self, job, render)


def _fill_new_fields(value: object) -> None:
    if isinstance(value, list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            _fill_new_fields(item)
    elif isinstance(value, BaseModel):
        fields = vars(value)
        _fill_new_fields(fields)
        if fields.keys() < type(value).model_fields.keys():
            fields.update(vars(type(value).model_validate(fields)))


def raise_failure(job: Mapping[str, Any]) -> None:
    """Raise the error of an ended job, given as JSON, if it failed or was cancelled."""
    if job["error"]:
        raise ProblemDetails.model_validate(job["error"]).as_error()
    if job["result"] is None:
        raise refusal("no_result", "Somebody cancelled the job.")
