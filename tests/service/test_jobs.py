"""Long jobs on two workers: fanning out, following, cancelling."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from doseswitch import example
from tests.support.data import request_with
from tests.support.deployment import Deployment
from tests.support.jobs import events
from tests.support.processes import WAIT, eventually, problem, under_way

ENDLESS = {"preset": {"setting": 1}, "replicates": 10**6}


@pytest.fixture(scope="module")
def pair(postgres):
    with Deployment(postgres, workers=2) as running:
        yield running


def test_a_short_job_passes_a_long_one_and_cancelling_empties_the_queue(pair):
    client = pair.client
    path = under_way(pair.client, "simulations", ENDLESS)
    for options in ({}, {"inference": {"bootstrap": {"replicates": 6000}}}):
        assert client.post("/v1/analyses", json=request_with(**options), headers=WAIT).json()["status"] == "succeeded"
    assert client.get(path).json()["status"] == "running"
    cancelled = client.post(f"{path}/cancel").json()
    assert cancelled["status"] == "cancelled"
    assert cancelled["result"] is None
    assert cancelled["error"] is None
    with pair.connect() as database:
        eventually(lambda: not database.execute("SELECT FROM job_steps").rowcount)
        assert database.execute("SELECT FROM job_parts WHERE form = 'chunk'").rowcount == 0
    assert client.get(path).json() == cancelled


def test_a_stream_ends_when_its_job_is_deleted(pair):
    path = under_way(pair.client, "simulations", ENDLESS)
    stream = events(pair.client, path)
    next(stream)
    pair.client.delete(path)
    name, data = list(stream)[-1]
    assert name == "problem"
    assert data["code"] == "not_found"


def test_concurrent_duplicates_make_one_job(client):
    request = request_with(name="twins", inference={"bootstrap": {"replicates": 10}})
    headers = {"Idempotency-Key": "k"}
    with ThreadPoolExecutor(16) as pool:
        answers = list(pool.map(lambda _: client.post("/v1/analyses", json=request, headers=headers | WAIT), range(16)))
    assert len({(answer.status_code, answer.text) for answer in answers}) == 1
    assert len(client.get("/v1/analyses?name=twins").json()["items"]) == 1
    problem(client.post("/v1/analyses", json=example.request(), headers=headers), 409, "idempotency_conflict")


def test_a_bad_design_is_not_queued(client):
    problem(client.post("/v1/simulations", json={"preset": {"setting": 1, "arm_size": 5}}), 422, "not_estimable")
    problem(client.post("/v1/simulations", json={"preset": {"setting": 1, "models": "proxy"}}), 422, "invalid_request")
    problem(client.post("/v1/simulations", json=ENDLESS | {"arm_sizes": [1000]}), 422, "too_large")
    wrong = client.post("/v1/simulations", json={"design": {"covariates": [{"distribution": "normal", "nmae": "a"}]}})
    assert "/design/covariates/0/nmae" in [error["pointer"] for error in wrong.json()["errors"]]


def test_logs_and_metrics_tie_a_request_to_its_job(pair):
    answer = pair.client.post("/v1/analyses", json=example.request(), headers=WAIT | {"X-Request-ID": "trace-1"})
    assert answer.headers["x-request-id"] == "trace-1"

    def lines():
        return [json.loads(line) for line in pair.output().splitlines() if "trace-1" in line]

    eventually(lambda: len(lines()) == 2)
    assert {(line["logger"].split(".")[1], line["job_id"]) for line in lines()} == {
        (part, answer.json()["id"]) for part in ("api", "jobs")
    }
    metrics = pair.client.get("/metrics").text
    for series in (
        'http_requests_total{method="POST",route="/v1/analyses",status="200"}',
        'jobs_total{kind="analysis",status="succeeded"}',
        'job_seconds_count{kind="analysis"}',
        "queue_oldest_age_seconds{",
    ):
        assert f"doseswitch_{series}" in metrics
