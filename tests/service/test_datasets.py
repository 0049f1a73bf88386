import hashlib

import pytest

from doseswitch import example
from tests.support.processes import problem, upload


@pytest.mark.parametrize("content_type", ["text/csv", "application/x-www-form-urlencoded", "application/json", None])
def test_a_raw_body_of_any_type_is_stored_and_profiled(client, trials, content_type):
    headers = {"Content-Type": content_type} if content_type else {}
    answer = client.post("/v1/datasets", content=example.data(), headers=headers)
    dataset = answer.json()
    assert answer.status_code == 201
    assert client.get(answer.headers["location"]).json() == dataset
    assert (dataset["rows"], dataset["sha256"]) == (562, hashlib.sha256(example.data()).hexdigest())
    columns = {column["name"]: column for column in dataset["columns"]}
    assert list(columns) == list(trials)
    assert columns["REGION"]["levels"] == ["EU", "LATAM", "NA"]
    assert (columns["USUBJID"]["type"], columns["USUBJID"]["levels"]) == ("text", None)
    wanted = (trials.CHG_OBS.isna().sum(), trials.CHG_OBS.min(), trials.CHG_OBS.max(), trials.CHG_OBS.mean())
    assert [columns["CHG_OBS"][key] for key in ("missing", "min", "max", "mean")] == pytest.approx(wanted)


def test_a_multipart_upload_keeps_the_bytes_and_the_name(client):
    dataset = client.post("/v1/datasets", files={"file": ("mine.csv", example.data())}).json()
    assert (dataset["name"], dataset["sha256"]) == ("mine.csv", hashlib.sha256(example.data()).hexdigest())


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"content": b""}, "unreadable_file"),
        ({"content": b"a,b\n1,2,3\n"}, "unreadable_file"),
        ({"content": bytes(range(256))}, "unreadable_file"),
        ({"files": {"other": ("a.csv", b"a\n1\n")}}, "invalid_request"),
        ({"content": b"junk", "headers": {"Content-Type": "multipart/form-data"}}, "invalid_request"),
        ({"content": b"junk", "headers": {"Content-Type": "multipart/form-data; boundary=x"}}, "invalid_request"),
        ({"content": b"a\n1\n", "params": {"name": "a\0"}}, "invalid_request"),
        ({"content": b"a\n1\n", "params": {"nmae": "a"}}, "invalid_request"),
    ],
)
def test_a_bad_upload_stores_nothing(client, options, code):
    before = client.get("/v1/datasets").json()
    problem(client.post("/v1/datasets", **options), 422, code)
    assert client.get("/v1/datasets").json() == before


def test_pages_are_newest_first_and_unmoved_by_changes(client):
    ids = [upload(client, f"a\n{number}\n".encode(), name="paged")["id"] for number in range(5)]
    first = client.get("/v1/datasets", params={"name": "paged", "limit": 2}).json()
    upload(client, b"a\n9\n", name="paged")
    client.delete(f"/v1/datasets/{ids[3]}")
    rest = client.get("/v1/datasets", params={"name": "paged", "cursor": first["next_cursor"]}).json()
    assert [item["id"] for item in first["items"] + rest["items"]] == ids[::-1]
    assert rest["next_cursor"] is None


@pytest.mark.parametrize("query", ["cursor=abc", "cursor=é", "limit=0", "limit=x", "colour=red", "name=%00"])
def test_bad_list_parameters(client, query):
    for collection in ("datasets", "analyses"):
        problem(client.get(f"/v1/{collection}?{query}"), 422, "invalid_request")


def test_deletion(client):
    path = f"/v1/datasets/{upload(client, example.data())['id']}"
    assert client.delete(path).status_code == 204
    problem(client.get(path), 404, "not_found")
    problem(client.delete(path), 404, "not_found")


@pytest.mark.parametrize("path", ["/v1/datasets/%00", "/v1/analyses/%00", "/v1/analyses/nothing", "/v2"])
def test_what_does_not_exist(client, path):
    problem(client.get(path), 404, "not_found")


def test_a_wrong_method(client):
    problem(client.put("/v1/datasets"), 405, "method_not_allowed")
