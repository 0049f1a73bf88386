"""Each dataset's trace, kept beside its bytes."""

import sqlalchemy as sa
from sqlalchemy.orm import Session, defer

from doseswitch.store.models import DatasetRecord
from doseswitch.store.parts import read_parts, write_parts
from doseswitch.tables.derive.request import Lineage
from doseswitch.tables.lineage import TRACE, Trace, TracedDataset, trace_derived

_FORM = "trace"
# How far back the datasets of earlier releases are followed.
_MOST_GENERATIONS = 100


def write_trace(session: Session, dataset_id: str, trace: Trace) -> None:
    """Store where a dataset came from."""
    write_parts(session, "dataset", dataset_id, _FORM, TRACE.dump_json(trace))


def read_trace(session: Session, project: str, dataset_id: str) -> Trace:
    """Where a dataset came from; empty if there is none. For an old dataset, it is what can still be told."""
    known: dict[str, Trace] = {}

    def follow(current_id: str, generation: int) -> Trace:
        if current_id not in known:
            stored = b"".join(read_parts(session, "dataset", current_id, _FORM))
            known[current_id] = TRACE.validate_json(stored) if stored else rebuild(current_id, generation)
        return known[current_id]

    def rebuild(current_id: str, generation: int) -> Trace:
        query = sa.select(DatasetRecord).filter_by(project=project, id=current_id).options(defer(DatasetRecord.columns))
        record = session.scalar(query) if generation <= _MOST_GENERATIONS else None
        if record is None:
            return []
        if record.lineage is None:
            return [TracedDataset(name=record.name, sha256=record.sha256, rows=record.rows)]
        lineage = Lineage.model_validate(record.lineage)
        inputs = {}
        for parent, sha256 in lineage.inputs.items():
            found = follow(parent, generation + 1)
            # The id of the bundled example stands for another in each project.
            is_that_one = found and found[-1].sha256 == sha256
            inputs[parent] = found if is_that_one else [TracedDataset(sha256=sha256)]
        return trace_derived(record.name, record.sha256, lineage, inputs)

    return follow(dataset_id, 0)
