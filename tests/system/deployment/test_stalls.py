"""A worker that freezes, a row that stays locked or a statement that fails holds up no other job."""

import os
import signal
import subprocess
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import httpx2
import psutil
import psycopg
import pytest

from doseswitch import example
from doseswitch.store import queue, workers
from doseswitch.store.database import create_engine, single_statements
from doseswitch.store.schema import migrate
from tests.support.processes import (
    DOSESWITCH,
    WAIT,
    Running,
    ended,
    eventually,
    free_port,
    get_job,
    need,
    suspended,
    under_way,
)
from tests.system.deployment.test_failures import slow_request

ENDLESS = {"preset": {"setting": 1}, "replicates": 10**6}
# The workers never look for work unless they are woken, or have just ended a step.
SETTINGS = {"DOSESWITCH_STALLED_SECONDS": "2", "DOSESWITCH_POLL_SECONDS": "3600"}


@pytest.fixture(scope="module")
def running_site(postgres):
    url = postgres.new_database()
    migrate(url)
    with ExitStack() as stack:
        parts = [
            Running(*command, DOSESWITCH_DATABASE_URL=url, **SETTINGS) for command in (["api", "--port", 0], ["worker"])
        ]
        api, worker = map(stack.enter_context, parts)
        database = stack.enter_context(psycopg.connect(url, autocommit=True))
        yield SimpleNamespace(url=url, client=api.client, worker=worker, sql=database.execute)


@pytest.fixture
def site(running_site):
    """An API and one worker, with no job left from another test."""
    yield running_site
    running_site.sql("DELETE FROM jobs")


@contextmanager
def trigger(site, event, action, condition="true"):
    site.sql(f"CREATE FUNCTION meddle() RETURNS trigger AS $$ BEGIN {action}; RETURN NEW; END $$ LANGUAGE plpgsql")
    site.sql(f"CREATE TRIGGER meddle BEFORE {event} FOR EACH ROW WHEN ({condition}) EXECUTE FUNCTION meddle()")
    try:
        yield
    finally:
        site.sql("DROP FUNCTION meddle CASCADE")


@contextmanager
def frozen_at(site, event, condition="true"):
    """Freeze the worker while the database runs such a statement of it. Gives its connection's state afterwards."""
    with trigger(site, event, "PERFORM pg_sleep(0.5)", condition):
        sleeping = "SELECT pid FROM pg_stat_activity WHERE wait_event = 'PgSleep' AND datname = current_database()"

        def freeze(stack):
            (backend,) = eventually(lambda: site.sql(sleeping).fetchone())
            stack.enter_context(suspended(site.worker.process))
            state = "SELECT state FROM pg_stat_activity WHERE pid = %s AND state <> 'active'"
            return eventually(lambda: site.sql(state, [backend]).fetchone())[0]

        with ExitStack() as stack:
            yield lambda: freeze(stack)


def analysis_status(site):
    return site.client.post("/v1/analyses", json=example.request(), headers=WAIT).json()["status"]


def test_a_worker_that_freezes_as_it_stores_a_chunk_holds_no_lock(site):
    with frozen_at(site, "INSERT ON job_parts") as freeze:
        path = site.client.post("/v1/simulations", json=ENDLESS).headers["location"]
        assert freeze() == "idle"
        assert site.client.post(f"{path}/cancel").json()["status"] == "cancelled"


def test_a_worker_that_freezes_as_it_stores_a_result_loses_its_locks(site):
    with frozen_at(site, "UPDATE ON jobs", "NEW.status = 'succeeded'") as freeze:
        path = site.client.post("/v1/analyses", json=example.request()).headers["location"]
        assert freeze() == "idle in transaction"
        assert site.client.post(f"{path}/cancel").json()["status"] == "cancelled"
    assert analysis_status(site) == "succeeded"
    assert get_job(site.client, path)["status"] == "cancelled"


def test_a_job_whose_row_stays_locked_waits_and_holds_up_no_other(site):
    path = under_way(site.client, "simulations", ENDLESS)
    with psycopg.connect(site.url) as blocker:
        blocker.execute("SELECT FROM jobs FOR UPDATE")
        eventually(lambda: site.sql("SELECT FROM pg_stat_activity WHERE wait_event_type = 'Lock'").rowcount)
        assert analysis_status(site) == "succeeded"
        progress = get_job(site.client, path)["progress"]
    assert eventually(lambda: get_job(site.client, path)["progress"] > progress)


def test_the_heartbeat_outlasts_a_database_error_and_logs_it(site):
    def last_beat():
        return site.sql("SELECT max(seen_at) FROM worker_beats").fetchone()

    with trigger(site, "INSERT ON worker_beats", "RAISE division_by_zero"):
        eventually(lambda: "DivisionByZero" in site.worker.output())
        before = last_beat()
    assert eventually(lambda: last_beat() > before)
    assert analysis_status(site) == "succeeded"


def test_one_sign_of_life_covers_an_overtaking_step_and_its_faults_spare_the_long_one(site, trials):
    slow = slow_request(site.client, trials)
    long_job = site.client.post("/v1/analyses", json=slow).headers["location"]
    eventually(lambda: get_job(site.client, long_job)["progress"] > 0)
    ((claimed_at,),) = site.sql("SELECT claimed_at FROM job_steps")

    # The second is too slow for its allowance, and then cannot be put back.
    site.sql("CREATE SEQUENCE refusals")
    refuse_once = "IF nextval('refusals') = 1 THEN RAISE numeric_value_out_of_range; END IF"
    with trigger(site, "UPDATE OF retry_at ON job_steps", refuse_once):
        site.client.post("/v1/analyses", json=slow)
        eventually(lambda: site.sql("SELECT FROM worker_beats WHERE cardinality(step_ids) = 2").rowcount)
        eventually(lambda: "NumericValueOutOfRange" in site.worker.output())
        eventually(lambda: site.sql("SELECT FROM job_steps WHERE worker_id IS NULL").rowcount)

    assert get_job(site.client, long_job)["status"] == "running"
    assert site.sql("SELECT min(claimed_at) FROM job_steps").fetchone() == (claimed_at,)
    assert site.sql("SELECT FROM job_steps WHERE lost_workers <> '{}'").rowcount == 0


def test_a_dead_worker_counts_as_lost_only_to_the_step_that_was_computing(site):
    with suspended(site.worker.process), single_statements(create_engine(site.url)) as session:
        long_job, overtaking = (site.client.post("/v1/simulations", json=ENDLESS).json()["id"] for _ in range(2))
        for _ in range(2):
            queue.claim_step(session, "dead", "default")
        site.sql("UPDATE job_steps SET claimed_at = claimed_at - interval '1 minute'")
        assert queue.recover_stalled(session, "silent itself", 10) == []

        workers.report_alive(session, "survivor", [], stopping=False)
        assert dict(queue.recover_stalled(session, "survivor", 10)) == {long_job: False, overtaking: True}
        workers.sign_off(session, "survivor")
        site.sql("DELETE FROM jobs")


def test_a_frozen_worker_does_not_count_towards_failing_a_job(site):
    ((frozen,),) = site.sql("SELECT id FROM worker_beats")
    with suspended(site.worker.process), single_statements(create_engine(site.url)) as session:
        site.client.post("/v1/simulations", json=ENDLESS)
        site.sql("UPDATE job_steps SET lost_workers = %s", [["dead", "dead too", frozen]])
        assert queue.claim_step(session, "another", "default").losses == 2


def test_a_job_wakes_one_idle_worker_and_a_worker_holds_two_connections(site):
    idle = "SELECT id, idle_since FROM worker_beats WHERE idle_since IS NOT NULL"
    with Running("worker", DOSESWITCH_DATABASE_URL=site.url, **SETTINGS):
        eventually(lambda: site.sql(idle).rowcount == 2)
        before = set(site.sql(idle))
        path = site.client.post("/v1/analyses", json=example.request()).headers["location"]
        assert ended(site.client, path)["status"] == "succeeded"
        eventually(lambda: site.sql(idle).rowcount == 2)
        assert len(before & set(site.sql(idle))) == 1

        of_workers = "application_name = 'doseswitch worker' AND datname = current_database()"
        assert site.sql(f"SELECT FROM pg_stat_activity WHERE {of_workers}").rowcount == 4


def test_a_worker_that_is_process_1_stops_while_it_waits_for_the_database():
    as_process_1 = [need("unshare"), "--pid", "--fork", "--kill-child"]
    if os.geteuid() or subprocess.run([*as_process_1, "true"], capture_output=True).returncode:
        pytest.skip("making a namespace needs root")
    nowhere = f"postgresql://nobody@127.0.0.1:{free_port()}/nothing"
    port = free_port()
    worker = Running(
        "worker", "--health-port", port, command=[*as_process_1, *DOSESWITCH], DOSESWITCH_DATABASE_URL=nowhere
    )
    try:
        eventually(lambda: "Connection refused" in worker.output())
        assert httpx2.get(f"http://127.0.0.1:{port}/healthz", trust_env=False).is_success
        (process_1,) = psutil.Process(worker.process.pid).children()
        process_1.send_signal(signal.SIGTERM)
        assert worker.process.wait(20) == 0
    finally:
        worker.stop(signal.SIGKILL)
