"""Every job that got a 202 ends once, with the right result, whatever is killed."""

import contextlib
import signal
import subprocess

import psutil
import pytest

from doseswitch import example
from doseswitch.runtime.embedded import binaries
from doseswitch.runtime.postgres_user import choose_user
from doseswitch.simulation.request import SimulationRequest
from doseswitch.simulation.run import simulate
from tests.support.data import request_with, to_csv
from tests.support.processes import WAIT, Serve, ended, eventually, get_job, is_alive, problem, under_way, upload

JOB = {"preset": {"setting": 3}, "replicates": 3200, "seed": 1}
QUICK = {"DOSESWITCH_STALLED_SECONDS": "2"}
# While `delays` has a row, a worker's reading of a dataset takes that long.
SLOW_FOR_WORKERS = """
    CREATE TABLE delays AS SELECT 20 AS seconds;
    ALTER TABLE dataset_parts RENAME TO real_parts;
    CREATE VIEW dataset_parts AS SELECT * FROM real_parts WHERE (
        SELECT count(pg_sleep(seconds)) FROM delays WHERE current_setting('application_name') = 'doseswitch worker'
    ) >= 0
"""


@pytest.fixture(scope="module")
def right_answer():
    return simulate(SimulationRequest(**JOB)).model_dump(mode="json")


@pytest.fixture(scope="module")
def victim(tmp_path_factory):
    with Serve(tmp_path_factory.mktemp("victim"), **QUICK) as running:
        yield running


def slow_request(client, trials):
    """A search that takes minutes, in one step that cannot be cut into chunks."""
    names = [f"I(exp(-(AGE - {centre})^2 / 9) * YBL)" for centre in range(20, 70)]
    search = {"stepwise": {"candidates": names, "alpha": 1}}
    dataset = upload(client, to_csv(trials.loc[trials.index.repeat(60)]))["id"]
    return request_with(dataset=dataset, patient_id=None, selection=search)


@pytest.mark.parametrize("part", ["worker", "api", "postgres"])
def test_kill_9_of_one_part(victim, right_answer, part):
    path = under_way(victim.client, "simulations", JOB)
    others = set(victim.process.children()) - {victim.child(part)}
    victim.child(part).kill()
    assert ended(victim.client, path)["result"] == right_answer
    assert all(map(is_alive, others))
    assert victim.client.post("/v1/analyses", json=example.request(), headers=WAIT).json()["status"] == "succeeded"


def test_while_postgres_is_away_the_api_says_to_come_back(victim, right_answer):
    path = under_way(victim.client, "simulations", JOB)
    family = victim.child("postgres").children()
    victim.process.suspend()  # or it would start Postgres again at once
    try:
        victim.child("postgres").kill()
        eventually(lambda: not any(map(is_alive, family)))
        for answer in (victim.client.get(path), victim.client.post("/v1/simulations", json=JOB)):
            problem(answer, 503, "database_unavailable")
            assert answer.headers["retry-after"] == "2"
        assert "doseswitch_database_up 0.0" in victim.client.get("/metrics").text
    finally:
        victim.process.resume()
    assert ended(victim.client, path)["result"] == right_answer


def test_a_job_that_kills_its_worker_three_times_fails_and_the_next_goes_on(victim, trials):
    path = victim.client.post("/v1/analyses", json=slow_request(victim.client, trials)).headers["location"]
    with victim.connect() as database:
        for attempt in range(3):
            running = "SELECT FROM job_steps WHERE worker_id IS NOT NULL AND cardinality(lost_workers) = %s"
            eventually(lambda attempt=attempt, running=running: database.execute(running, [attempt]).rowcount)
            victim.child("worker").kill()
    assert ended(victim.client, path)["error"]["code"] == "worker_lost"
    assert victim.client.post("/v1/analyses", json=example.request(), headers=WAIT).json()["status"] == "succeeded"


def test_the_time_limit_frees_the_worker_and_so_does_cancelling(tmp_path, trials):
    with Serve(tmp_path, DOSESWITCH_MAX_JOB_SECONDS="3") as service:
        client = service.client
        slow = slow_request(service.client, trials)
        for collection, request in (("analyses", slow), ("simulations", JOB | {"replicates": 10**6})):
            assert client.post(f"/v1/{collection}", json=request, headers=WAIT).json()["error"]["code"] == "time_limit"
        assert client.post("/v1/analyses", json=example.request(), headers=WAIT).json()["status"] == "succeeded"
        path = client.post("/v1/analyses", json=slow).headers["location"]
        eventually(lambda: get_job(client, path)["status"] == "running")
        client.post(f"{path}/cancel")
        assert client.post("/v1/analyses", json=example.request(), headers=WAIT).json()["status"] == "succeeded"
        assert get_job(client, path)["status"] == "cancelled"
        assert service.output().count("starts afresh") == 0

        # A step that never reaches a pause is ended by a new process.
        stuck = request_with(dataset=upload(client, to_csv(trials))["id"])
        with service.connect() as database:
            database.execute(SLOW_FOR_WORKERS)
            assert client.post("/v1/analyses", json=stuck, headers=WAIT).json()["error"]["code"] == "time_limit"
            eventually(lambda: "starts afresh" in service.output())
            database.execute("DELETE FROM delays")
        assert client.post("/v1/analyses", json=example.request(), headers=WAIT).json()["status"] == "succeeded"
        assert service.output().count("starts afresh") == 1


def test_sigterm_then_kill_9_of_everything_then_an_orphan(tmp_path, right_answer):
    lock = tmp_path / "postgres/postmaster.pid"
    with Serve(tmp_path) as drained:
        path = under_way(drained.client, "simulations", JOB)
        assert drained.stop() == 0

    with Serve(tmp_path) as killed:
        with killed.connect() as database:
            assert database.execute("SELECT FROM job_steps WHERE lost_workers <> '{}'").rowcount == 0
        assert ended(killed.client, path)["result"] == right_answer
        path = under_way(killed.client, "simulations", JOB)
        for process in [killed.process, *killed.process.children(recursive=True)][::-1]:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
    # As after a reboot, the dead server's id now belongs to another program, which must be left alone.
    with subprocess.Popen(["sleep", "120"]) as bystander:
        lock.write_text(f"{bystander.pid}\n" + lock.read_text().partition("\n")[2])
        with Serve(tmp_path) as restarted:  # with the default settings
            assert ended(restarted.client, path)["result"] == right_answer
        assert bystander.poll() is None
        bystander.kill()

    user = choose_user(binaries() / "postgres", lock.parent)
    command = [*user.prefix, binaries() / "postgres", "-D", lock.parent, "-h", "", "-k", lock.parent]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, **user.popen_options) as orphan:
        try:
            eventually(lambda: lock.exists() and "ready" in lock.read_text())
            with Serve(tmp_path, workers=0) as again:
                assert get_job(again.client, path)["status"] == "succeeded"
                assert orphan.wait(30) == 0
        finally:
            orphan.send_signal(signal.SIGINT)
