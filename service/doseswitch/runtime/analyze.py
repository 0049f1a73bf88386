"""`doseswitch analyze` and `doseswitch demo`."""

import json
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import httpx2

from doseswitch import example
from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.result.whole import AnalysisResult
from doseswitch.errors import ProblemDetails, RefusalError, SetupError, UnreachableError, refusal
from doseswitch.runtime.caller import download, run_analysis
from doseswitch.runtime.children import interrupt_once
from doseswitch.runtime.serve import running_service
from doseswitch.runtime.summary import summarise
from doseswitch.settings import Settings
from doseswitch.store.database import create_engine, transaction
from doseswitch.store.keys import create_key
from doseswitch.store.models import DEFAULT_PROJECT

_TIMEOUT = httpx2.Timeout(1800, connect=10)


def analyze(
    data: Path,
    request_file: Path,
    options: list[tuple[str, str]],
    *,
    url: str | None,
    report: Path | None,
    as_json: bool,
) -> None:
    try:
        request = json.loads(request_file.read_bytes())
        file = data.open("rb")
    except OSError as error:
        raise SetupError(f"Cannot read {error.filename}: {error.strerror}.") from None
    except ValueError as error:
        raise refusal("invalid_json", f"{request_file} is not JSON: {error}.") from None
    with file:
        if not isinstance(request, dict):
            raise refusal("invalid_request", f"{request_file} must hold one JSON object: an analysis request.")
        _run(file, [("name", data.name[:200]), *options], request, url=url, report=report, as_json=as_json)


def demo(report: Path | None) -> None:
    if report is None:
        report = Path(tempfile.mkdtemp(prefix="doseswitch-demo-")) / "report.html"
    print("The bundled pair of trials, which is synthetic.", flush=True)
    _run(example.data(), [], example.request(), url=None, report=report, as_json=False, notes=False)


def _run(
    file: IO[bytes] | bytes,
    options: list[tuple[str, str]],
    request: dict[str, Any],
    *,
    url: str | None,
    report: Path | None,
    as_json: bool,
    notes: bool = True,
) -> None:
    if report and (report.is_dir() or not os.access(report.absolute().parent, os.W_OK)):
        raise SetupError(f"Cannot write {report}. Name a file in a folder that exists.")
    with interrupt_once(), _remote(url) if url else _own_service() as client:
        dataset, job = run_analysis(client, file, options, request)
        for note in dataset["notes"] if notes else ():
            print(f"Note: {note}", file=sys.stderr)
        if as_json:
            print(json.dumps(job, indent=2))
        if job["error"]:
            details = ProblemDetails.model_validate(job["error"])
            raise RefusalError(*details.errors, status=details.status)
        if job["result"] is None:
            raise SetupError("Somebody cancelled the analysis.")
        if not as_json:
            asked, result = AnalysisRequest.model_validate(job["request"]), AnalysisResult.model_validate(job["result"])
            print(f"\n{summarise(asked, result)}")
        if report:
            report.write_bytes(download(client, job["links"]["report"]))
            print(f"\nThe report is in {report.absolute()}", file=sys.stderr if as_json else sys.stdout)


@contextmanager
def _remote(url: str) -> Iterator[httpx2.Client]:
    key = os.environ.get("DOSESWITCH_API_KEY", "").strip()
    try:
        # Patient data for this machine must not go by way of a proxy.
        local = httpx2.URL(url).host in ("localhost", "127.0.0.1", "::1")
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        with httpx2.Client(base_url=url, headers=headers, trust_env=not local, timeout=_TIMEOUT) as client:
            yield client
    except (httpx2.TransportError, httpx2.InvalidURL) as error:
        raise UnreachableError(f"Cannot reach {url} ({type(error).__name__}). Check --url.") from None


def _make_key(database_url: str) -> str:
    """So that no other user of this machine can read the data meanwhile."""
    engine = create_engine(database_url)
    try:
        with transaction(engine) as session:
            return create_key(session, DEFAULT_PROJECT, read_only=False)[1]
    finally:
        engine.dispose()


@contextmanager
def _own_service() -> Iterator[httpx2.Client]:
    """On a Postgres of its own, which leaves no patient data behind."""
    print("Starting Postgres, the API and workers ...", file=sys.stderr)
    with tempfile.TemporaryDirectory(prefix="doseswitch-") as folder:
        Path(folder).chmod(0o711)  # under root, Postgres runs as another user
        settings = Settings(database_url=None, data_dir=Path(folder), host="127.0.0.1", port=0, require_key=True)
        with (
            running_service(settings.model_copy(update={"workers": settings.workers or 1}), quiet=True) as service,
            httpx2.Client(base_url=service.address, trust_env=False, timeout=_TIMEOUT) as client,
        ):
            client.headers["Authorization"] = f"Bearer {_make_key(service.database_url)}"
            client.event_hooks["request"].append(lambda _: service.restart_ended())
            yield client
