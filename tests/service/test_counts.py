"""Counts before running, over HTTP."""

import pytest

from tests.support.data import read_frame, request_with, to_csv
from tests.support.processes import WAIT, problem, upload

ROUTE = "/v1/analyses/counts"


def test_a_request_with_no_models_gets_the_counts_of_its_job(client):
    job = client.post("/v1/analyses", json=request_with(), headers=WAIT).json()
    answer = client.post(ROUTE, json=request_with(models=None)).raise_for_status().json()
    assert answer["counts"] == job["result"]["diagnostics"]["counts"]


def test_a_request_is_refused_as_an_analysis_is(client):
    answer = client.post(ROUTE, json=request_with(outcome={"column": "CHGG"}))
    assert problem(answer, 422, "unknown_column")["errors"][0]["pointer"] == "/outcome/column"
    problem(client.post(ROUTE, json=request_with(dataset="absent")), 404, "not_found")


@pytest.fixture(scope="module")
def analyst(keyed):
    with keyed.caller("default", "--scopes", "results,submit") as caller:
        yield caller


def test_whoever_may_submit_an_analysis_may_count_it(keyed, analyst):
    request = request_with(dataset=keyed.ids["datasets"])
    assert analyst.post(ROUTE, json=request).json()["counts"]["switchers"] == 74
    problem(keyed.stranger.post(ROUTE, json=request), 404, "not_found")
    problem(keyed.reader.post(ROUTE, json=request), 403, "forbidden")


def test_no_patient_is_singled_out_without_the_scope_data(keyed, analyst):
    frame = read_frame("two_trials.csv").assign(USUBJID=lambda frame: "patient no. " + frame.USUBJID)
    patient = frame[frame.ARM == "Flexible dose"].iloc[0]
    frame["GROUP"] = frame.ARM.mask(frame.USUBJID == patient.USUBJID, "Alone")
    dataset = upload(keyed.owner, to_csv(frame))["id"]

    by_id = request_with(dataset=dataset, arm={"column": "USUBJID", "target": patient.USUBJID, "source": "other"})
    answer = analyst.post(ROUTE, json=by_id | {"patient_id": None})
    assert answer.is_client_error
    assert [name for name in frame.USUBJID if name in answer.text and name != patient.USUBJID] == []

    alone = request_with(dataset=dataset, arm={"column": "GROUP", "target": "Alone", "source": "Low dose"})
    assert "`data`" in problem(analyst.post(ROUTE, json=alone), 403, "forbidden")["detail"]
    assert keyed.owner.post(ROUTE, json=alone).json()["counts"]["target_arm"] == 1
