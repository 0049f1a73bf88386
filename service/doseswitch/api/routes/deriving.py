"""Make a table from stored datasets, by a caller's steps or from ADaM files."""

from collections.abc import Sequence
from dataclasses import dataclass
from tempfile import SpooledTemporaryFile
from typing import IO

from fastapi.concurrency import run_in_threadpool

from doseswitch.api.context import Service
from doseswitch.api.routes.dataset_orders import NewDataset
from doseswitch.api.routes.named_datasets import find_dataset
from doseswitch.store.database import transaction
from doseswitch.store.datasets import hold_dataset
from doseswitch.store.models import DatasetRecord
from doseswitch.store.parts import copy_parts
from doseswitch.store.traces import read_trace
from doseswitch.tables.adam.request import AdamRequest
from doseswitch.tables.derive.request import DeriveRequest, datasets_named
from doseswitch.tables.lineage import Trace, lineage_of, trace_derived
from doseswitch.tables.packed import PackedTable


@dataclass(frozen=True)
class _Inputs:
    """The datasets that go in, each by the id under which the request names it."""

    records: dict[str, DatasetRecord]
    sizes: dict[str, int]
    """Of each one's Parquet."""
    traces: dict[str, Trace]

    def behind(self, packed: PackedTable, name: str | None, source: str | None) -> NewDataset:
        """A table that was made from these, with its trace and its lineage."""
        sha256s = {named: record.sha256 for named, record in self.records.items()}
        lineage = lineage_of(packed, source, sha256s)
        trace = trace_derived(name, packed.sha256, lineage, self.traces)
        return NewDataset(packed, trace, {"lineage": lineage.model_dump()})


async def derive_by_steps(service: Service, project: str, recipe: DeriveRequest) -> NewDataset:
    """Run a request's steps. Nothing is stored."""
    uses = [(recipe.source, "/from"), *datasets_named(recipe.steps)]
    with SpooledTemporaryFile(2**20) as file:
        inputs = await run_in_threadpool(_copy_inputs, service, project, uses, file)
        used = [inputs.records[named] for named, _ in uses]
        cells = sum(record.rows * len(record.columns) for record in used)
        packed = await service.readers.derive(file, inputs.sizes, recipe.source, recipe.steps, cells)
    return inputs.behind(packed, recipe.name, recipe.source)


async def derive_from_adam(service: Service, project: str, request: AdamRequest) -> NewDataset:
    """Find the steps that a request's ADaM files need, and run them. Nothing is stored."""
    uses = [(named, f"/datasets/{place}") for place, named in enumerate(request.datasets)]
    with SpooledTemporaryFile(2**20) as file:
        inputs = await run_in_threadpool(_copy_inputs, service, project, uses, file)
        names = {named: record.name for named, record in inputs.records.items() if record.name}
        packed = await service.readers.build_from_adam(file, inputs.sizes, request, names)
    return inputs.behind(packed, request.name, None)


def _copy_inputs(service: Service, project: str, uses: Sequence[tuple[str, str]], file: IO[bytes]) -> _Inputs:
    """Write each dataset's Parquet to `file`, once. `uses` has each id with the JSON pointer to it."""
    records = {named: find_dataset(service, project, named, pointer) for named, pointer in uses}
    sizes = {}
    traces = {}
    with transaction(service.engine) as session:
        for named, pointer in dict(uses).items():
            dataset_id = records[named].id
            hold_dataset(session, dataset_id, pointer)
            sizes[named] = copy_parts(session, "dataset", dataset_id, "parquet", file)
            traces[named] = read_trace(session, project, dataset_id)
    return _Inputs(records, sizes, traces)
