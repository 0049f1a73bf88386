"""Reading and deriving run apart from the API, under limits, and can be repeated safely."""

import json
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from doseswitch import example
from tests.support.files import workbook
from tests.support.processes import Serve, eventually, is_alive, problem, readers_parents, suspended, upload

WORKBOOK = workbook(Data=[["a", "b"], *[[row, 1] for row in range(12)]])
HEAVY = {"compute": {"column": "Y", "expression": "+".join(["exp(sqrt(X))"] * 200)}}


@pytest.fixture(scope="module")
def strict(tmp_path_factory):
    with Serve(tmp_path_factory.mktemp("strict"), workers=0, DOSESWITCH_MAX_READER_SECONDS="2") as running:
        yield running


@pytest.fixture(scope="module")
def large(strict):
    """Many rows, in few bytes."""
    content = pd.DataFrame({"X": np.arange(1_000_000) // 100_000}).to_parquet()
    return eventually(lambda: strict.client.post("/v1/datasets", content=content).json().get("id"))


def test_waiting_for_a_processor_is_not_the_files_fault(strict, large):
    with suspended(strict.waiting_reader()):
        answer = strict.client.post("/v1/datasets", content=WORKBOOK)
    assert "damaged" not in problem(answer, 503, "service_busy")["detail"]
    assert answer.headers["retry-after"] == "2"
    strict.waiting_reader()
    assert upload(strict.client, WORKBOOK)["rows"] == 12


def test_deriving_has_the_readers_limits_and_costs_the_api_little(strict, large):
    def derive(steps):
        def unless_busy():  # as the machine may really be
            answer = strict.client.post("/v1/datasets/derived", json={"from": large, "steps": steps})
            return answer.status_code != 503 and answer

        return eventually(unless_busy, 180)

    before = strict.child("api").memory_info().rss
    problem(derive([HEAVY] * 50), 422, "time_limit")
    assert derive([{"filter": "X > 7"}]).json()["lineage"]["steps"][0]["rows_after"] == 200_000
    assert problem(derive([{"filter": "Z > 7"}]), 422, "unknown_column")["errors"][0]["pointer"] == "/steps/0/filter"
    assert strict.child("api").memory_info().rss - before < 50 * 2**20


def asking_to_derive(service, dataset, steps):
    body = json.dumps({"from": dataset, "steps": steps})
    address = service.client.base_url
    caller = socket.create_connection((address.host, address.port))
    head = f"POST /v1/datasets/derived HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(body)}\r\n\r\n"
    caller.sendall((head + body).encode())
    return caller


@pytest.mark.parametrize("rows", ["many", "few"])
def test_deriving_stops_when_its_caller_goes(strict, large, rows):
    dataset = large if rows == "many" else upload(strict.client, b"X\n" + b"1\n" * 50_000)["id"]
    reader = strict.waiting_reader()
    with asking_to_derive(strict, dataset, [HEAVY] * 50):
        eventually(lambda: reader.cpu_percent(0.05) > 0)
        reader.suspend()  # so that no limit on computing ends it
    assert eventually(lambda: not is_alive(reader), 2)


def test_the_loss_of_the_readers_parent_is_not_the_files_fault_and_another_follows(strict, large):
    reader = strict.waiting_reader()
    (parent,) = readers_parents(strict.child("api"))
    parent.kill()
    eventually(lambda: not is_alive(parent))
    with asking_to_derive(strict, large, [HEAVY] * 50) as caller:
        eventually(lambda: reader.cpu_percent(0.05) > 0)
        reader.kill()
        assert caller.recv(12) == b"HTTP/1.1 503"
    strict.waiting_reader()
    assert upload(strict.client, WORKBOOK)["rows"] == 12


def test_callers_who_go_while_the_data_is_fetched_leave_no_connection_behind(strict):
    content = pd.DataFrame(np.random.default_rng(0).random((300_000, 5))).add_prefix("x").to_parquet()
    dataset = eventually(lambda: strict.client.post("/v1/datasets", content=content).json().get("id"))
    for attempt in range(25):
        with asking_to_derive(strict, dataset, [{"filter": "x0 > 0.5"}]):
            time.sleep(0.002 * attempt)
    assert strict.client.delete(f"/v1/datasets/{dataset}", timeout=20).status_code == 204
    assert strict.client.get("/readyz").is_success


@pytest.mark.parametrize(
    ("path", "first", "other"),
    [
        ("/v1/datasets", {"content": example.data()}, {"content": example.data(), "params": {"missing": "-99"}}),
        ("/v1/datasets", {"files": {"file": ("a.csv", b"a\n1\n")}}, {"files": {"file": ("a.csv", b"a\n2\n")}}),
        (
            "/v1/datasets/derived",
            {"json": {"from": "example", "steps": [{"filter": "AGE < 60"}]}},
            {"json": {"from": "example", "steps": [{"filter": "AGE < 50"}]}},
        ),
    ],
)
def test_an_idempotency_key_makes_one_dataset(strict, path, first, other):
    client = strict.client
    key = {"Idempotency-Key": next(iter(first))}
    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(lambda _: client.post(path, headers=key, **first), range(4)))
    assert len({(answer.status_code, answer.headers["location"], answer.text) for answer in answers}) == 1
    problem(client.post(path, headers=key, **other), 409, "idempotency_conflict")
    client.delete(answers[0].headers["location"])
    assert client.post(path, headers=key, **other).status_code == 201


def test_a_killed_api_leaves_no_reader(strict, large):
    reader = strict.waiting_reader()
    family = strict.child("api").children(recursive=True)
    with suspended(reader):  # so that it cannot end by itself
        strict.child("api").kill()
        assert eventually(lambda: not any(map(is_alive, family)))
    assert eventually(lambda: strict.client.post("/v1/datasets", content=WORKBOOK).json().get("rows")) == 12
