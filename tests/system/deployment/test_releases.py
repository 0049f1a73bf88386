"""Two releases never work on one database, and an upgrade keeps the queue.

An earlier release is played by a connection that sends what that release sends, word for word.
"""

import psycopg
import pytest

from doseswitch import example
from doseswitch.errors import SetupError
from doseswitch.store import releases
from doseswitch.store.connections import connect_as_operator
from doseswitch.store.database import create_engine
from doseswitch.store.schema import migrate, upgrade
from doseswitch.store.session_settings import OPERATOR
from tests.support.processes import WAIT, Running, doseswitch, problem, suspended

STAY_OPEN = "SELECT set_config(name, '0', false) FROM pg_settings WHERE name = 'idle_session_timeout'"
REGISTER_WORKER = "SELECT * FROM procrastinate_register_worker_v1()"
EARLIER_PROCESSES = {
    "an API of format 1": ["LISTEN doseswitch_jobs"],
    "an API of format 2 or 3": [f"{STAY_OPEN}; LISTEN doseswitch_jobs"],
    "a worker of format 1": [REGISTER_WORKER, "SELECT 1"],
    "a frozen worker of format 2 or 3": [STAY_OPEN],
}


@pytest.fixture
def earlier_url(database_url, monkeypatch):
    """An empty database of format 3."""
    monkeypatch.setattr(releases, "_GRACE_SECONDS", 0.2)
    engine = create_engine(database_url, OPERATOR)
    with engine.begin() as connection:
        upgrade(connection, "0004")
    engine.dispose()
    return database_url


@pytest.mark.parametrize("process", EARLIER_PROCESSES)
def test_migrate_refuses_while_an_earlier_release_is_connected(earlier_url, monkeypatch, process):
    with psycopg.connect(earlier_url, autocommit=True) as earlier:
        for statement in EARLIER_PROCESSES[process]:
            earlier.execute(statement)
        with pytest.raises(SetupError, match="Another release of doseswitch is still connected"):
            migrate(earlier_url)

    # It did not sign off, as if it had been killed. An operator's own session is no obstacle.
    monkeypatch.undo()
    with psycopg.connect(earlier_url, autocommit=True) as operator:
        assert operator.execute("SELECT version_num FROM alembic_version").fetchone() == ("0004",)
        assert migrate(earlier_url) == releases.REVISION


def test_an_earlier_release_that_is_started_afterwards_can_check_no_key(earlier_url):
    look_up = "SELECT k.project FROM keys k WHERE k.sha256 = ''"
    with psycopg.connect(earlier_url, autocommit=True) as earlier:
        earlier.execute(look_up)
        migrate(earlier_url)
        with pytest.raises(psycopg.errors.UndefinedColumn):
            earlier.execute(look_up)


def test_an_upgrade_keeps_the_waiting_steps_and_their_losses(earlier_url):
    with psycopg.connect(earlier_url, autocommit=True) as database:
        database.execute("""
            INSERT INTO jobs (
                id, project, kind, status, progress, request, body_sha256, chunks_done, seconds_spent, losses
            ) VALUES
                ('new', 'a', 'simulation', 'queued', 0, '{}', '', 0, 0, '{}'),
                ('begun', 'b', 'simulation', 'running', 0, '{}', '', 0, 0, '{"2": 2}'),
                ('over', 'b', 'simulation', 'cancelled', 0, '{}', '', 0, 0, '{}');
            INSERT INTO procrastinate_jobs (queue_name, task_name, status, args) VALUES
                ('a', 'doseswitch.start', 'todo', '{"job_id": "new"}'),
                ('b', 'doseswitch.chunk', 'doing', '{"job_id": "begun", "number": 0}'),
                ('b', 'doseswitch.chunk', 'todo', '{"job_id": "begun", "number": 1}'),
                ('b', 'doseswitch.start', 'todo', '{"job_id": "over"}'),
                ('b', 'doseswitch.start', 'todo', '{"job_id": "deleted"}')
        """)
        migrate(earlier_url)
        waiting = "SELECT job_id, project, chunk, cardinality(lost_workers) FROM job_steps WHERE worker_id IS NULL"
        assert database.execute(f"{waiting} ORDER BY id").fetchall() == [
            ("new", "a", None, 0),
            ("begun", "b", 0, 2),
            ("begun", "b", 1, 0),
        ]


def test_this_release_holds_a_later_migration_off_and_stops_if_the_revision_moves(database_url):
    migrate(database_url)
    there = {"DOSESWITCH_DATABASE_URL": database_url}
    api = Running("api", "--port", 0, **there)
    worker = Running("worker", **there)
    with api, worker, connect_as_operator(database_url) as operator:
        assert api.client.post("/v1/analyses", json=example.request(), headers=WAIT).json()["status"] == "succeeded"
        assert doseswitch("migrate", **there).returncode == 0  # it has nothing to do
        with pytest.raises(SetupError, match="still connected"):
            releases.shut_out_other_releases(operator, releases.REVISION)

        with suspended(worker.process):
            path = api.client.post("/v1/analyses", json=example.request()).headers["location"]
            operator.execute("UPDATE alembic_version SET version_num = '9999'")
        problem(api.client.get(path), 503, "not_migrated")
        problem(api.client.post("/v1/analyses", json=example.request()), 503, "not_migrated")
        assert worker.process.wait(30) == 1
        assert "not at this release's revision" in worker.output()

        operator.execute("UPDATE alembic_version SET version_num = %s", [releases.REVISION])
        assert api.client.get(path).json()["status"] == "queued"
