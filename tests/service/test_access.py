"""Keys, projects, and what is open before the first key."""

import json
import re
from types import SimpleNamespace

import pytest
from starlette.testclient import TestClient

from doseswitch import example
from doseswitch.api.app import create_service
from doseswitch.api.background.waiting import JobWatcher
from doseswitch.runtime.listening import is_loopback
from doseswitch.settings import Settings
from doseswitch.store.schema import migrate
from tests.support.data import request_with
from tests.support.neighbours import DASHBOARD
from tests.support.processes import WAIT, doseswitch, problem, under_way, upload


def routes(keyed):
    """Every /v1 operation of the served spec, aimed at the owner's data."""
    for path, operations in keyed.service.client.get("/openapi.json").json()["paths"].items():
        if path.startswith("/v1"):
            kind = path.split("/")[2]
            filled = path.format(id=keyed.ids[kind], name="forest" if kind == "analyses" else "bias")
            yield from ((method.upper(), filled, "{id}" in path) for method in operations)
        else:
            assert path in ("/healthz", "/readyz", "/metrics")


def test_every_route_needs_a_key_and_hides_other_projects(keyed):
    for method, path, names_something in routes(keyed):
        for headers in ({}, {"Authorization": "Bearer wrong"}, {"Authorization": "Basic YTpi"}):
            answer = keyed.service.client.request(method, path, headers=headers)
            assert "keys create" in problem(answer, 401, "unauthorized")["detail"]
            assert answer.headers["www-authenticate"] == "Bearer"
        if method != "GET":
            problem(keyed.reader.request(method, path), 403, "forbidden")
        else:
            assert keyed.reader.get(path).status_code == 200, path
        if names_something:
            problem(keyed.stranger.request(method, path), 404, "not_found")
        elif method == "GET":
            assert keyed.ids[path.split("/")[2]] in keyed.owner.get(path).text
            assert keyed.ids[path.split("/")[2]] not in keyed.stranger.get(path).text


def test_nor_can_a_body_or_an_idempotency_key_reach_another_project(keyed):
    stranger = keyed.stranger
    theirs = keyed.ids["datasets"]
    problem(stranger.post("/v1/analyses", json=request_with(dataset=theirs)), 404, "not_found")
    for body in (
        {"from": theirs, "steps": [{"filter": "TRUE"}]},
        {"from": "example", "steps": [{"append": {"dataset": theirs}}]},
        {"from": "example", "steps": [{"join": {"dataset": theirs, "on": ["USUBJID"]}}]},
    ):
        problem(stranger.post("/v1/datasets/derived", json=body), 404, "not_found")
    assert stranger.get(f"/v1/analyses?dataset={theirs}").json()["items"] == []
    job = stranger.post("/v1/analyses", json=example.request(), headers=WAIT | {"Idempotency-Key": "analyses"}).json()
    assert job["status"] == "succeeded"
    assert job["id"] != keyed.ids["analyses"]
    assert [stranger.get("/v1/datasets/example").status_code, keyed.owner.get("/v1/datasets/example").status_code] == [
        200,
        404,
    ]


def test_revoking_cuts_off_a_stream_and_the_audit_trail_names_the_key(keyed):
    with keyed.caller("brief") as client:
        key = client.headers["authorization"].split()[1]
        dataset = upload(client, example.data())["id"]
        client.get(f"/v1/datasets/{dataset}/file")
        client.delete(f"/v1/datasets/{dataset}")
        path = under_way(client, "simulations", {"preset": {"setting": 1}, "replicates": 10**6})
        key_id = keyed.service.manage("keys", "list", "--project", "brief").splitlines()[1].split()[0]
        with client.stream("GET", f"{path}/events") as stream:
            keyed.service.manage("keys", "revoke", key_id)
            assert '"unauthorized"' in stream.read().decode()
        problem(client.get(path), 401, "unauthorized")

    trail = keyed.service.manage("audit", "--project", "brief")
    assert [(entry["action"], entry["key_id"], entry["target"]) for entry in map(json.loads, trail.splitlines())] == [
        ("create_key", None, key_id),
        *((action, key_id, dataset) for action in ("upload_dataset", "read_file", "delete_dataset")),
        ("revoke_key", None, key_id),
    ]
    with keyed.service.connect() as database:
        database.execute("DELETE FROM jobs WHERE project = 'brief'")
        stored = str(database.execute("SELECT * FROM keys").fetchall())
        assert not database.execute("SELECT FROM dataset_parts WHERE dataset_id = %s", [dataset]).rowcount
    assert key[-32:] not in stored + trail + keyed.service.output()


def test_only_listed_origins_may_read_answers_errors_too(keyed):
    asking = {"Access-Control-Request-Method": "POST", "Access-Control-Request-Headers": "authorization,prefer"}
    for origin, allowed in ((DASHBOARD, DASHBOARD), ("https://elsewhere.example", None)):
        preflight = keyed.service.client.options("/v1/analyses", headers={"Origin": origin} | asking)
        refused = keyed.service.client.get("/v1/analyses", headers={"Origin": origin})
        assert [answer.headers.get("access-control-allow-origin") for answer in (preflight, refused)] == [allowed] * 2


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "localhost:8000", "Origin": "http://localhost:8000"}, 200),
        ({"Host": "[::1]:8000"}, 200),
        ({"Host": "rebound.example", "Origin": "http://rebound.example"}, 403),
        ({"Host": "127.0.0.1.rebound.example"}, 403),
        ({"Origin": "https://elsewhere.example"}, 403),
        ({"Origin": "http://localhost:3000"}, 403),
        ({"Origin": "null"}, 403),
        ({"X-Forwarded-For": "192.0.2.1"}, 403),
    ],
)
def test_before_the_first_key_only_local_callers_are_served(client, headers, status):
    assert client.get("/v1/datasets", headers=headers).status_code == status


def in_process(database_url, on_loopback):
    app = create_service(Settings(database_url=database_url), JobWatcher(), on_loopback=on_loopback)
    return TestClient(app, base_url="http://localhost")


def test_bound_beyond_loopback_it_asks_for_a_key_from_the_start(database_url):
    # In process, so that no test listens on an outside address.
    assert not is_loopback(SimpleNamespace(getsockname=lambda: ("0.0.0.0", 8000)))
    migrate(database_url)
    with in_process(database_url, on_loopback=False) as client:
        assert "keys create" in problem(client.get("/v1/datasets"), 401, "unauthorized")["detail"]
        assert client.get("/readyz").status_code == 200


def test_with_the_last_key_revoked_one_is_still_needed(database_url):
    key = doseswitch("keys", "create", "--project", "a", DOSESWITCH_DATABASE_URL=database_url).stdout
    assert re.fullmatch(r"\w{64,}\n", key)
    with in_process(database_url, on_loopback=True) as client:
        assert client.get("/v1/datasets", headers={"Authorization": f"Bearer {key.strip()}"}).status_code == 200
        doseswitch("keys", "revoke", key.strip(), DOSESWITCH_DATABASE_URL=database_url).check_returncode()
        problem(client.get("/v1/datasets"), 401, "unauthorized")
