"""One HTML file that needs nothing else."""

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
from doseswitch.reports.plots.analysis import analysis_plots
from doseswitch.reports.plots.marks import Spec
from doseswitch.reports.plots.simulation import simulation_plots
from doseswitch.reports.tables import baseline, means
from doseswitch.reports.tables.observed import observed_outcomes
from doseswitch.reports.text import estimand, methods, simulation, statements, words
from doseswitch.reports.text.names import Names
from doseswitch.simulation.request import SimulationRequest
from doseswitch.simulation.result import SimulationResult
from doseswitch.tables.derive.wording import WITHHELD


class Render(Protocol):
    def __call__(self, spec: Spec, *, bitmap: bool = False) -> str: ...


Figures = Mapping[str, tuple[Markup, str]]
"""Each drawing and its description, by name."""

_STYLE = files(__package__).joinpath("templates/style.css").read_text("utf-8")
_STYLE_HASH = base64.b64encode(hashlib.sha256(_STYLE.encode()).digest()).decode()
# It stands in the page too, which is passed on as a file.
CONTENT_POLICY = (
    f"default-src 'none'; style-src 'sha256-{_STYLE_HASH}'; img-src data:; base-uri 'none'; form-action 'none'"
)


def in_bitmaps(render: Render) -> Render:
    """For a page that is to become a Word file."""
    return partial(render, bitmap=True)


def job_stamp(job_id: str, finished: datetime) -> dict[str, str]:
    """A page's `job`."""
    return {"id": job_id, "finished": f"{finished.astimezone(UTC):%Y-%m-%d %H:%M} UTC"}


def analysis_page(request: AnalysisRequest, result: AnalysisResult, job: Mapping[str, str], render: Render) -> str:
    figures = _draw(analysis_plots(request, result, row_numbers=False), render)
    return _page("analysis.html", request, job=job, **_about_analysis(request, result, figures))


def simulation_page(
    request: SimulationRequest, result: SimulationResult, job: Mapping[str, str], render: Render
) -> str:
    return _page("simulation.html", request, result=result, job=job, figures=_draw(simulation_plots(result), render))


def analysis_fragment(request: AnalysisRequest, result: AnalysisResult, notes: Sequence[str]) -> str:
    """For a notebook: the answer and its tables, with no plot and no style of its own."""
    return _page("analysis_fragment.html", request, notes=notes, **_about_analysis(request, result, {}))


def simulation_fragment(request: SimulationRequest, result: SimulationResult) -> str:
    return _page("simulation_fragment.html", request, result=result)


def _about_analysis(request: AnalysisRequest, result: AnalysisResult, figures: Figures) -> dict[str, Any]:
    sections = sections_of(request, result)
    first, names = result.estimates[request.estimators[0]], Names.of(request, result)
    shared = {"first": first, "names": names, "figures": figures}
    bodies = [(own, Markup(_compiled(own.template).render(shared, section=own, own=own.own))) for own in sections]
    return shared | {
        "result": result,
        "sections": sections,
        "bodies": bodies,
        "attributes": estimand.attributes(names),
        "assumptions": list(estimand.assumptions(names)),
        "baseline": [*baseline.by_arm(names, result), baseline.after_weighting(names, result)],
        "observed": observed_outcomes(names, result),
        "means": [means.own_means(names, first), means.parts(names, first, result.diagnostics.target_arm_mean)],
        "jackknife": methods.jackknife(request, result),
        "methods": methods.methods(request, result, [section.method() for section in sections]),
    }


def _draw(plots: Mapping[str, Callable[[], Spec]], render: Render) -> Figures:
    # Vega escapes the text in what it draws.
    return {key: (Markup(render(spec := make())), spec["description"]) for key, make in plots.items()}


def _page(name: str, request: BaseModel, **values: Any) -> str:
    # A field to a line, since a line for each value would fill pages.
    fields = (
        json.dumps({key: value}, ensure_ascii=False)[1:-1] for key, value in request.model_dump(mode="json").items()
    )
    request_text = "{\n  " + ",\n  ".join(fields) + "\n}"
    return _templates().get_template(name).render(request=request, request_text=request_text, **values)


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
        name: getattr(words, name) for name in ("number", "interval", "interval_head", "p_value", "percent", "level")
    }
    environment.filters |= {"whole": "{:,}".format}
    environment.tests |= {"withholds": lambda text: WITHHELD in text}
    environment.globals |= {"words": words, "say": statements, "simulation_text": simulation}
    environment.globals |= {"style": Markup(_STYLE), "policy": CONTENT_POLICY}
    return environment
