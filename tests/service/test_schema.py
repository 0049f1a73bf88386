"""The database's schema and the API's."""

import json
import sys
from concurrent.futures import ThreadPoolExecutor

import psycopg

from tests.support.data import ROOT
from tests.support.processes import Running, doseswitch, free_port, problem

SPEC = json.loads((ROOT / "openapi/openapi.json").read_text())


def test_migrations_match_the_models_and_may_run_twice_at_once(database_url):
    with ThreadPoolExecutor(2) as pool:
        runs = list(pool.map(lambda _: doseswitch("migrate", DOSESWITCH_DATABASE_URL=database_url), range(2)))
    assert [run.returncode for run in runs] == [0, 0]
    alembic = [sys.executable, "-m", "alembic", "-c", ROOT / "pyproject.toml"]
    checked = doseswitch("check", command=alembic, DOSESWITCH_DATABASE_URL=database_url)
    assert checked.returncode == 0, checked.stdout + checked.stderr


def test_a_database_from_a_later_release_is_left_alone(database_url):
    with psycopg.connect(database_url) as connection:
        connection.execute("CREATE TABLE alembic_version AS SELECT '9999' AS version_num")
    run = doseswitch("migrate", DOSESWITCH_DATABASE_URL=database_url)
    assert run.returncode == 1
    assert "later release" in run.stderr


def test_ready_means_reachable_and_migrated(database_url):
    with Running("api", "--port", 0, DOSESWITCH_DATABASE_URL=database_url) as api:
        problem(api.client.get("/readyz"), 503, "not_migrated")
        problem(api.client.get("/v1/datasets"), 503, "not_migrated")
        doseswitch("migrate", DOSESWITCH_DATABASE_URL=database_url)
        assert api.client.get("/readyz").status_code == 200


def test_healthy_but_not_ready_without_a_database():
    with Running("api", "--port", 0, DOSESWITCH_DATABASE_URL=f"postgres://a:secret@127.0.0.1:{free_port()}/a") as api:
        assert api.client.get("/healthz").status_code == 200
        answer = api.client.get("/readyz")
        problem(answer, 503, "database_unavailable")
        assert "retry-after" in answer.headers
        assert "secret" not in answer.text + api.output()


def test_the_committed_spec_is_the_served_one(client):
    assert client.get("/openapi.json").json() == SPEC, "run `make openapi`"


def test_every_field_is_described_and_typed():
    for name, schema in SPEC["components"]["schemas"].items():
        assert schema.get("additionalProperties") is not True, name
        for field, about in schema["properties"].items():
            assert about.get("description"), f"{name}.{field}"
            assert about.get("additionalProperties") is not True, f"{name}.{field}"
