"""POST /v1/datasets/adam"""

from pathlib import Path

import pytest

from tests.support.processes import problem, upload

FILES = sorted((Path(__file__).parents[2] / "examples" / "adam").glob("*.xpt"))
FIELDS = {"parameter": "SCORE", "population": "FASFL", "filter": "AGE < 75", "dose_changes": "after_assessment"}


@pytest.fixture(scope="module")
def ids(service):
    return [upload(service.client, file.read_bytes(), name=file.name)["id"] for file in FILES]


@pytest.fixture(scope="module")
def built(service, ids):
    client = service.client
    answer = client.post("/v1/datasets/adam", json={"datasets": ids} | FIELDS)
    assert answer.status_code == 201
    assert client.get(answer.headers["location"]).json() == answer.json()
    return answer.json()


def test_one_call_gives_a_flag_on_each_row(built, ids):
    flag = next(column for column in built["columns"] if column["name"] == "SWITCHFL")
    assert built["rows"] == 2159
    assert flag["levels"] == ["N", "Y"]
    assert flag["missing"] == 0
    assert set(built["lineage"]["inputs"]) == set(ids)
    assert "Dosing files: 'fixed_adex.xpt', 'flex_adex.xpt'." in built["notes"]


def test_the_steps_can_be_copied_and_changed(client, built):
    copy = {"from": built["lineage"]["from"], "steps": [record["step"] for record in built["lineage"]["steps"]]}
    assert client.post("/v1/datasets/derived", json=copy).json()["sha256"] == built["sha256"]
    copy["steps"].remove({"filter": "AGE < 75"})
    assert client.post("/v1/datasets/derived", json=copy).json()["rows"] == 2274


def test_a_reader_sees_no_end_of_the_range_of_ids(keyed):
    rows = "".join(f"{1000 + number},{number % 2}\n" for number in range(60))
    with keyed.caller("ranges") as owner, keyed.caller("ranges", "--scopes", "results") as reader:
        dataset = upload(owner, f"USUBJID,SEX\n{rows}".encode())
        path = f"/v1/datasets/{dataset['id']}"
        assert owner.get(path).json()["columns"][0]["min"] == 1000
        assert reader.get(path).json()["columns"][0]["min"] is None


def test_the_order_on_a_visits_day_has_no_default(client, ids):
    answer = client.post("/v1/datasets/adam", json={"datasets": ids, "parameter": "SCORE"})
    problem(answer, 422, "invalid_request")
    assert answer.json()["errors"][0]["pointer"] == "/dose_changes"


def test_a_dataset_that_is_not_there_is_named_at_any_depth(client, ids):
    answer = client.post("/v1/datasets/adam", json={"datasets": [*ids, "gone"]} | FIELDS)
    problem(answer, 404, "not_found")
    assert answer.json()["errors"][0]["pointer"] == "/datasets/6"
    nested = {"append": {"dataset": ids[0], "steps": [{"append": {"dataset": "gone"}}]}}
    answer = client.post("/v1/datasets/derived", json={"from": ids[0], "steps": [nested]})
    problem(answer, 404, "not_found")
    assert answer.json()["errors"][0]["pointer"] == "/steps/0/append/steps/0/append/dataset"


def test_steps_within_steps_count_towards_the_limit(client, ids):
    nested = {"append": {"dataset": ids[0], "steps": [{"filter": "ADY > 0"}] * 50}}
    answer = client.post("/v1/datasets/derived", json={"from": ids[0], "steps": [nested] * 3})
    problem(answer, 422, "invalid_request")
    assert "at most 150" in answer.json()["detail"]
