"""Only a real death counts as a loss."""

import psycopg
import pytest

from doseswitch.store.schema import migrate
from tests.support.processes import Running, eventually, get_job, metric, suspended
from tests.system.deployment.test_failures import slow_request

QUICK = {"DOSESWITCH_STALLED_SECONDS": "2"}


@pytest.fixture(scope="module")
def url(postgres):
    migrate(url := postgres.new_database(idle_session_timeout=700))
    return url


@pytest.fixture(scope="module")
def client(url):
    with Running("api", "--port", 0, DOSESWITCH_DATABASE_URL=url, **QUICK) as api:
        yield api.client


def ask(url, query):
    with psycopg.connect(url) as connection:
        return connection.execute(query).fetchall()


def worker(url):
    return Running("worker", DOSESWITCH_DATABASE_URL=url, **QUICK)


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
