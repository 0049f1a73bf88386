"""What analyses say about single patients: the per-patient figures, and the rows that a result names."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np
import sqlalchemy as sa
from sqlalchemy.orm import Session

from doseswitch.arrays import Floats
from doseswitch.errors import refusal
from doseswitch.store.models import JobPart, JobRecord
from doseswitch.store.parts import read_parts, write_part
from doseswitch.store.totals import count_output_bytes

_FORM = "patients"
_PATIENTS_PER_PART = 10_000
# A dataset may have any number of results, so only this many are in memory at once.
_RESULTS_AT_ONCE = 20

_REPLACE_RESULT = sa.update(JobRecord).where(JobRecord.id == sa.bindparam("job"))


def store_patients(session: Session, job: JobRecord, figures: Mapping[str, Floats]) -> None:
    """Store the figures in pieces. Each is a NumPy .npy file of some patients, with a field for each figure."""
    fields = [(name, "<f8") for name in figures]
    size = 0
    for number, start in enumerate(range(0, len(figures["row"]), _PATIENTS_PER_PART)):
        block = np.column_stack([values[start : start + _PATIENTS_PER_PART] for values in figures.values()])
        piece = io.BytesIO()
        np.save(piece, block.view(fields).ravel())
        write_part(session, "job", job.id, _FORM, number, piece.getbuffer())
        size += piece.tell()
    count_output_bytes(session, job.project, size)


def read_patients(session: Session, job_id: str) -> dict[str, Floats]:
    """The job's per-patient figures, by name."""
    pieces = read_parts(session, "job", job_id, _FORM)
    if not pieces:
        raise refusal("not_found", "The per-patient output has been deleted.")
    figures = np.concatenate([np.load(io.BytesIO(piece)) for piece in pieces])
    return {name: figures[name] for name in figures.dtype.names or ()}


def delete_patients(session: Session, project: str, which_jobs: sa.ColumnElement[bool]) -> None:
    """Delete the per-patient figures of some of a project's jobs. Lock those jobs first."""
    deletion = sa.delete(JobPart).where(JobPart.form == _FORM, JobPart.job_id == JobRecord.id, which_jobs)
    deleted = deletion.returning(sa.func.length(JobPart.content).label("size")).cte()
    size = session.scalar(sa.select(sa.func.sum(deleted.c.size)))
    count_output_bytes(session, project, -int(size or 0))


def forget_patients(session: Session, project: str, dataset_id: str) -> None:
    """Remove all that a dataset's analyses say about single patients."""
    of_dataset = JobRecord.dataset_id == dataset_id
    query = sa.select(JobRecord.id, JobRecord.result).where(of_dataset, JobRecord.result.is_not(None))
    results = session.execute(query.with_for_update().execution_options(yield_per=_RESULTS_AT_ONCE))
    for batch in results.partitions():
        changes = [{"job": job_id, "result": _without_influential_rows(result)} for job_id, result in batch]
        session.connection().execute(_REPLACE_RESULT, changes)
    delete_patients(session, project, of_dataset)


def _without_influential_rows(result: Any) -> dict[str, Any]:
    diagnostics = result["diagnostics"]
    absent = diagnostics["absent"] | {"influential": "The dataset was deleted."}
    return {**result, "diagnostics": diagnostics | {"influential": [], "absent": absent}}
