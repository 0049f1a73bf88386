"""A long job is stopped by its time limit, or by its caller."""

import json
import signal
import sys

from tests.support.data import data_path, request_with
from tests.support.processes import Running, eventually
from tests.support.processes import doseswitch as command

DATA = data_path("two_trials.csv")


def test_the_command_keeps_to_the_time_limit(tmp_path):
    (tmp_path / "long.json").write_text(json.dumps(request_with(inference={"bootstrap": {"replicates": 10**6}})))
    run = command("analyze", DATA, tmp_path / "long.json", "--url", "", DOSESWITCH_MAX_JOB_SECONDS="1")
    assert run.returncode == 3
    assert "time_limit" in run.stderr


def test_ctrl_c_cancels_the_job(service):
    request = {"preset": {"setting": 1}, "replicates": 10**6, "name": "interrupted"}
    # A shell's background job would otherwise ignore the signal.
    program = "import doseswitch, signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
    program += f"doseswitch.Client({service.url!r}).simulate({request})"

    def jobs():
        return service.client.get("/v1/simulations", params={"name": "interrupted"}).json()["items"]

    caller = Running("-c", program, command=[sys.executable])
    eventually(lambda: any(job["progress"] for job in jobs()))
    caller.stop(signal.SIGINT)
    assert [job["status"] for job in jobs()] == ["cancelled"]
