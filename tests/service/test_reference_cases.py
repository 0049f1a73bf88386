"""Known answers, through the API, Postgres and a worker."""

import pytest

from tests.support.cases import check_case, close_to, lookup
from tests.support.data import CASES, ROOT, data_path, public_path
from tests.support.processes import WAIT, upload


def submit(client, path, request):
    body = {"dataset": upload(client, path.read_bytes())["id"], **request}
    return client.post("/v1/analyses", json=body, headers=WAIT).json()


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if "expected" in case])
def test_answer(client, name):
    case = CASES[name]
    job = submit(client, data_path(case["data"]), case["request"])
    assert job["status"] == "succeeded", job
    assert {path: lookup(job["result"], path) for path in case["expected"]} == close_to(case["expected"])


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if "refusal" in case])
def test_refusal(client, name):
    case = CASES[name]
    answer = submit(client, data_path(case["data"]), case["request"])
    error = answer.get("error", answer)
    assert error["code"] == case["refusal"]["code"]
    assert [word for word in case["refusal"]["mentions"] if word not in error["detail"]] == []


@pytest.mark.parametrize("path", sorted(ROOT.glob("tests/faults/*.json")), ids=lambda path: path.stem)
def test_no_silent_wrong_answer(client, path):
    check_case(client, path)


@pytest.mark.parametrize("body", [b"\xff\xfe{", b"\xfe\xff", b"{", b'\xff\xfe{"dataset": "example"}'])
def test_a_utf16_request_that_curl_has_cut_is_named_as_such(client, body):
    error = client.post("/v1/analyses", content=body).json()
    assert error["code"] == "invalid_json"
    assert "UTF-16" in error["detail"]
    assert "--data-binary" in error["detail"]


def test_lalonde_gives_the_figures_published_for_statas_drdid(client):
    covariates = "age + educ + black + married + nodegree + hisp + re74"
    groups = {"column": "experimental", "target": 1, "source": 0}
    request = {
        "outcome": {"column": "change"},
        "trial": groups,
        "arm": groups,
        "models": {"target_outcome": "1", "source_outcome": covariates, "selection": covariates},
    }
    estimates = submit(client, public_path("lalonde_nsw_cps.csv"), request)["result"]["estimates"]
    found = [
        (estimates[k]["estimate"], estimates[k]["std_errors"]["sandwich"]) for k in ("doubly_robust", "regression")
    ]
    assert found == [pytest.approx(pair, rel=1e-6) for pair in ((-908.2912, 393.8673), (-1300.645, 349.8259))]
    assert round(estimates["doubly_robust"]["std_errors"]["paper"], 2) == 392.93
    calibrated = submit(client, public_path("lalonde_nsw_cps.csv"), request | {"weights": {"method": "calibrated"}})
    estimate = calibrated["result"]["estimates"]["doubly_robust"]
    assert estimate["estimate"] == pytest.approx(-901.2703, rel=1e-6)
    assert estimate["std_errors"]["sandwich"] == pytest.approx(393.6127, rel=1e-6)
