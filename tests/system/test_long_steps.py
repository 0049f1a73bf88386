"""A search or a grid holds no worker unseen."""

import pytest

from doseswitch import example
from tests.support.data import request_with, to_csv
from tests.support.processes import WAIT, eventually, get_job, problem, upload

NAMES = [f"I(exp(-(AGE - {centre})^2 / 9) * YBL)" for centre in range(20, 70)]
MODELS = [f"ns(AGE, {df}) + ns(HEIGHTBL, {df}) + ns(WEIGHTBL, {df})" for df in range(2, 16)]
LONG = {
    "search": {"selection": {"stepwise": {"candidates": NAMES, "alpha": 1}}},
    "grid": {"sensitivity": {"models": {"source_outcome": MODELS, "selection": MODELS}}},
}


@pytest.mark.parametrize("kind", LONG)
def test_a_long_step_shows_its_progress_lets_short_jobs_pass_and_stops_when_cancelled(service, client, trials, kind):
    dataset = upload(client, to_csv(trials.loc[trials.index.repeat(60)].drop(columns="USUBJID")))["id"]
    request = request_with(dataset=dataset, patient_id=None, **LONG[kind])
    restarts = service.output().count("afresh")
    first, second = (client.post("/v1/analyses", json=request).headers["location"] for _ in range(2))
    try:
        eventually(lambda: get_job(client, first)["progress"] > 0)
        short = example.request() | {"inference": {"bootstrap": {"replicates": 6000, "seed": 1}}}
        passed = client.post("/v1/analyses", json=short, headers=WAIT).json()
        assert passed["status"] == "succeeded"
        assert get_job(client, first)["status"] == "running"
    finally:
        for path in (second, first):
            client.post(f"{path}/cancel")
    assert client.post("/v1/analyses", json=short, headers=WAIT).json()["result"] == passed["result"]
    assert service.output().count("afresh") == restarts


def test_a_bootstrap_that_cannot_end_in_time_is_refused_when_it_is_submitted(client):
    search = {"stepwise": {"candidates": NAMES[:15], "alpha": 1, "interactions": {}}}
    request = request_with(selection=search, inference={"bootstrap": {"replicates": 200_000, "reselect": True}})
    assert "Ask for at most" in str(problem(client.post("/v1/analyses", json=request), 422, "too_large"))
