"""The API and the workers as separate processes on an external Postgres."""

import asyncio
import json
import logging
import select
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import psycopg
import pytest
import sqlalchemy as sa

from doseswitch import example
from doseswitch.api.background import waiting
from doseswitch.logs import configure_logging
from doseswitch.store.database import create_engine
from doseswitch.store.schema import migrate
from tests.support.processes import WAIT, Running, eventually, problem, upload, waiting_caller


@pytest.fixture(scope="module")
def url(postgres):
    url = postgres.new_database()
    migrate(url)
    return url


@pytest.fixture(scope="module")
def api(url):
    limits = {"DOSESWITCH_MAX_UPLOAD_BYTES": "100000", "DOSESWITCH_MAX_QUEUED_JOBS": "5"}
    with Running("api", "--port", 0, DOSESWITCH_DATABASE_URL=url, **limits) as running:
        yield running.client


@pytest.fixture
def sql(url):
    with psycopg.connect(url, autocommit=True) as connection:
        yield connection.execute
        connection.execute("TRUNCATE jobs, job_steps CASCADE")


@contextmanager
def disk_full(sql, event):
    sql("CREATE OR REPLACE FUNCTION no() RETURNS trigger AS $$ BEGIN RAISE disk_full; END $$ LANGUAGE plpgsql")
    # Deferred, so that it is the commit itself that fails.
    sql(f"CREATE CONSTRAINT TRIGGER no AFTER {event} INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION no()")
    try:
        yield
    finally:
        sql("DROP FUNCTION no CASCADE")


def submit(api, **changes):
    answer = api.post("/v1/analyses", json=example.request() | changes)
    assert answer.status_code == 202
    return answer.json()["id"]


def test_only_a_worker_computes_and_a_waiting_caller_is_woken(api, url, sql):
    dataset = upload(api, example.data())["id"]
    answer = api.post("/v1/analyses", json=example.request() | {"dataset": dataset}, headers={"Prefer": "wait=1"})
    assert answer.status_code == 202
    assert answer.json()["status"] == "queued"
    assert sql("SELECT job_id FROM job_steps").fetchall() == [(answer.json()["id"],)]
    problem(api.delete(f"/v1/datasets/{dataset}"), 409, "dataset_in_use")
    deleted = submit(api)
    assert api.delete(f"/v1/analyses/{deleted}").status_code == 204

    with ThreadPoolExecutor(1) as pool, Running("worker", DOSESWITCH_DATABASE_URL=url) as worker:
        waiting = pool.submit(api.get, answer.headers["location"], headers=WAIT)
        assert waiting.result().json()["status"] == "succeeded"
        eventually(lambda: not sql("SELECT FROM job_steps").fetchall())
        assert "ERROR" not in worker.output()


def test_a_worker_is_woken_by_notification(api, url, sql):
    with Running("worker", DOSESWITCH_DATABASE_URL=url, DOSESWITCH_POLL_SECONDS="3600"):
        eventually(lambda: sql("SELECT FROM worker_beats WHERE idle_since IS NOT NULL").fetchall())
        assert api.post("/v1/analyses", json=example.request(), headers=WAIT).json()["status"] == "succeeded"


@pytest.mark.parametrize("table", ["jobs", "job_steps"])
def test_a_job_and_its_queue_entry_commit_together_or_not_at_all(api, sql, table):
    with disk_full(sql, f"INSERT ON {table}"):
        answer = api.post("/v1/analyses", json=example.request())
    problem(answer, 503, "storage_failed")
    assert sql("SELECT (SELECT count(*) FROM jobs), (SELECT count(*) FROM job_steps)").fetchone() == (0, 0)


def test_a_job_whose_worker_vanished_runs_again_but_not_for_ever(api, url, sql):
    once = submit(api)
    thrice = submit(api)
    sql("UPDATE jobs SET status = 'running'")
    sql("UPDATE job_steps SET worker_id = 'gone ' || id, claimed_at = now()")
    sql("UPDATE job_steps SET lost_workers = '{first, second}' WHERE job_id = %s", [thrice])
    with Running("worker", DOSESWITCH_DATABASE_URL=url, DOSESWITCH_STALLED_SECONDS="2"):
        assert api.get(f"/v1/analyses/{once}", headers=WAIT).json()["status"] == "succeeded"
        assert api.get(f"/v1/analyses/{thrice}", headers=WAIT).json()["error"]["code"] == "worker_lost"


def test_an_unforeseen_fault_ends_the_job_and_not_the_worker(api, url, sql):
    damaged = upload(api, example.data())["id"]
    sql("UPDATE dataset_parts SET content = 'junk' WHERE dataset_id = %s", [damaged])
    first = submit(api, dataset=damaged)
    second = submit(api)
    with Running("worker", DOSESWITCH_DATABASE_URL=url) as worker:
        assert api.get(f"/v1/analyses/{first}", headers=WAIT).json()["error"]["code"] == "internal_error"
        assert api.get(f"/v1/analyses/{second}", headers=WAIT).json()["status"] == "succeeded"
        assert first in worker.output()


def test_the_upload_limit(api):
    problem(api.post("/v1/datasets", content=example.data() * 3), 413, "too_large")
    problem(api.post("/v1/datasets", content=iter([example.data()] * 3)), 413, "too_large")


def test_a_logged_exception_shows_its_place_and_not_its_text(capsys, monkeypatch):
    monkeypatch.setattr(logging.root, "handlers", [])
    configure_logging()
    cell = "patient 7"
    try:
        float(cell)
    except ValueError:
        logging.getLogger("doseswitch").exception("Failed")
    logged = capsys.readouterr().err
    assert "float(cell)" in logged
    assert "ValueError" in logged
    assert cell not in logged


@pytest.mark.parametrize("table", ["dataset_parts", "audit"])
def test_a_failed_upload_leaves_nothing(api, sql, table):
    before = sql("SELECT count(*) FROM datasets").fetchone()
    with disk_full(sql, f"INSERT ON {table}"):
        problem(api.post("/v1/datasets", content=example.data()), 503, "storage_failed")
    assert sql("SELECT count(*) FROM datasets").fetchone() == before


def test_a_result_that_cannot_be_written_fails_its_job_and_leaves_no_part(api, url, sql):
    job = submit(api, inference={"bootstrap": {"replicates": 20_000}})
    with disk_full(sql, "UPDATE OF result ON jobs"), Running("worker", DOSESWITCH_DATABASE_URL=url):
        ended = api.get(f"/v1/analyses/{job}", headers=WAIT).json()
    assert ended["status"] == "failed"
    assert ended["error"]["code"] == "storage_failed"
    assert ended["result"] is None
    assert sql("SELECT count(*) FROM job_parts").fetchone() == (0,)


def test_a_full_queue_refuses_more_but_still_repeats_an_earlier_job(api, sql):
    first = api.post("/v1/analyses", json=example.request(), headers={"Idempotency-Key": "a"})
    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(lambda _: api.post("/v1/analyses", json=example.request()), range(12)))
    assert sorted(answer.status_code for answer in answers) == [202] * 4 + [429] * 8
    refused = next(answer for answer in answers if answer.status_code == 429)
    assert refused.json()["code"] == "too_many_jobs"
    assert refused.headers["retry-after"] == "2"
    assert api.post("/v1/analyses", json=example.request(), headers={"Idempotency-Key": "a"}).json() == first.json()
    assert 'doseswitch_queue_depth{kind="analysis",status="queued"} 5.0' in api.get("/metrics").text


def test_two_hundred_waiting_callers_hold_no_connection(api, sql):
    job = submit(api)
    with ExitStack() as stack:
        callers = [stack.enter_context(waiting_caller(api, f"/v1/analyses/{job}")) for _ in range(200)]
        assert [api.get(path).status_code for path in ("/healthz", "/readyz", "/v1/analyses")] == [200] * 3
        assert sql("SELECT count(*) FROM pg_stat_activity WHERE datname = current_database()").fetchone()[0] <= 15
        assert select.select(callers, [], [], 0.5)[0] == []
        assert api.post(f"/v1/analyses/{job}/cancel").json()["status"] == "cancelled"
        assert {caller.recv(12) for caller in callers} == {b"HTTP/1.1 200"}


def test_a_lost_notification_is_made_good(api, sql):
    path = f"/v1/analyses/{submit(api)}"
    # Shorter than any wait after which the caller would be given a look anyway.
    with waiting_caller(api, path) as caller, api.stream("GET", f"{path}/events", timeout=10) as stream:
        states = (json.loads(line[6:]) for line in stream.iter_lines() if line.startswith("data: "))
        assert next(states)["status"] == "queued"
        sql("UPDATE jobs SET status = 'running', progress = 0.5")
        assert next(states)["progress"] == 0.5
        sql("UPDATE jobs SET status = 'cancelled', finished_at = now()")
        assert next(states)["status"] == "cancelled"
        caller.settimeout(10)
        assert caller.recv(12) == b"HTTP/1.1 200"


def test_a_waiting_caller_is_left_alone_until_its_job_ends_or_a_key_changes(api, url, sql, monkeypatch):
    monkeypatch.setattr(waiting, "SWEEP_SECONDS", 0.001)
    job = submit(api)
    watcher = waiting.JobWatcher()
    engine = create_engine(url)
    sweeps = []
    sa.event.listen(engine, "checkout", lambda *_: sweeps.append(None))

    async def is_woken(statement="SELECT"):
        with watcher.watching(job) as next_change:
            woken = asyncio.create_task(next_change(3600))
            sql(statement)
            enough = len(sweeps) + 5
            while len(sweeps) < enough:
                await asyncio.sleep(0.001)
            return not woken.cancel()

    async def watch(*statements):
        sweeping = asyncio.create_task(watcher.sweep(engine))
        await is_woken()  # by the first sweeps, which have nothing to compare with
        woken = [await is_woken(statement) for statement in statements]
        sweeping.cancel()
        return woken

    wakes = {
        "SELECT": False,
        "UPDATE jobs SET status = 'running', progress = 0.5": False,
        "INSERT INTO keys (id, key_sha256, project, read_only) VALUES ('k', '', 'p', false)": True,
        "UPDATE keys SET revoked_at = now()": True,
        "UPDATE jobs SET progress = 0.6": False,
        "DELETE FROM jobs": True,
    }
    try:
        assert asyncio.run(asyncio.wait_for(watch(*wakes), 60)) == list(wakes.values())
    finally:
        sql("DELETE FROM keys")
        engine.dispose()
