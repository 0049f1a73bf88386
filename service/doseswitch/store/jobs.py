"""Queries on jobs. A step may run twice, so each change of state applies only to a job that is still live."""

import json
from collections.abc import Sequence
from datetime import timedelta
from typing import Any

import sqlalchemy as sa
from sqlalchemy.orm import Session, defer

from doseswitch.errors import ProblemDetails, quoted, refusal
from doseswitch.settings import limits
from doseswitch.store.database import WITHOUT_FLUSH, driver_connection, lock
from doseswitch.store.models import LIVE, JobPart, JobRecord, JobStepRecord, Kind, Status
from doseswitch.store.paging import page
from doseswitch.store.patients import delete_patients

# Carries a JSON object for a job's progress or end: its id, and if it has ended, its kind, status and seconds.
JOB_CHANNEL = "doseswitch_jobs"
# The form of the parts that hold a chunk's replicates.
CHUNK = "chunk"
# With literals, so that the planner can use the index of live jobs.
IS_LIVE = JobRecord.status.in_([sa.literal_column(f"'{status}'") for status in LIVE])
_LEAST_PROGRESS_STEP = 0.001


def _announcement(**change: Any) -> sa.ColumnElement[Any]:
    """A notification about the row that a statement returns, which so needs no second statement."""
    pairs = [part for name, value in change.items() for part in (sa.literal_column(f"'{name}'", sa.Text), value)]
    return sa.func.pg_notify(JOB_CHANNEL, sa.cast(sa.func.json_build_object(*pairs), sa.Text))


# Every job runs these, and building a statement takes longer than running it.
_COUNT_LIVE = f"SELECT count(*) FROM jobs WHERE project = %s AND status IN {LIVE}"
_GET = sa.select(JobRecord).where(JobRecord.id == sa.bindparam("job"))
# By the primary key alone: the index of live jobs may look empty to the planner when it is not.
_IS_STILL_LIVE = JobRecord.finished_at.is_(None)
_GET_LIVE = _GET.where(_IS_STILL_LIVE)
_UPDATE_LIVE = sa.update(JobRecord).where(JobRecord.id == sa.bindparam("job"), _IS_STILL_LIVE)
_REPORT = _UPDATE_LIVE.returning(_announcement(id=JobRecord.id), sa.literal_column(WITHOUT_FLUSH))
# A notification costs every listening connection a little, so a start sends none. The API soon sees it anyway.
_START: sa.Executable = _UPDATE_LIVE.values(
    status="running", started_at=sa.func.coalesce(JobRecord.started_at, sa.func.now())
).returning(sa.literal_column(WITHOUT_FLUSH))
_SECONDS = sa.func.date_part("epoch", JobRecord.finished_at - JobRecord.created_at)
_END = _UPDATE_LIVE.values(finished_at=sa.func.clock_timestamp()).returning(
    JobRecord.chunks_done,
    _announcement(id=JobRecord.id, kind=JobRecord.kind, status=JobRecord.status, seconds=_SECONDS),
)
_DELETE_STEPS = sa.delete(JobStepRecord).where(JobStepRecord.job_id == sa.bindparam("job"))


def add_job(session: Session, job: JobRecord) -> None:
    """Store a new job, unless its project has too many unfinished ones."""
    lock(session, f"queue {job.project}")
    ((live,),) = driver_connection(session).execute(_COUNT_LIVE, [job.project])
    limit = limits().max_queued_jobs
    if live >= limit:
        raise refusal("too_many_jobs", f"The project has {limit} unfinished jobs, the limit. Wait, or cancel some.")
    session.add(job)
    session.flush()


def get_job(session: Session, project: str, kind: Kind, job_id: str) -> JobRecord:
    """The project's job of this kind, or a `not_found` refusal."""
    job = session.scalar(_GET, {"job": job_id})
    if job is None or job.project != project or job.kind != kind:
        raise refusal("not_found", f"There is no {kind} {quoted(job_id)}. It may have been deleted.")
    return job


def list_jobs(
    session: Session, project: str, kind: Kind, limit: int, cursor: str | None = None, **filters: str
) -> tuple[list[JobRecord], str | None]:
    """One page of jobs without their results, and the cursor of the next page."""
    query = sa.select(JobRecord).filter_by(project=project, kind=kind, **filters).options(defer(JobRecord.result))
    return page(session, JobRecord, query, limit, cursor)


def delete_job(session: Session, job: JobRecord) -> None:
    """Delete a job in any state, and tell those who wait for it."""
    session.execute(sa.select(JobRecord.id).where(JobRecord.id == job.id).with_for_update())
    delete_locked_jobs(session, job.project, [job.id])
    change = json.dumps({"id": job.id, "status": "deleted"})
    driver_connection(session).execute("SELECT pg_notify(%s, %s)", (JOB_CHANNEL, change))


def delete_locked_jobs(session: Session, project: str, job_ids: Sequence[str]) -> None:
    """Delete jobs whose rows this transaction has locked, with their steps and arrays."""
    is_chosen = JobRecord.id == sa.any_(sa.literal(list(job_ids), sa.ARRAY(sa.Text)))
    delete_patients(session, project, is_chosen)
    session.connection().execute(sa.delete(JobRecord).where(is_chosen))


def live_job(session: Session, job_id: str) -> JobRecord | None:
    """The job, or None if it has ended or is gone."""
    return session.scalar(_GET_LIVE, {"job": job_id})


def start_job(session: Session, job_id: str) -> JobRecord | None:
    """Mark the job as running, and return it. None if it has ended or is gone."""
    # The row is read apart: sending a large one to a frozen worker would keep it locked.
    session.connection().execute(_START, {"job": job_id})
    return live_job(session, job_id)


def note_progress(session: Session, job_id: str, progress: float) -> bool:
    """Record a long step's progress. False if the job has ended or is gone."""
    job = live_job(session, job_id)
    if job is None:
        return False
    if progress >= job.progress + _LEAST_PROGRESS_STEP:
        session.connection().execute(_REPORT, {"job": job_id, "progress": progress})
    return True


def succeed_job(session: Session, job_id: str, result: dict[str, Any]) -> bool:
    """Store the result. False if the job had ended already."""
    return _end(session, job_id, "succeeded", progress=1.0, result=result)


def fail_job(session: Session, job_id: str, error: ProblemDetails) -> bool:
    """Store the error. False if the job had ended already."""
    return _end(session, job_id, "failed", error=error.model_dump())


def cancel_job(session: Session, job_id: str) -> bool:
    """End the job with no result. False if it had ended already."""
    return _end(session, job_id, "cancelled")


def queue_state(session: Session) -> dict[tuple[Kind, Status], tuple[int, timedelta]]:
    """For the live jobs of each kind and status: their number, and the age of the oldest."""
    age = sa.func.age(sa.func.now(), sa.func.min(JobRecord.created_at), type_=sa.Interval)
    query = sa.select(JobRecord.kind, JobRecord.status, sa.func.count(), age).where(IS_LIVE)
    rows = session.execute(query.group_by(JobRecord.kind, JobRecord.status))
    return {(kind, status): (number, oldest) for kind, status, number, oldest in rows}


def _end(session: Session, job_id: str, status: Status, **values: object) -> bool:
    connection = session.connection()
    ended = connection.execute(_END, {"job": job_id, "status": status, **values}).one_or_none()
    if ended is None:
        return False
    connection.execute(_DELETE_STEPS, {"job": job_id})
    if ended.chunks_done:
        connection.execute(sa.delete(JobPart).filter_by(job_id=job_id, form=CHUNK))
    return True
