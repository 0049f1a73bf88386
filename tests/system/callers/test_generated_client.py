"""A client that is generated from the OpenAPI spec."""

import sys
from pathlib import Path

import pytest

from tests.support.data import ROOT, data_path
from tests.support.deployment import Deployment
from tests.support.processes import doseswitch

DATA = data_path("two_trials.csv")
REQUEST = ROOT / "examples/analysis.json"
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
def remote(postgres):
    with Deployment(postgres) as running:
        running.key = running.manage("keys", "create", "--project", "a").strip()
        yield running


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
