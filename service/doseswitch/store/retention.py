"""Delete what a project has kept long enough. Any number of APIs may do so at once."""

from datetime import timedelta

import sqlalchemy as sa
from sqlalchemy.orm import Session

from doseswitch.errors import RefusalError
from doseswitch.store.audit import Caller, record_action, record_actions
from doseswitch.store.callbacks import IS_BEING_TRIED
from doseswitch.store.datasets import IS_USERS_DATA, delete_dataset
from doseswitch.store.jobs import IS_LIVE, delete_locked_jobs
from doseswitch.store.models import DatasetRecord, JobRecord

JOBS_AT_ONCE = 500


def expire_jobs(session: Session, project: str, age: timedelta) -> bool:
    """Delete a batch of the jobs that ended longer ago than `age`, oldest first. False if there are none."""
    expired = sa.select(JobRecord.id).where(
        JobRecord.project == project, JobRecord.finished_at < sa.func.now() - age, ~IS_BEING_TRIED
    )
    batch = expired.order_by(JobRecord.finished_at).limit(JOBS_AT_ONCE).with_for_update(skip_locked=True)
    job_ids = session.scalars(batch).all()
    if not job_ids:
        return False
    delete_locked_jobs(session, project, job_ids)
    record_actions(session, Caller(project), "expire_job", job_ids)
    return True


def expire_dataset(session: Session, project: str, age: timedelta) -> bool:
    """Delete one dataset that is older than `age`, and that no unfinished job needs. False if there is none."""
    is_needed = sa.exists().where(JobRecord.dataset_id == DatasetRecord.id, IS_LIVE)
    expired = sa.select(DatasetRecord.id).where(
        DatasetRecord.project == project, DatasetRecord.created_at < sa.func.now() - age, IS_USERS_DATA, ~is_needed
    )
    dataset_id = session.scalar(expired.limit(1).with_for_update(skip_locked=True))
    if dataset_id is None:
        return False
    try:
        delete_dataset(session, project, dataset_id)
    except RefusalError:  # a job came between the look and the lock
        return True
    record_action(session, Caller(project), "expire_dataset", dataset_id)
    return True
