"""Only a real death counts as a loss, and projects take turns."""

import psycopg
import pytest

from doseswitch import example
from doseswitch.jobs.fair_share import FairShare
from doseswitch.store.schema import migrate
from tests.support.processes import WAIT, Running, doseswitch, ended, eventually, get_job, metric, suspended
from tests.system.deployment.test_failures import slow_request

QUICK = {"DOSESWITCH_STALLED_SECONDS": "2"}


@pytest.fixture(scope="module")
def url(postgres):
    migrate(url := postgres.new_database(idle_session_timeout=700))
    return url


@pytest.fixture(scope="module")
def keys(url):
    made = (doseswitch("keys", "create", "--project", name, DOSESWITCH_DATABASE_URL=url) for name in ("many", "é" * 64))
    return [{"Authorization": f"Bearer {run.stdout.strip()}"} for run in made]


@pytest.fixture(scope="module")
def client(url, keys):
    with Running("api", "--port", 0, DOSESWITCH_DATABASE_URL=url, **QUICK) as api:
        api.client.headers.update(keys[0])
        yield api.client


def ask(url, query):
    with psycopg.connect(url) as connection:
        return connection.execute(query).fetchall()


def worker(url):
    return Running("worker", DOSESWITCH_DATABASE_URL=url, **QUICK)


def test_projects_take_turns(url, client, keys):
    many = [client.post("/v1/analyses", json=example.request()).headers["location"] for _ in range(20)]
    other = client.post("/v1/analyses", json=example.request(), headers=keys[1]).headers["location"]
    with worker(url):
        for path, key in ((other, keys[1]), (many[-1], keys[0])):
            assert client.get(path, headers=WAIT | key).json()["status"] == "succeeded"
    order = [project == "many" for (project,) in ask(url, "SELECT project FROM jobs ORDER BY started_at")]
    assert order.index(False) <= 1


def test_they_take_turns_to_pass_a_long_step_too(url, client, keys, trials):
    slow = client.post("/v1/analyses", json=slow_request(client, trials)).headers["location"]
    with worker(url) as running:
        eventually(lambda: get_job(client, slow)["status"] == "running")
        with suspended(running.process):
            many = [client.post("/v1/analyses", json=example.request()).json()["id"] for _ in range(10)]
            other = client.post("/v1/analyses", json=example.request(), headers=keys[1]).json()["id"]
        found = [ended(client, f"/v1/analyses/{many[-1]}"), get_job(client, f"/v1/analyses/{other}", **keys[1])]
        assert [job["status"] for job in (*found, get_job(client, slow))] == ["succeeded", "succeeded", "running"]
        assert found[1]["started_at"] < get_job(client, f"/v1/analyses/{many[2]}")["started_at"]
        client.post(f"{slow}/cancel")


def test_long_steps_use_up_more_turns_and_none_are_saved_up():
    shares = FairShare()

    def serve(steps, **seconds):
        for _ in range(steps):
            project = shares.order(list(seconds))[0]
            shares.charge(project, seconds[project])
            yield project

    assert "".join(serve(12, a=1, b=0.1)) == "abbbbabbbbab"
    assert "".join(serve(50, b=0.1)) == "b" * 50
    assert "".join(serve(6, a=0.1, b=0.1, c=0.1)) == "cabcab"


def test_draining_idling_and_a_pause_are_no_loss(url, client, trials):
    path = client.post("/v1/analyses", json=slow_request(client, trials)).headers["location"]

    def holder():
        return ask(url, "SELECT worker_id FROM job_steps")[0][0]

    def losses():
        return ask(url, "SELECT cardinality(lost_workers) FROM job_steps")[0][0]

    def next_holder(earlier):
        eventually(lambda: holder() not in (None, earlier))
        return holder()

    def wait_for_beats(number):
        """Time passes, by the workers' own clock."""
        for _ in range(number):
            seen = ask(url, "SELECT max(seen_at) FROM worker_beats")
            eventually(lambda seen=seen: ask(url, "SELECT max(seen_at) FROM worker_beats") != seen)

    with worker(url) as first:
        first_id = next_holder(None)
        with worker(url) as second:
            first.process.terminate()
            wait_for_beats(20)  # twice the time that a worker may be silent
            assert holder() == first_id
            assert metric(client, "workers_alive") == 2

            first.process.kill()  # as a supervisor does when a drain takes too long
            second_id = next_holder(first_id)
            assert losses() == 0

            with worker(url) as third:
                with suspended(second.process):
                    next_holder(second_id)
                    assert losses() == 1
                eventually(lambda: losses() == 0)
                assert "lost the database" not in second.output() + third.output()
                assert client.post(f"{path}/cancel").json()["status"] == "cancelled"
                second.process.kill()
                third.process.kill()


def test_a_long_step_reports_without_holding_a_lock(url, client, trials):
    """If the worker were frozen at such a moment, nobody could take its job over."""
    path = client.post("/v1/analyses", json=slow_request(client, trials)).headers["location"]
    look = """
        SELECT (SELECT max(seen_at) FROM worker_beats), (SELECT max(progress) FROM jobs WHERE status = 'running'), (
            SELECT max(query) FROM pg_stat_activity
            WHERE datname = current_database() AND state = 'idle in transaction' AND backend_xid IS NOT NULL
        )
    """
    seen = set()

    def has_seen_many_reports():
        with psycopg.connect(url, autocommit=True) as database:
            seen.update(database.execute(look).fetchone() for _ in range(500))
        return len({beat for beat, _, _ in seen}) > 8 and len({progress for _, progress, _ in seen}) > 2

    with worker(url):
        try:
            eventually(lambda: get_job(client, path)["progress"] > 0)
            eventually(lambda: ask(url, "SELECT FROM job_steps HAVING count(*) = 1"))
            eventually(has_seen_many_reports)
        finally:
            client.post(f"{path}/cancel")
    assert {held for _, _, held in seen} == {None}
