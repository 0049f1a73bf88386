"""A `doseswitch serve` of the benchmark's own, on loopback."""

import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from tests.support.processes import Serve


@contextmanager
def own_service(workers: int, **variables: str) -> Iterator[Serve]:
    with tempfile.TemporaryDirectory() as folder, Serve(Path(folder), workers, **variables) as service:
        yield service


def result_of(service: Serve, collection: str, request: dict[str, Any]) -> dict[str, Any]:
    job = service.client.post(f"/v1/{collection}", json=request, headers={"Prefer": "wait=85"}).json()
    assert job.get("status") == "succeeded", job
    return job["result"]


class PeakMemory:
    """The most resident memory that some processes hold together while the block runs, in bytes."""

    def __init__(self, processes: Callable[[], list[psutil.Process]]) -> None:
        self._processes, self._done, self.peak = processes, threading.Event(), 0
        self._thread = threading.Thread(target=self._watch)

    def __enter__(self) -> "PeakMemory":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._thread.join()

    def _watch(self) -> None:
        while not self._done.wait(0.01):
            with suppress(psutil.Error):
                self.peak = max(self.peak, sum(process.memory_info().rss for process in self._processes()))
