"""How long callers wait while the service is busy or hurt, with two workers and the default settings."""

import statistics
import time

from benchmarks.service import own_service, result_of
from benchmarks.timing import seconds
from doseswitch import example
from tests.support.processes import Serve, ended, eventually, under_way

ENDLESS = {"preset": {"setting": 1}, "replicates": 10**6}


def run() -> None:
    with own_service(workers=2) as service:
        client, path = service.client, under_way(service.client, "simulations", ENDLESS)
        _report("an analysis beside a simulation that fills the workers", [_analysis(service) for _ in range(30)])
        client.post(f"{path}/cancel")
        _report("from cancelling to an empty queue", [_cancellation(service) for _ in range(5)])
        _report("from kill -9 of both workers to a short job's end", [_recovery(service) for _ in range(3)])


def _report(label: str, times: list[float]) -> None:
    print(f"  {label}: median {statistics.median(times):.2f} s, longest {max(times):.2f} s")


def _analysis(service: Serve) -> float:
    time.sleep(0.07)  # so as not to keep step with the chunks
    return seconds(lambda: result_of(service, "analyses", example.request()))


def _cancellation(service: Serve) -> float:
    path = under_way(service.client, "simulations", ENDLESS)
    with service.connect() as database:

        def cancel() -> None:
            service.client.post(f"{path}/cancel")
            eventually(lambda: not database.execute("SELECT FROM job_steps").rowcount)

        return seconds(cancel)


def _recovery(service: Serve) -> float:
    path = under_way(service.client, "simulations", ENDLESS | {"replicates": 5000})
    for worker in service.children("worker"):
        worker.kill()
    return seconds(lambda: ended(service.client, path))
