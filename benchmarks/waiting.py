"""The API's share of a core while 200 callers wait, each for a job of its own."""

import select
import socket
import time
from collections.abc import Callable
from contextlib import ExitStack

from benchmarks.service import own_service
from benchmarks.timing import seconds
from doseswitch import example
from tests.support.processes import Serve, under_way, waiting_caller

CALLERS, SECONDS = 200, 10


def run() -> None:
    with own_service(workers=1) as service, ExitStack() as stack:
        client = service.client
        paths = [client.post("/v1/analyses", json=example.request()).headers["location"] for _ in range(CALLERS)]
        _hold(service, paths)
        alone = _shares(service)
        callers = [stack.enter_context(waiting_caller(client, path, 300)) for path in paths]
        crowded = _shares(service)
        assert not select.select(callers, [], [], 0)[0], "a caller was answered before its job ended"
        with service.connect() as database:
            database.execute("UPDATE jobs SET status = 'cancelled', finished_at = now() WHERE status = 'queued'")
        delay = seconds(lambda: _hear_all(callers))
    for label, share in crowded.items():
        print(f"  {label}: {share:.1%}; with no caller waiting, {alone[label]:.1%}")
    print(f"  until all have their answer, when every notification is lost: {delay:.2f} s")


def _hold(service: Serve, paths: list[str]) -> None:
    """Make these jobs queued ones that no worker will take."""
    for path in paths:
        assert service.client.get(path, headers={"Prefer": "wait=60"}).json()["status"] == "succeeded"
    with service.connect() as database:
        database.execute("UPDATE jobs SET status = 'queued', result = NULL, finished_at = NULL")


def _shares(service: Serve) -> dict[str, float]:
    def submit() -> None:
        service.client.post("/v1/analyses", json=example.request()).raise_for_status()

    shares = {"idle": _share(service, lambda: None)}
    path = under_way(service.client, "simulations", {"preset": {"setting": 1}, "replicates": 10**6})
    shares["while a simulation reports progress, and two analyses a second come and end"] = _share(service, submit)
    service.client.post(f"{path}/cancel")
    return shares


def _share(service: Serve, twice_a_second: Callable[[], None]) -> float:
    time.sleep(5)  # for the callers to arrive
    (api := service.child("api")).cpu_percent()
    for _ in range(2 * SECONDS):
        time.sleep(max(0, 0.5 - seconds(twice_a_second)))
    return api.cpu_percent() / 100


def _hear_all(callers: list[socket.socket]) -> None:
    assert {caller.recv(12) for caller in callers} == {b"HTTP/1.1 200"}
