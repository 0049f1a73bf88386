import hashlib
import json

import pandas as pd
import pytest

from doseswitch import __version__, example
from tests.support.data import CASES, nulls_without_reason, read_frame, request_with, run, to_csv
from tests.support.processes import WAIT, problem, upload


def test_a_job_from_submission_to_deletion(client, trials):
    dataset = upload(client, example.data())["id"]
    answer = client.post("/v1/analyses", json=request_with(dataset=dataset))
    queued = answer.json()
    path = answer.headers["location"]
    assert answer.status_code == 202
    assert queued["status"] == "queued"
    assert queued["result"] is None
    assert queued["progress"] == 0

    job = client.get(path, headers=WAIT).json()
    assert job["status"] == "succeeded"
    assert job["progress"] == 1
    assert job["error"] is None
    assert job["created_at"] <= job["started_at"] <= job["finished_at"]
    # To the last digit: nothing between the estimator and the caller rounds.
    assert job["result"]["estimates"] == run(trials).model_dump()["estimates"]
    provenance = job["result"]["provenance"]
    assert provenance["dataset_sha256"] == hashlib.sha256(example.data()).hexdigest()
    assert provenance["service_version"] == __version__

    again = client.post("/v1/analyses", json=job["request"], headers=WAIT)
    assert again.status_code == 200
    assert again.json()["result"] == job["result"]
    listed = client.get("/v1/analyses", params={"dataset": dataset, "status": "succeeded"}).json()["items"]
    assert [item["id"] for item in listed] == [again.json()["id"], job["id"]]

    assert client.delete(f"/v1/datasets/{dataset}").status_code == 204
    kept = client.get(path).json()["result"]
    assert kept["estimates"] == job["result"]["estimates"]
    assert kept["diagnostics"]["influential"] == []
    assert client.delete(path).status_code == 204
    problem(client.get(path), 404, "not_found")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_json_needs_no_content_type(client, encoding):
    headers = WAIT | {"Content-Type": "application/x-www-form-urlencoded"}
    answer = client.post("/v1/analyses", content=json.dumps(request_with()).encode(encoding), headers=headers)
    assert answer.json()["status"] == "succeeded"


def test_a_failed_job_carries_the_same_kind_of_error(client):
    job = client.post("/v1/analyses", json=request_with(selection="COUNTRY"), headers=WAIT).json()
    assert job["status"] == "failed"
    assert job["result"] is None
    assert job["error"]["code"] == "positivity_violation"
    assert job["error"].keys() == client.post("/v1/analyses", json={}).json().keys()


def test_what_the_profile_shows_is_refused_at_once_and_all_together(client):
    before = client.get("/v1/analyses").json()
    request = request_with(
        outcome={"column": "SEX", "exposure": "WEEKS"},
        trial={"column": "STUDY", "target": "FLEX", "source": "FIXED"},
        arm={"column": "ARM", "target": "Flexible", "source": "Low dose"},
        target_outcome="AGE + ARM",
        source_outcome="AGE - 1",
        selection="ETNIC",
    )
    errors = problem(client.post("/v1/analyses", json=request), 422, "unsupported_combination")["errors"]
    assert {error["pointer"]: error["code"] for error in errors} == {
        "/outcome/exposure": "unsupported_combination",
        "/outcome/column": "invalid_outcome",
        "/trial/column": "unknown_column",
        "/arm/target": "unknown_level",
        "/models/target_outcome": "not_baseline",
        "/models/source_outcome": "invalid_formula",
        "/models/selection": "unknown_column",
    }
    for nearest in ("STUDYID", "Flexible dose", "ETHNIC"):
        assert f"Did you mean '{nearest}'?" in str([error["detail"] for error in errors]).replace("\\", "")
    assert client.get("/v1/analyses").json() == before


@pytest.mark.parametrize(
    ("changes", "pointer", "words"),
    [
        ({"estimator": []}, "/estimator", "Did you mean 'estimators'?"),
        ({"inference": {"levle": 0.9}}, "/inference/levle", "Did you mean 'level'?"),
        ({"inference": {"level": 95}}, "/inference/level", "less than"),
        ({"inference": {"level": float("nan")}}, "/inference/level", "finite"),
        ({"estimators": []}, "/estimators", "at least 1"),
        ({"estimators": ["regression", "regression"]}, "/estimators", "once"),
        ({"estimators": ["double_robust"]}, "/estimators/0", "Did you mean 'doubly_robust'?"),
        ({"selection": {"known_probability": "AGE", "a/b": 1}}, "/models/selection/a~1b", "known_probability"),
        ({"selection": 3}, "/models/selection", "string"),
        ({"selection": None}, "/models/selection", "required"),
        ({"switched": {"column": "SWITCHFL", "yes": 10**400}}, "/switched/yes", "finite"),
        ({"switched": "SWITCHFL"}, "/switched", "column, yes"),
        ({"trial": {"column": "STUDYID", "target": "FLEX", "source": "flex"}}, "/trial/source", "two trials"),
        ({"outcome": None}, "/outcome", "required"),
        ({"name": "a\0"}, "/name", "pattern"),
    ],
)
def test_a_malformed_request(client, changes, pointer, words):
    answer = client.post("/v1/analyses", content=json.dumps(request_with(**changes)))
    (error,) = problem(answer, 422, "invalid_request")["errors"]
    assert error["pointer"] == pointer
    assert words in error["detail"]


@pytest.mark.parametrize("body", [b"", b"{", b"\xff\xfe\xfd", b'{"a": 1, "a": 2}', b'{"a": "\\ud800"}'])
def test_a_body_that_is_not_json(client, body):
    problem(client.post("/v1/analyses", content=body), 422, "invalid_json")


def test_a_body_nested_too_deeply(client):
    problem(client.post("/v1/analyses", content=b"[" * 100_000), 422, "too_large")
    assert client.post("/v1/analyses", json=request_with(name='"' + "[" * 100)).status_code == 202


def test_a_body_over_the_limit_even_in_chunks(client):
    problem(client.post("/v1/analyses", content=b" " * (2**20 + 1)), 413, "too_large")
    problem(client.post("/v1/analyses", content=iter([b" " * 2**19] * 3)), 413, "too_large")


def test_an_unknown_dataset(client):
    error = problem(client.post("/v1/analyses", json=request_with(dataset="nothing")), 404, "not_found")
    assert error["errors"][0]["pointer"] == "/dataset"


def test_no_answer_or_log_names_a_patient(client, service, trials):
    trials["USUBJID"] = "PATIENT-" + trials.USUBJID
    dataset = upload(client, to_csv(trials))
    answers = [json.dumps(dataset)]
    for changes in (
        {},
        {"selection": "USUBJID"},
        {"selection": "I(USUBJID == 'x')"},
        {"arm": {"column": "USUBJID", "target": "PATIENT", "source": "b"}},
        {"switched": {"column": "USUBJID", "yes": "Y"}},
    ):
        request = request_with(dataset=dataset["id"], patient_id=None, **changes)
        answers.append(client.post("/v1/analyses", json=request, headers=WAIT).text)
    assert ["succeeded" in answer for answer in answers[1:]] == [True, False, False, False, False]
    assert "PATIENT-" not in "".join(answers) + service.output()


def test_visits_are_found_among_more_levels_than_a_profile_lists(client):
    frame = read_frame("visits.csv")
    request = CASES["visits_gaps"]["request"]
    unscheduled = frame[frame.AVISIT == "Baseline"].copy()
    unscheduled["AVISIT"] = [f"Unscheduled {number % 60}" for number in range(len(unscheduled))]
    dataset = upload(client, to_csv(pd.concat([frame, unscheduled])))
    job = client.post("/v1/analyses", json=request | {"dataset": dataset["id"]}, headers=WAIT).json()
    wanted = run(frame, request).estimates["doubly_robust"].estimate
    assert job["result"]["estimates"]["doubly_robust"]["estimate"] == pytest.approx(wanted)


@pytest.mark.parametrize(
    "changes",
    [
        {"selection": "REGION", "target_outcome": "1", "switched": None},
        {"selection": None, "estimators": ["regression"], "outcome": {"column": "EVENTS", "family": "poisson"}},
    ],
)
def test_every_absent_figure_has_its_reason(client, changes):
    result = client.post("/v1/analyses", json=request_with(**changes), headers=WAIT).json()["result"]
    assert "null" in json.dumps(result)
    assert nulls_without_reason(result) == []
