"""`doseswitch analyze`."""

import json
import logging
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from doseswitch.errors import RefusalError, SetupError, refusal
from doseswitch.library.inputs import Options
from doseswitch.library.report_names import check_report_name
from doseswitch.library.results import Analyzed
from doseswitch.reports.links import job_links
from doseswitch.reports.plots.analysis import analysis_plots
from doseswitch.reports.text.summary import summarise
from doseswitch.reports.word import names_word_file
from doseswitch.runtime.children import interrupt_once
from doseswitch.settings import limits

if TYPE_CHECKING:
    from doseswitch.library.client import Client

logger = logging.getLogger(__name__)


def analyze(
    data: Path, request_file: Path, options: Options, *, url: str | None, report: Path | None, as_json: bool
) -> None:
    """Analyse a file, in this process or on the service at `url`, and print the result."""
    for path in (request_file, data):
        if path.is_dir() or not os.access(path, os.R_OK):
            raise SetupError(
                f"Cannot read {path}: {'it is no file that you may read' if path.exists() else 'no such file'}."
            )
    check_writable(report)
    request = _read_request(request_file)
    with interrupt_once():
        if not url:
            job, notes = _in_process(data, request, options)
            show(job, notes, report, Analyzed.save_report, as_json=as_json)
            return
        from doseswitch.library.client import Client

        with Client(url) as client:
            job, notes = client.analysis_job(data, request, options)
            show(job, notes, report, fetched_from(client), as_json)


def fetched_from(client: "Client") -> Callable[[Analyzed, Path], object]:
    """A way to save the report that needs no Vega on this machine."""
    return lambda result, to: to.write_bytes(client.report(result.job_id, word=names_word_file(to)))


def _read_request(path: Path) -> dict[str, Any]:
    try:
        request = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise refusal("invalid_json", f"{path} is not JSON: {error}.") from None
    if not isinstance(request, dict):
        raise refusal("invalid_request", f"{path} must hold one JSON object: an analysis request.")
    return request


def check_writable(report: Path | None) -> None:
    """Refuse a report that could not be written, before any work is done."""
    if report is None:
        return
    check_report_name(report)
    if report.is_dir() or not os.access(report.absolute().parent, os.W_OK):
        raise SetupError(f"Cannot write {report}. Name a file in a folder that exists.")


def show(
    job: Mapping[str, Any],
    notes: Sequence[str],
    report: Path | None,
    save: Callable[[Analyzed, Path], object],
    as_json: bool = False,
) -> None:
    """Print a finished job, and write its report with `save` if one is asked for."""
    for note in notes:
        print(f"Note: {note}", file=sys.stderr)
    if as_json:
        print(json.dumps(job, indent=2))
    if job["status"] == "cancelled":
        raise SetupError("Somebody cancelled the analysis.")
    result = Analyzed.of(job)
    if not as_json:
        print(f"\n{summarise(result.request, result)}")
    if report:
        save(result, report)
        print(f"\nThe report is in {report.absolute()}", file=sys.stderr if as_json else sys.stdout)


def _in_process(data: Path, request: Mapping[str, Any], options: Options) -> tuple[dict[str, Any], list[str]]:
    from doseswitch.library.local import analysis_job
    from doseswitch.work.process_setup import keep_freed_memory

    keep_freed_memory()
    try:
        job, notes = analysis_job(data, request, options, seconds=limits().max_job_seconds)
    except RefusalError:
        raise
    except MemoryError:
        raise refusal("too_large", "The analysis ran out of memory. Use smaller models, or a larger machine.") from None
    except Exception:
        logger.exception("The analysis met a fault")  # a traceback's text could quote the data
        raise refusal(
            "internal_error", "The analysis met a fault in doseswitch. The log above has its place."
        ) from None
    # No service stands behind the links. They keep the JSON's shape.
    result = Analyzed.of(job) if job["result"] else None
    plots = analysis_plots(result.request, result) if result else None
    return job | {"links": job_links(f"/v1/analyses/{job['id']}", plots, patients=True)}, notes
