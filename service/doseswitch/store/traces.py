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
    write_parts(session, "dataset", dataset_id, _FORM, TRACE.dump_json(trace))


def read_trace(session: Session, project: str, dataset_id: str) -> Trace:
    """Empty if there is no such dataset. For one that an earlier release stored, it is what can still be told."""
    known: dict[str, Trace] = {}

    def follow(own_id: str, generation: int) -> Trace:
        if own_id not in known:
            stored = b"".join(read_parts(session, "dataset", own_id, _FORM))
            known[own_id] = TRACE.validate_json(stored) if stored else rebuild(own_id, generation)
        return known[own_id]

    def rebuild(own_id: str, generation: int) -> Trace:
        query = sa.select(DatasetRecord).filter_by(project=project, id=own_id).options(defer(DatasetRecord.columns))
        if generation > _MOST_GENERATIONS or (record := session.scalar(query)) is None:
            return []
        if record.lineage is None:
            return [TracedDataset(name=record.name, sha256=record.sha256, rows=record.rows)]
        lineage, inputs = Lineage.model_validate(record.lineage), {}
        for parent, sha256 in lineage.inputs.items():
            found = follow(parent, generation + 1)
            # The id of the bundled example stands for another in each project.
            is_that_one = found and found[-1].sha256 == sha256
            inputs[parent] = found if is_that_one else [TracedDataset(sha256=sha256)]
        return trace_derived(record.name, record.sha256, lineage, inputs)

    return follow(dataset_id, 0)
