"""Analyse the bundled trials as a caller would: over HTTP, through a worker and a Postgres of its own."""

import sys
import tempfile
from pathlib import Path

import httpx2

from doseswitch import example
from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.result.whole import AnalysisResult
from doseswitch.errors import SetupError
from doseswitch.runtime.children import interrupt_once
from doseswitch.runtime.serve import running_service
from doseswitch.runtime.summary import summarise
from doseswitch.settings import Settings


def demo() -> None:
    print("Starting Postgres, the API and a worker ...", file=sys.stderr)
    with interrupt_once(), tempfile.TemporaryDirectory(prefix="doseswitch-demo-") as folder:
        Path(folder).chmod(0o711)  # under root, Postgres runs as another user
        settings = Settings(database_url=None, data_dir=Path(folder), host="127.0.0.1", port=0, workers=1)
        with (
            running_service(settings, quiet=True) as service,
            httpx2.Client(base_url=service.address, trust_env=False, timeout=130) as client,
        ):
            dataset = client.post("/v1/datasets", content=example.data()).raise_for_status().json()
            request = example.request() | {"dataset": dataset["id"]}
            job = client.post("/v1/analyses", json=request, headers={"Prefer": "wait=120"}).raise_for_status().json()
    if job["status"] != "succeeded":
        raise SetupError(f"The demo's analysis is {job['status']}: {job['error'] or 'no worker finished it'}")
    print("\nThe bundled pair of trials, which is synthetic.\n")
    print(summarise(AnalysisRequest.model_validate(job["request"]), AnalysisResult.model_validate(job["result"])))
