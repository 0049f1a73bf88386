"""Services of the benchmarks' own, on loopback."""

import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil
import psycopg

from doseswitch.store.schema import migrate
from tests.support.processes import ExternalPostgres, Running, Serve


@contextmanager
def own_service(workers: int, **variables: str) -> Iterator[Serve]:
    with tempfile.TemporaryDirectory() as folder, Serve(Path(folder), workers, **variables) as service:
        yield service


@dataclass
class Site:
    """One database, with its APIs and workers."""

    url: str
    database: psycopg.Connection
    apis: list[Running]
    workers: list[Running]

    def backends(self) -> list[psutil.Process]:
        """Postgres's processes that serve this database's API and workers."""
        ours = "datname = current_database() AND application_name LIKE 'doseswitch %'"
        query = f"SELECT pid FROM pg_stat_activity WHERE {ours}"
        return [psutil.Process(process_id) for (process_id,) in self.database.execute(query)]


@contextmanager
def own_site(server: ExternalPostgres, *, apis: int = 1, workers: int = 0, **variables: str) -> Iterator[Site]:
    """A new database on `server`, and separate processes as in a company's deployment."""
    url = server.new_database()
    migrate(url)
    with ExitStack() as stack:

        def start(*command: object) -> Running:
            return stack.enter_context(Running(*command, DOSESWITCH_DATABASE_URL=url, **variables))

        database = stack.enter_context(psycopg.connect(url, autocommit=True))
        yield Site(
            url, database, [start("api", "--port", 0) for _ in range(apis)], [start("worker") for _ in range(workers)]
        )


def result_of(service: Running, collection: str, request: dict[str, Any]) -> dict[str, Any]:
    job = service.client.post(f"/v1/{collection}", json=request, headers={"Prefer": "wait=85"}).json()
    assert job.get("status") == "succeeded", job
    return job["result"]


def processor_seconds(processes: list[psutil.Process], work: Callable[[], object]) -> float:
    """The processor time that these processes spend while `work` runs. Other load on the machine hardly changes it."""
    before = _seconds_by_thread(processes)
    work()
    after = _seconds_by_thread(processes)
    return sum(seconds - before.get(thread, 0) for thread, seconds in after.items())


def _seconds_by_thread(processes: list[psutil.Process]) -> dict[Path, float]:
    """Linux's scheduler counts nanoseconds, where psutil would count whole ticks."""
    seconds = {}
    for process in processes:
        with suppress(OSError):
            for thread in Path(f"/proc/{process.pid}/task").iterdir():
                seconds[thread] = int((thread / "schedstat").read_text().split()[0]) / 1e9
    return seconds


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
