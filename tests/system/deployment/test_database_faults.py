"""A database that hangs, vanishes, is read-only or sets limits: each is noticed soon, named, and outlived."""

import select
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from types import SimpleNamespace

import httpx2
import psycopg
import pytest
import sqlalchemy as sa

from doseswitch import example
from doseswitch.store.connections import Connection, connection_string
from doseswitch.store.database import create_engine, driver_connection, transaction
from doseswitch.store.failures import explain
from doseswitch.store.schema import migrate
from tests.support.processes import (
    DOSESWITCH,
    WAIT,
    Running,
    debian_postgres,
    doseswitch,
    ended,
    eventually,
    external_postgres,
    free_port,
    metric,
    namespace,
    need,
    problem,
    suspended,
    upload,
)

PROMISED_SECONDS = 10


@pytest.fixture(scope="module")
def site():
    with ExitStack() as stack:
        server = stack.enter_context(external_postgres(debian_postgres(), tls=True))
        migrate(url := server.new_database())
        port = free_port()
        parts = [
            Running(*arguments, DOSESWITCH_DATABASE_URL=url)
            for arguments in (["api", "--port", 0], ["worker", "--health-port", port])
        ]
        api, worker = map(stack.enter_context, parts)
        probe = stack.enter_context(httpx2.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False))
        yield SimpleNamespace(server=server, url=url, client=api.client, worker=worker, probe=probe)


def works(site):
    eventually(lambda: site.client.get("/readyz").is_success and site.probe.get("/readyz").is_success)
    return site.client.post("/v1/analyses", json=example.request(), headers=WAIT).json()["status"] == "succeeded"


def reconfigure(site, **settings):
    site.server.configure(site.url, **settings)
    site.server.run("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname LIKE 'test%'")


def test_a_postgres_that_hangs(site):
    assert works(site)
    assert metric(site.client, "workers_alive") == 1
    paths = ["/v1/datasets"] * 60 + ["/readyz", "/metrics"]
    with suspended(site.server.process, *site.server.process.children()), ThreadPoolExecutor(len(paths)) as pool:
        *refused, metrics = pool.map(lambda path: site.client.get(path, timeout=PROMISED_SECONDS), paths)
        assert {(answer.status_code, answer.json()["code"]) for answer in refused} == {(503, "database_unavailable")}
        assert "doseswitch_database_up 0.0" in metrics.text
        assert eventually(lambda: site.probe.get("/readyz").status_code == 503, 5)
        assert site.probe.get("/healthz").is_success
    assert works(site)


def test_a_silent_server_is_given_up(site):
    with Connection.connect(connection_string(f"{site.url}&tcp_user_timeout=2500")) as connection:
        assert connection.info.get_parameters()["tcp_user_timeout"] == "2500"
        connection.silence_seconds = 0.3
        with pytest.raises(psycopg.OperationalError):
            connection.execute("SELECT pg_sleep(3)")


def test_a_read_only_server(site):
    dataset = upload(site.client, example.data())["id"]
    with suspended(site.worker.process):
        queued = site.client.post("/v1/analyses", json=example.request()).headers["location"]
        reconfigure(site, default_transaction_read_only="on")
    try:
        for answer in (site.client.post("/v1/datasets", content=b"a\n1\n"), site.client.get("/readyz")):
            assert answer.status_code == 503
            assert "read-only" in answer.json()["detail"]
        assert site.client.get(f"/v1/datasets/{dataset}").is_success
        run = doseswitch("keys", "create", "--project", "p", DOSESWITCH_DATABASE_URL=site.url)
        assert run.returncode == 1
        assert "read-only" in run.stderr
        assert "Traceback" not in run.stderr
        assert eventually(lambda: "read-only" in site.worker.output())
        assert site.client.get(queued).json()["status"] == "queued"
        with ThreadPoolExecutor(8) as pool:  # so that the API opens several connections
            assert all(answer.is_success for answer in pool.map(site.client.get, ["/v1/datasets"] * 40))
    finally:
        site.server.configure(site.url, default_transaction_read_only="off")
    assert site.client.post("/v1/datasets", content=b"a\n1\n").is_success
    assert ended(site.client, queued)["status"] == "succeeded"
    assert works(site)


@pytest.mark.parametrize("setting", ["statement_timeout", "lock_timeout"])
def test_a_servers_time_limit_is_named(site, setting):
    reconfigure(site, **{setting: 500})
    try:
        with psycopg.connect(site.url) as blocker:
            blocker.execute("LOCK datasets")
            assert setting in problem(site.client.get("/v1/datasets"), 503, "database_unavailable")["detail"]
    finally:
        reconfigure(site, **{setting: 0})


def test_a_limit_on_idle_transactions_is_named(site):
    engine = create_engine(site.url)

    def idle_for_too_long():
        with transaction(engine) as session:
            session.execute(sa.text("SET idle_in_transaction_session_timeout = 5"))
            eventually(lambda: select.select([driver_connection(session)], [], [], 0)[0])
            session.execute(sa.text("SELECT 1"))

    with pytest.raises(sa.exc.DBAPIError) as failure:
        idle_for_too_long()
    assert explain(failure.value).code == "database_unavailable"
    assert "idle_in_transaction_session_timeout" in str(explain(failure.value))


def test_a_request_whose_check_takes_long_keeps_no_transaction_idle(site):
    models = ["+".join(f"I(AGE > {age}.{number}) * I(YBL > {age})" for age in range(60)) for number in range(20)]
    request = example.request() | {"sensitivity": {"models": {"selection": models}}}
    reconfigure(site, idle_in_transaction_session_timeout=500)
    try:
        answer = site.client.post("/v1/analyses", json=request)
        assert answer.status_code == 202
        site.client.delete(answer.headers["location"])
    finally:
        reconfigure(site, idle_in_transaction_session_timeout=0)


@pytest.mark.parametrize("encoding", ["SQL_ASCII", "LATIN1"])
def test_a_database_that_is_not_utf8(site, encoding):
    url = site.server.new_database(options=f"ENCODING '{encoding}' TEMPLATE template0")
    runs = [doseswitch(command, DOSESWITCH_DATABASE_URL=url) for command in ("migrate", "worker")]
    assert [(run.returncode, f"encoding is {encoding}" in run.stderr, run.stderr.count("\n")) for run in runs] == [
        (1, True, 1)
    ] * 2


def test_a_network_that_drops_every_packet():
    with ExitStack() as stack:
        inside, _ = stack.enter_context(namespace("net"))

        def run(*command):
            return subprocess.run(
                [*inside, need(command[0]), *command[1:]], capture_output=True, text=True, check=True
            ).stdout

        def status(url, *options):
            return run(
                "curl",
                "-s",
                "--noproxy",
                "*",
                "-m",
                str(PROMISED_SECONDS),
                "-o",
                "/dev/null",
                "-w",
                "%{http_code}",
                *options,
                url,
            )

        run("ip", "link", "set", "lo", "up")
        server = stack.enter_context(external_postgres(debian_postgres(), prefix=inside))
        there = {"command": [*inside, *DOSESWITCH], "DOSESWITCH_DATABASE_URL": server.url("postgres")}
        assert doseswitch("migrate", **there).returncode == 0
        parts = [Running("api", "--port", 0, **there), Running("worker", "--health-port", 8001, **there)]
        api, worker = map(stack.enter_context, parts)
        probes = [f"{api.url}/readyz", "http://127.0.0.1:8001/readyz"]
        assert eventually(lambda: [status(url) for url in probes] == ["200"] * 2)

        rules = "; ".join(f"tcp {side} {server.port} drop" for side in ("sport", "dport"))
        run("nft", f"table ip cut {{ chain in {{ type filter hook input priority 0; {rules}; }}; }}")
        began = time.monotonic()
        assert [status(probes[0]), status(f"{api.url}/v1/datasets"), status(probes[1])] == ["503"] * 3
        assert eventually(lambda: "lost the database" in worker.output(), began + 40 - time.monotonic())
        run("nft", "delete table ip cut")
        assert eventually(lambda: [status(url) for url in probes] == ["200"] * 2)
