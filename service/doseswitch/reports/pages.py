"""The report as one HTML file that needs nothing else, and as a fragment for a notebook."""

import base64
import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime
from functools import cache, partial
from importlib.resources import files
from typing import Any, Protocol

import jinja2
from markupsafe import Markup
from pydantic import BaseModel

from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.result.whole import AnalysisResult
from doseswitch.reports.addons import sections_of
from doseswitch.reports.outcomes.catalogue import wording_of
from doseswitch.reports.plots.analysis import analysis_plots
from doseswitch.reports.plots.marks import Spec
from doseswitch.reports.plots.simulation import simulation_plots
from doseswitch.reports.tables import baseline, means
from doseswitch.reports.tables.flow import dose_records, patient_flow
from doseswitch.reports.tables.gaps import gaps_table
from doseswitch.reports.tables.observed import observed_outcomes
from doseswitch.reports.text import checks, estimand, methods, simulation, statements, words
from doseswitch.reports.text.prose import in_prose
from doseswitch.simulation.request import SimulationRequest
from doseswitch.simulation.result import SimulationResult
from doseswitch.tables.derive.wording import WITHHELD
from doseswitch.tables.lineage import every_step


class Render(Protocol):
    """What draws a plot, such as `Renderer.svg`."""

    def __call__(self, spec: Spec, *, bitmap: bool = False) -> str:
        """The SVG of a Vega-Lite chart. With `bitmap`, it holds nothing but one PNG image."""


Drawings = Mapping[str, tuple[Markup, str]]
"""Each plot's SVG and its description, by the plot's name."""

_STYLE = files(__package__).joinpath("templates/style.css").read_text("utf-8")
_STYLE_HASH = base64.b64encode(hashlib.sha256(_STYLE.encode()).digest()).decode()
# The policy is in the page as well as in a header, since the page is passed on as a file.
CONTENT_POLICY = (
    f"default-src 'none'; style-src 'sha256-{_STYLE_HASH}'; img-src data:; base-uri 'none'; form-action 'none'"
)


def in_bitmaps(render: Render) -> Render:
    """The same renderer, drawing bitmaps, for a page that is to become a Word file."""
    return partial(render, bitmap=True)


def job_stamp(job_id: str, finished: datetime) -> dict[str, str]:
    """The job's id and time as a page prints them, which is the `job` argument of the page functions."""
    return {"id": job_id, "finished": f"{finished.astimezone(UTC):%Y-%m-%d %H:%M} UTC"}


def analysis_page(request: AnalysisRequest, result: AnalysisResult, job: Mapping[str, str], render: Render) -> str:
    """The whole report of an analysis. It may be passed on, so its plots name no row of the data."""
    drawings = _draw(analysis_plots(request, result, row_numbers=False), render)
    return _fill("analysis.html", request, job=job, **_about_analysis(request, result, drawings))


def simulation_page(
    request: SimulationRequest, result: SimulationResult, job: Mapping[str, str], render: Render
) -> str:
    """The whole report of a simulation."""
    drawings = _draw(simulation_plots(result), render)
    return _fill("simulation.html", request, result=result, job=job, drawings=drawings)


def analysis_fragment(request: AnalysisRequest, result: AnalysisResult, notes: Sequence[str]) -> str:
    """An analysis's answer and tables for a notebook, with no plot and no style. `notes` are the file reader's."""
    return _fill("analysis_fragment.html", request, notes=notes, **_about_analysis(request, result, {}))


def simulation_fragment(request: SimulationRequest, result: SimulationResult) -> str:
    """A simulation's answer and tables for a notebook, with no plot and no style."""
    return _fill("simulation_fragment.html", request, result=result)


def _about_analysis(request: AnalysisRequest, result: AnalysisResult, drawings: Drawings) -> dict[str, Any]:
    """The variables of the templates of an analysis."""
    wording = wording_of(request, result)
    names = wording.names
    primary = result.estimates[request.estimators[0]]
    counts = result.diagnostics.counts
    for_sections = {"primary": primary, "wording": wording, "names": names, "drawings": drawings}

    sections = sections_of(wording, result)
    bodies = []
    for section in sections:
        body = _compiled(section.template).render(for_sections, section=section, reported=section.reported)
        bodies.append((section, Markup(body)))

    return for_sections | {
        "result": result,
        "sections": sections,
        "bodies": bodies,
        "attributes": estimand.attributes(wording),
        "assumptions": list(estimand.assumptions(wording, result)),
        "flow": [*patient_flow(wording, result), dose_records(result)],
        "baseline": [*baseline.by_arm(names, result), baseline.after_weighting(names, result)],
        "gaps": gaps_table("Gaps in the covariates, before anybody was left out", names, counts.covariate_gaps),
        "observed": observed_outcomes(wording, result),
        "means": [
            means.switchers_table(wording, primary),
            means.components_table(wording, primary, result.diagnostics.target_arm_mean),
        ],
        "jackknife": methods.jackknife(names, result),
        "methods": methods.methods(wording, result, [section.method() for section in sections]),
    }


def _draw(plots: Mapping[str, Callable[[], Spec]], render: Render) -> Drawings:
    drawings = {}
    for name, make_spec in plots.items():
        spec = make_spec()
        svg = Markup(render(spec))  # safe, since Vega escapes the text in what it draws
        drawings[name] = (svg, spec["description"])
    return drawings


def _request_text(request: BaseModel) -> str:
    """The request as JSON with a field to a line, since a line for each value would fill pages."""
    fields = [
        f"{json.dumps(name)}: {json.dumps(value, ensure_ascii=False)}"
        for name, value in request.model_dump(mode="json").items()
    ]
    return "{\n  " + ",\n  ".join(fields) + "\n}"


def _fill(name: str, request: BaseModel, **variables: Any) -> str:
    return _templates().get_template(name).render(request=request, request_text=_request_text(request), **variables)


@cache
def _compiled(template: str) -> jinja2.Template:
    return _templates().from_string(template)


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "number": words.number,
        "interval": words.interval,
        "interval_head": words.interval_head,
        "p_value": words.p_value,
        "percent": words.percent,
        "level": words.level,
        "in_prose": in_prose,
        "whole": "{:,}".format,
    }
    environment.tests |= {
        "withholds": lambda dataset: any(WITHHELD in step.description for step in every_step(dataset.steps)),
        "has_warnings": lambda section: section.has_warnings(),
    }
    environment.globals |= {"words": words, "say": statements, "checks": checks, "simulation_text": simulation}
    environment.globals |= {"style": Markup(_STYLE), "policy": CONTENT_POLICY}
    return environment
