"""Jobs of many chunks give the same result on any number of workers, and can be followed."""

import pytest

from doseswitch.simulation.request import SimulationRequest
from doseswitch.simulation.run import simulate
from tests.support.data import request_with, run
from tests.support.deployment import Deployment
from tests.support.jobs import events
from tests.support.processes import WAIT, problem


@pytest.fixture(scope="module")
def pair(postgres):
    with Deployment(postgres, workers=2) as running:
        yield running


def test_a_bootstrap_is_the_same_on_one_worker_on_two_and_in_process(client, pair, trials):
    request = request_with(inference={"bootstrap": {"replicates": 9000, "seed": 7}})
    one, two = (c.post("/v1/analyses", json=request, headers=WAIT).json()["result"] for c in (client, pair.client))
    assert one == two
    assert one["estimates"] == run(trials, request).model_dump(mode="json")["estimates"]


def test_events_follow_a_simulation_to_its_end(pair):
    request = {"preset": {"setting": 2, "arm_size": [30, 40]}, "replicates": 4000}
    path = pair.client.post("/v1/simulations", json=request).headers["location"]
    *progress, (last, job) = events(pair.client, path)
    shares = [data["progress"] for name, data in progress if name == "progress"]
    assert last == "end"
    assert shares == sorted(shares)
    assert len(set(shares)) > 2
    assert job["result"] == simulate(SimulationRequest(**job["request"])).model_dump(mode="json")
    assert list(events(pair.client, path)) == [("end", job)]
    assert pair.client.post(f"{path}/cancel").json() == job
    problem(pair.client.get(path.replace("simulations", "analyses")), 404, "not_found")
    with pair.connect() as database:
        assert database.execute("SELECT FROM job_parts WHERE form = 'chunk'").rowcount == 0
