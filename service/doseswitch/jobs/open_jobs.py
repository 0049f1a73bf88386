"""What a worker keeps in memory. Long jobs take turns, and opening one again would repeat its searches and fits."""

import gc

import pyarrow as pa
from pydantic import BaseModel
from sqlalchemy.orm import Session

from doseswitch.analysis.request import AnalysisRequest, check_request
from doseswitch.analysis.run import Analysis
from doseswitch.analysis.study.cohort import needed_columns
from doseswitch.columns.table import Table
from doseswitch.jobs.storage import Storage
from doseswitch.simulation.request import SimulationRequest
from doseswitch.simulation.run import Simulation
from doseswitch.store.datasets import get_dataset
from doseswitch.store.models import JobRecord
from doseswitch.store.tables import load_table
from doseswitch.store.traces import read_trace
from doseswitch.tables.lineage import Trace
from doseswitch.work.chunks import Work
from doseswitch.work.process_setup import release_freed_memory

# So many jobs of any size are kept, and more while their rows together are few.
_LEAST_JOBS = 3
_MOST_ROWS = 50_000
# What even the smallest job holds is worth so many rows.
_LEAST_ROWS = 1000
_MOST_TABLES = 8
_SMALL_TABLE_CELLS = 1_000_000


class OpenJobs:
    """The computations of recent jobs, and the small tables that they read."""

    def __init__(self, storage: Storage) -> None:
        self._storage = storage
        # Each holds its oldest entry first.
        self._jobs: dict[str, Work[BaseModel]] = {}
        self._tables: dict[str, tuple[Table, str]] = {}
        self._traces: dict[str, Trace] = {}
        self._has_been_used = False

    def open(self, job: JobRecord) -> Work[BaseModel]:
        """The job's computation, from memory if it is there."""
        self._has_been_used = True
        work = self._jobs.pop(job.id, None) or self._load(job)
        self._jobs = worth_keeping(self._jobs | {job.id: work})
        return work

    def _trace(self, project: str, dataset_id: str) -> Trace:
        """Where a dataset came from."""
        if dataset_id not in self._traces:
            trace = self._storage.in_statements(lambda session: read_trace(session, project, dataset_id))
            self._traces = {dataset_id: trace}
        return self._traces[dataset_id]

    def close(self, job_id: str) -> None:
        """Let go of one job."""
        self._jobs.pop(job_id, None)

    def close_all(self) -> None:
        """Let go of all the data, and give its memory back to the system."""
        if self._has_been_used:
            self._has_been_used = False
            self._jobs = {}
            self._tables = {}
            self._traces = {}
            _release_memory()

    def _load(self, job: JobRecord) -> Work[BaseModel]:
        if job.kind == "simulation":
            return Simulation(SimulationRequest.model_validate(job.request))

        request = AnalysisRequest.model_validate(job.request)
        dataset_id = job.dataset_id or ""
        if dataset_id in self._tables:
            table, sha256 = self._tables.pop(dataset_id)
        else:
            table, sha256 = self._storage.in_statements(lambda session: _read_table(session, job.project, dataset_id))
        if table.rows * len(table.columns) <= _SMALL_TABLE_CELLS:
            self._tables[dataset_id] = (table, sha256)
            self._tables = dict(list(self._tables.items())[-_MOST_TABLES:])
        else:
            table = needed_columns(check_request(request, table), table)  # which lets go of the file
            _release_memory()
        return Analysis(request, table, sha256, self._trace(job.project, dataset_id))


def worth_keeping(jobs: dict[str, Work[BaseModel]]) -> dict[str, Work[BaseModel]]:
    """As many of the last jobs, which are the most recently used, as memory allows."""
    rows = [max(_LEAST_ROWS, work.table.rows if isinstance(work, Analysis) else 0) for work in jobs.values()]
    while len(rows) > _LEAST_JOBS and sum(rows) > _MOST_ROWS:
        del rows[0]
    return dict(list(jobs.items())[-len(rows) :])


def _read_table(session: Session, project: str, dataset_id: str) -> tuple[Table, str]:
    # No lock is needed, since a dataset cannot be deleted while a job of it is live.
    dataset = get_dataset(session, project, dataset_id, hold=False)
    return load_table(session, dataset), dataset.sha256


def _release_memory() -> None:
    gc.collect()  # a job that failed is held by its error's frames
    pa.default_memory_pool().release_unused()
    release_freed_memory()
