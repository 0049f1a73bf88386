"""Queries on jobs. A job may run twice, so each change of state applies only to a job that is still live."""

from typing import Any

import sqlalchemy as sa
from sqlalchemy.orm import Session, defer

from doseswitch.errors import ProblemDetails, quoted, refusal
from doseswitch.store.models import LIVE, JobRecord
from doseswitch.store.paging import page

# Carries the id of each job that has ended or been deleted.
JOB_CHANNEL = "doseswitch_jobs"


def add_job(session: Session, kind: str, dataset_id: str, name: str | None, request: dict[str, Any]) -> JobRecord:
    job = JobRecord(kind=kind, dataset_id=dataset_id, name=name, request=request)
    session.add(job)
    session.flush()
    return job


def get_job(session: Session, kind: str, job_id: str) -> JobRecord:
    job = session.get(JobRecord, job_id)
    if job is None or job.kind != kind:
        raise refusal("not_found", f"There is no {kind} {quoted(job_id)}. It may have been deleted.")
    return job


def list_jobs(
    session: Session, kind: str, limit: int, cursor: str | None = None, **filters: str
) -> tuple[list[JobRecord], str | None]:
    query = sa.select(JobRecord).filter_by(kind=kind, **filters).options(defer(JobRecord.result))
    return page(session, JobRecord, query, limit, cursor)


def delete_job(session: Session, kind: str, job_id: str) -> None:
    """Its queue entry stays, and does nothing when it finds the job gone."""
    get_job(session, kind, job_id)
    session.execute(sa.delete(JobRecord).where(JobRecord.id == job_id))
    _announce(session, job_id)


def start_job(session: Session, job_id: str) -> JobRecord | None:
    """None if the job has ended or is gone."""
    return session.scalar(_update_live(job_id, status="running", started_at=sa.func.now()).returning(JobRecord))


def succeed_job(session: Session, job_id: str, result: dict[str, Any]) -> None:
    _finish(session, job_id, status="succeeded", progress=1.0, result=result)


def fail_job(session: Session, job_id: str, error: ProblemDetails) -> None:
    _finish(session, job_id, status="failed", error=error.model_dump())


def _finish(session: Session, job_id: str, **values: object) -> None:
    session.execute(_update_live(job_id, finished_at=sa.func.now(), **values))
    _announce(session, job_id)


def _update_live(job_id: str, **values: object) -> sa.Update:
    return sa.update(JobRecord).where(JobRecord.id == job_id, JobRecord.status.in_(LIVE)).values(values)


def _announce(session: Session, job_id: str) -> None:
    session.execute(sa.select(sa.func.pg_notify(JOB_CHANNEL, job_id)))
