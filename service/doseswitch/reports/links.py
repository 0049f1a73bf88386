"""The addresses at which the service offers a job's events, reports and plots."""

from collections.abc import Iterable
from typing import Any


def job_links(path: str, plots: Iterable[str] | None, *, patients: bool) -> dict[str, Any]:
    """The `links` of the job at `path`.

    `plots` has the names of its plots, and is None until it has succeeded. `patients` says whether it has a CSV file
    of patients.
    """
    has_succeeded = plots is not None
    return {
        "events": f"{path}/events",
        "report": f"{path}/report" if has_succeeded else None,
        "report_docx": f"{path}/report.docx" if has_succeeded else None,
        "patients": f"{path}/patients" if has_succeeded and patients else None,
        "plots": {
            name: {"vega_lite": f"{path}/plots/{name}.json", "svg": f"{path}/plots/{name}.svg"} for name in plots or ()
        },
    }
