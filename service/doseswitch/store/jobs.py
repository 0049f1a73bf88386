"""Queries on jobs. A job may run twice, so each change of state applies only to a job that is still live."""

import io
import json
from collections.abc import Mapping
from datetime import timedelta
from typing import Any

import numpy as np
import sqlalchemy as sa
from sqlalchemy.orm import Session, defer

from doseswitch.errors import ProblemDetails, quoted, refusal
from doseswitch.settings import limits
from doseswitch.stats.batch import Floats
from doseswitch.store.database import WITHOUT_FLUSH, driver_connection, lock
from doseswitch.store.models import LIVE, JobPart, JobRecord, Kind, Status
from doseswitch.store.paging import page
from doseswitch.store.parts import read_parts, write_part

# Carries a JSON object for each change of a job: its id, and if it has ended, its kind, status and seconds.
JOB_CHANNEL = "doseswitch_jobs"
CHUNK, PATIENTS = "chunk", "patients"
_PATIENTS_PER_PART = 10_000

# Every job runs these, and building a statement takes longer than running it.
_IS_LIVE = JobRecord.status.in_([sa.literal_column(f"'{status}'") for status in LIVE])
_COUNT_LIVE = f"SELECT count(*) FROM jobs WHERE project = %s AND status IN {LIVE}"
_GET = sa.select(JobRecord).where(JobRecord.id == sa.bindparam("job"))
_GET_LIVE = sa.select(JobRecord).where(JobRecord.id == sa.bindparam("job"), _IS_LIVE)
_LOCK_LIVE = _GET_LIVE.with_for_update()
_UPDATE_LIVE = sa.update(JobRecord).where(JobRecord.id == sa.bindparam("job"), _IS_LIVE)


def _announcement(**change: Any) -> sa.ColumnElement[Any]:
    """Of the row that a statement returns, which so needs no second one."""
    pairs = [part for name, value in change.items() for part in (sa.literal_column(f"'{name}'", sa.Text), value)]
    return sa.func.pg_notify(JOB_CHANNEL, sa.cast(sa.func.json_build_object(*pairs), sa.Text))


_START = (
    _UPDATE_LIVE.values(status="running", started_at=sa.func.coalesce(JobRecord.started_at, sa.func.now()))
    .returning(JobRecord, _announcement(id=JobRecord.id), WITHOUT_FLUSH)
    .execution_options(synchronize_session=False)
)
_PROGRESS = _UPDATE_LIVE.returning(_announcement(id=JobRecord.id), WITHOUT_FLUSH)
_SECONDS = sa.func.date_part("epoch", JobRecord.finished_at - JobRecord.created_at)
_END = _UPDATE_LIVE.values(finished_at=sa.func.clock_timestamp()).returning(
    JobRecord.chunks_done,
    _announcement(id=JobRecord.id, kind=JobRecord.kind, status=JobRecord.status, seconds=_SECONDS),
)


def add_job(session: Session, job: JobRecord) -> None:
    lock(session, f"queue {job.project}")
    ((live,),) = driver_connection(session).execute(_COUNT_LIVE, [job.project])
    if live >= (limit := limits().max_queued_jobs):
        raise refusal("too_many_jobs", f"The project has {limit} unfinished jobs, the limit. Wait, or cancel some.")
    session.add(job)
    session.flush()


def get_job(session: Session, project: str, kind: Kind, job_id: str) -> JobRecord:
    job = session.scalar(_GET, {"job": job_id})
    if job is None or (job.project, job.kind) != (project, kind):
        raise refusal("not_found", f"There is no {kind} {quoted(job_id)}. It may have been deleted.")
    return job


def list_jobs(
    session: Session, project: str, kind: Kind, limit: int, cursor: str | None = None, **filters: str
) -> tuple[list[JobRecord], str | None]:
    query = sa.select(JobRecord).filter_by(project=project, kind=kind, **filters).options(defer(JobRecord.result))
    return page(session, JobRecord, query, limit, cursor)


def delete_job(session: Session, job_id: str) -> None:
    """Its queue entries stay, and do nothing when they find the job gone."""
    session.execute(sa.delete(JobRecord).where(JobRecord.id == job_id))
    _announce(session, id=job_id, status="deleted")


def live_job(session: Session, job_id: str, *, lock: bool = False) -> JobRecord | None:
    return session.scalar(_LOCK_LIVE if lock else _GET_LIVE, {"job": job_id})


def start_job(session: Session, job_id: str) -> JobRecord | None:
    """None if the job has ended or is gone."""
    return session.scalar(_START, {"job": job_id})


def report_progress(session: Session, job: JobRecord, progress: float) -> None:
    job.progress = progress
    _announce(session, id=job.id)


def note_progress(session: Session, job_id: str, progress: float) -> bool:
    """False if the job has ended or is gone."""
    if (job := live_job(session, job_id)) and progress >= job.progress + 0.001:
        session.connection().execute(_PROGRESS, {"job": job_id, "progress": progress})
    return job is not None


def succeed_job(session: Session, job_id: str, result: dict[str, Any]) -> bool:
    return _end(session, job_id, "succeeded", progress=1.0, result=result)


def fail_job(session: Session, job_id: str, error: ProblemDetails) -> bool:
    return _end(session, job_id, "failed", error=error.model_dump())


def cancel_job(session: Session, job_id: str) -> bool:
    return _end(session, job_id, "cancelled")


def store_patients(session: Session, job_id: str, figures: Mapping[str, Floats]) -> None:
    """Each piece is in NumPy's .npy format: some patients, with a named field for each figure."""
    for number, start in enumerate(range(0, len(figures["row"]), _PATIENTS_PER_PART)):
        block = np.column_stack([values[start : start + _PATIENTS_PER_PART] for values in figures.values()])
        np.save(saved := io.BytesIO(), block.view([(name, "<f8") for name in figures]).ravel())
        write_part(session, "job", job_id, PATIENTS, number, saved.getbuffer())


def read_patients(session: Session, job_id: str) -> dict[str, Floats]:
    if not (parts := read_parts(session, "job", job_id, PATIENTS)):
        raise refusal("not_found", "The per-patient output has been deleted.")
    figures = np.concatenate([np.load(io.BytesIO(part)) for part in parts])
    return {name: figures[name] for name in figures.dtype.names or ()}


def forget_patients(session: Session, dataset_id: str) -> None:
    """Remove all that a dataset's analyses say about single patients."""
    of_dataset = JobRecord.dataset_id == dataset_id
    for job in session.scalars(sa.select(JobRecord).where(of_dataset).with_for_update()):
        if job.result:
            diagnostics = job.result["diagnostics"]
            absent = diagnostics["absent"] | {"influential": "The dataset was deleted."}
            job.result = job.result | {"diagnostics": diagnostics | {"influential": [], "absent": absent}}
    session.execute(sa.delete(JobPart).where(JobPart.job_id.in_(sa.select(JobRecord.id).where(of_dataset))))


def queue_state(session: Session) -> dict[tuple[Kind, Status], tuple[int, timedelta]]:
    """For the live jobs of each kind and status: their number, and the age of the oldest."""
    age = sa.func.age(sa.func.now(), sa.func.min(JobRecord.created_at), type_=sa.Interval)
    query = sa.select(JobRecord.kind, JobRecord.status, sa.func.count(), age).where(_IS_LIVE)
    rows = session.execute(query.group_by(JobRecord.kind, JobRecord.status))
    return {(kind, status): (number, oldest) for kind, status, number, oldest in rows}


def _end(session: Session, job_id: str, status: Status, **values: object) -> bool:
    """False if the job had ended already."""
    session.flush()
    ended = session.connection().execute(_END, {"job": job_id, "status": status, **values}).one_or_none()
    if ended is None:
        return False
    if ended.chunks_done:
        session.execute(sa.delete(JobPart).filter_by(job_id=job_id, form=CHUNK))
    return True


def _announce(session: Session, **change: object) -> None:
    driver_connection(session).execute("SELECT pg_notify(%s, %s)", (JOB_CHANNEL, json.dumps(change)))
