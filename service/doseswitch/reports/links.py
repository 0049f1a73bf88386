"""Where the service offers what is made of a job."""

from collections.abc import Iterable
from typing import Any


def job_links(path: str, plots: Iterable[str] | None, *, patients: bool) -> dict[str, Any]:
    """`plots` is None until the job has succeeded."""
    return {
        "events": f"{path}/events",
        "report": None if plots is None else f"{path}/report",
        "report_docx": None if plots is None else f"{path}/report.docx",
        "patients": f"{path}/patients" if patients and plots is not None else None,
        "plots": {
            name: {"vega_lite": f"{path}/plots/{name}.json", "svg": f"{path}/plots/{name}.svg"} for name in plots or ()
        },
    }
