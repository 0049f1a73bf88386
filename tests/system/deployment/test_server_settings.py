"""The service inherits none of a server's defaults that it relies on, and names a server that it cannot use."""

import json
import os
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psycopg
import pytest
import sqlalchemy as sa

from doseswitch import example
from doseswitch.store.connections import Connector
from doseswitch.store.database import create_engine
from doseswitch.store.failures import explain
from doseswitch.store.schema import migrate
from doseswitch.store.session_settings import API, OPERATOR, WORKER
from tests.support.processes import WAIT, Running, doseswitch, eventually, free_port, need, problem

ODD_DEFAULTS = {
    "DateStyle": "'SQL, DMY'",
    "IntervalStyle": "iso_8601",
    "TimeZone": "'Asia/Kathmandu'",
    "default_transaction_isolation": "'repeatable read'",
    "extra_float_digits": "-10",
    "bytea_output": "escape",
    "standard_conforming_strings": "off",
    "client_encoding": "LATIN1",
    "synchronous_commit": "off",
}


def test_a_server_with_odd_defaults(postgres):
    url = postgres.new_database(**ODD_DEFAULTS)
    migrate(url)
    # Another program's table, in a schema that comes before ours.
    with psycopg.connect(url) as database:
        database.execute("CREATE SCHEMA doseswitch; CREATE TABLE doseswitch.jobs (other text)")
    quota = json.dumps({"default": {"max_stored_bytes": int(2.5 * len(example.data()))}})
    there = {"DOSESWITCH_DATABASE_URL": url, "DOSESWITCH_PROJECTS": quota}
    api = Running("api", "--port", 0, **there)
    worker = Running("worker", **there)
    with api, worker, ThreadPoolExecutor(8) as pool:
        client = api.client

        def submit(_):
            request = {"name": "π", "preset": {"setting": 1}, "replicates": 10}
            return client.post("/v1/simulations", json=request, headers=WAIT | {"Idempotency-Key": "same"})

        answers = list(pool.map(submit, range(8)))
        assert {answer.status_code for answer in answers} == {200}
        assert len({answer.text for answer in answers}) == 1
        assert answers[0].json()["status"] == "succeeded"
        assert answers[0].json()["created_at"].endswith("Z")

        uploads = pool.map(lambda _: client.post("/v1/datasets", content=example.data()), range(8))
        assert sorted(answer.status_code for answer in uploads) == [201] * 2 + [413] * 6

        assert client.post("/v1/simulations", json={"preset": {"setting": 1}, "replicates": 10**6}).is_success
        assert "doseswitch_database_up 1.0" in client.get("/metrics").text


@pytest.mark.parametrize("purpose", [API, WORKER, OPERATOR], ids=lambda purpose: purpose.name)
def test_every_connection_bounds_its_waits_for_locks_and_waits_for_the_disk(postgres, purpose):
    url = postgres.new_database(synchronous_commit="off", lock_timeout="'1h'")
    migrate(url)
    with Connector(url, purpose).connect() as connection:
        settings = dict(connection.execute("SELECT name, setting FROM pg_settings"))
    assert 0 < int(settings["lock_timeout"]) <= 60_000
    assert settings["synchronous_commit"] == "on"


def test_a_full_server_is_named_in_the_answer_and_the_log(postgres):
    url = postgres.new_database("crowded")
    postgres.run(f"CREATE ROLE crowded LOGIN PASSWORD '{postgres.password}' CONNECTION LIMIT 0")
    with Running("api", "--port", 0, DOSESWITCH_DATABASE_URL=url.replace("//doseswitch:", "//crowded:")) as api:
        assert eventually(lambda: "max_connections" in api.output())
        assert "too many connections" in problem(api.client.get("/v1/datasets"), 503, "database_unavailable")["detail"]


def test_a_worker_that_is_refused_a_statement_at_its_start_says_why_and_waits(postgres):
    url = postgres.new_database()
    migrate(url)
    postgres.run(f"CREATE ROLE newcomer LOGIN PASSWORD '{postgres.password}'")
    worker = Running("worker", DOSESWITCH_DATABASE_URL=url.replace("//doseswitch:", "//newcomer:"))
    try:
        eventually(lambda: "lacks a privilege" in worker.output())
        postgres.run("GRANT doseswitch TO newcomer")
        assert eventually(lambda: "Worker ready" in worker.output())
    finally:
        worker.stop()


@contextmanager
def pgbouncer(postgres, database, modes):
    """For each pool mode, a URL that leads to the database through PgBouncer."""
    port = free_port()
    target = f"host=127.0.0.1 port={postgres.port} dbname={database}"
    lines = ["[databases]", *(f"{mode} = {target} pool_mode={mode}" for mode in modes)]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        folder.chmod(0o755)
        lines += ["[pgbouncer]", "listen_addr = 127.0.0.1", f"listen_port = {port}", "unix_socket_dir ="]
        lines += ["auth_type = scram-sha-256", f"auth_file = {folder}/users"]
        (folder / "users").write_text(f'"doseswitch" "{postgres.password}"\n')
        (folder / "pgbouncer.ini").write_text("\n".join(lines) + "\n")
        not_as_root = ["--user=nobody"] if os.geteuid() == 0 else []
        urls = {mode: postgres.url(mode).replace(f":{postgres.port}/", f":{port}/") for mode in modes}

        def is_up():
            with suppress(psycopg.OperationalError), psycopg.connect(urls[modes[0]]):
                return True

        command = [need("pgbouncer"), *not_as_root, folder / "pgbouncer.ini"]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
            try:
                eventually(is_up)
                yield urls
            finally:
                process.kill()


def test_a_pooler_is_used_in_session_mode_and_refused_by_name_in_the_others(postgres):
    postgres.new_database("pooled")
    with pgbouncer(postgres, "pooled", ["session", "transaction", "statement"]) as urls:
        migrate(urls["session"])
        there = {"DOSESWITCH_DATABASE_URL": urls["session"]}
        with ExitStack() as stack:
            api, _ = map(stack.enter_context, [Running("api", "--port", 0, **there), Running("worker", **there)])
            assert api.client.post("/v1/analyses", json=example.request(), headers=WAIT).json()["status"] == "succeeded"

        for command in ("migrate", "worker"):
            run = doseswitch(command, DOSESWITCH_DATABASE_URL=urls["transaction"])
            assert run.returncode == 1
            assert "PgBouncer with pool_mode = transaction" in run.stderr
        for mode in ("transaction", "statement"):
            with pytest.raises(sa.exc.OperationalError) as refused:
                create_engine(urls[mode]).connect()
            assert "needs session mode" in str(explain(refused.value))

        with psycopg.connect(urls["transaction"], autocommit=True) as other_client:
            assert (
                other_client.execute(
                    "SELECT name FROM pg_settings WHERE source = 'session' AND name ~ 'timeout|commit'"
                ).fetchall()
                == []
            )
