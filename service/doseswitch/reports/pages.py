"""One HTML file that needs nothing else."""

import base64
import hashlib
import json
from collections.abc import Callable, Mapping
from functools import cache
from importlib.resources import files
from typing import Any

import jinja2
from markupsafe import Markup
from pydantic import BaseModel

from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.result.whole import AnalysisResult
from doseswitch.reports import statements, words
from doseswitch.reports.analysis_plots import analysis_plots
from doseswitch.reports.forest import cell_name, grid_key
from doseswitch.reports.marks import Spec
from doseswitch.reports.simulation_plots import simulation_plots
from doseswitch.simulation.request import SimulationRequest
from doseswitch.simulation.result import SimulationResult

Render = Callable[[Spec], str]

_STYLE = files(__package__).joinpath("templates/style.css").read_text("utf-8")
_STYLE_HASH = base64.b64encode(hashlib.sha256(_STYLE.encode()).digest()).decode()
# It stands in the page too, which is passed on as a file.
CONTENT_POLICY = (
    f"default-src 'none'; style-src 'sha256-{_STYLE_HASH}'; img-src data:; base-uri 'none'; form-action 'none'"
)


def analysis_page(request: AnalysisRequest, result: AnalysisResult, job: Mapping[str, str], render: Render) -> str:
    plots = analysis_plots(request, result, row_numbers=False)
    return _page(
        "analysis.html", request, plots, render, result=result, job=job, first=result.estimates[request.estimators[0]]
    )


def simulation_page(
    request: SimulationRequest, result: SimulationResult, job: Mapping[str, str], render: Render
) -> str:
    return _page("simulation.html", request, simulation_plots(result), render, result=result, job=job)


def _page(name: str, request: BaseModel, plots: Mapping[str, Callable[[], Spec]], render: Render, **values: Any) -> str:
    # Vega escapes the text in what it draws.
    figures = {key: (Markup(render(spec := make())), spec["description"]) for key, make in plots.items()}
    # A field to a line, since a line for each value would fill pages.
    fields = (
        json.dumps({key: value}, ensure_ascii=False)[1:-1] for key, value in request.model_dump(mode="json").items()
    )
    request_text = "{\n  " + ",\n  ".join(fields) + "\n}"
    return _templates().get_template(name).render(request=request, request_text=request_text, figures=figures, **values)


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
        name: getattr(words, name) for name in ("number", "interval", "p_value", "percent", "level")
    }
    environment.filters |= {"whole": "{:,}".format}
    environment.globals |= {"words": words, "say": statements, "grid_key": grid_key, "cell_name": cell_name}
    environment.globals |= {"style": Markup(_STYLE), "policy": CONTENT_POLICY}
    return environment
