"""The command line, the examples and a generated client."""

import json
import sys
from pathlib import Path

import pytest

from tests.support.data import ROOT, data_path, request_with
from tests.support.processes import Serve, doseswitch, free_port

DATA, REQUEST = data_path("two_trials.csv"), ROOT / "examples/analysis.json"
TOOLS = Path(sys.executable).parent
GENERATED_CALLER = """
import json, sys
from client import AuthenticatedClient
from client.api.analyses import submit_analysis
from client.api.datasets import upload_dataset
from client.models import AnalysisRequest, UploadDatasetFilesBody
from client.types import File

url, key, data, request = sys.argv[1:]
client = AuthenticatedClient(url, token=key, httpx_args={"trust_env": False})
dataset = upload_dataset.sync(client=client, body=UploadDatasetFilesBody(file=File(open(data, "rb"), "trials.csv")))
body = AnalysisRequest.from_dict(json.load(open(request)) | {"dataset": dataset.id})
job = submit_analysis.sync(client=client, body=body, prefer="wait=60")
print(round(job.result.estimates["doubly_robust"].estimate, 3))
"""


@pytest.fixture(scope="module")
def remote(tmp_path_factory):
    with Serve(tmp_path_factory.mktemp("remote")) as running:
        running.key = running.manage("keys", "create", "--project", "a").strip()
        yield running


def analyze(remote, request, *flags, key=None):
    return doseswitch("analyze", DATA, request, "--url", remote.url, *flags, DOSESWITCH_API_KEY=key or remote.key)


def test_analyze_against_a_service(remote, tmp_path):
    run = analyze(remote, REQUEST, "--json", "--report", tmp_path / "report.html", "--option", "missing=SEX:NA")
    assert run.returncode == 0, run.stderr
    assert json.loads(run.stdout)["result"]["estimates"]["doubly_robust"]["estimate"] == pytest.approx(-5.03152597642)
    assert "5.03 lower" in (tmp_path / "report.html").read_text()


def test_analyze_exit_codes(remote, tmp_path):
    (tmp_path / "fails.json").write_text(json.dumps(request_with(source_outcome="COUNTRY")))
    runs = [
        analyze(remote, tmp_path / "absent.json"),
        analyze(remote, tmp_path / "fails.json"),
        analyze(remote, REQUEST, key="wrong"),
        analyze(remote, REQUEST, "--url", f"http://127.0.0.1:{free_port()}"),
    ]
    assert [(run.returncode, run.stdout) for run in runs] == [(1, ""), (3, ""), (4, ""), (5, "")]
    assert "not_estimable at /models/source_outcome" in runs[1].stderr


def test_the_python_caller(remote, tmp_path):
    command = ["env", "-C", tmp_path, sys.executable, ROOT / "examples/caller.py"]
    run = doseswitch(remote.url, DATA, REQUEST, command=command, DOSESWITCH_API_KEY=remote.key, no_proxy="*")
    assert "doubly_robust: -5.032 (-9.474 to -0.589)" in run.stdout, run.stderr
    assert (tmp_path / "report.html").exists()


def test_a_client_generated_from_the_spec_completes_an_analysis(remote, tmp_path):
    (tmp_path / "config.json").write_text(
        '{"post_hooks": [], "content_type_overrides": {"image/svg+xml": "text/plain"}}'
    )
    options = [
        "--meta=none",
        "--fail-on-warning",
        f"--config={tmp_path}/config.json",
        f"--output-path={tmp_path}/client",
    ]
    made = doseswitch(
        "generate", f"--path={ROOT}/openapi/openapi.json", *options, command=[TOOLS / "openapi-python-client"]
    )
    assert made.returncode == 0, made.stdout + made.stderr
    run = doseswitch(
        "-c",
        GENERATED_CALLER,
        remote.url,
        remote.key,
        DATA,
        REQUEST,
        command=[sys.executable],
        PYTHONPATH=str(tmp_path),
    )
    assert run.stdout == "-5.032\n", run.stderr
