"""Delete what a project has kept long enough. Any number of APIs may do so at once."""

from datetime import timedelta

import sqlalchemy as sa
from sqlalchemy.orm import Session

from doseswitch.errors import RefusalError
from doseswitch.store.audit import Caller, record_action
from doseswitch.store.callbacks import IS_BEING_TRIED
from doseswitch.store.datasets import delete_dataset
from doseswitch.store.jobs import delete_job
from doseswitch.store.models import LIVE, DatasetRecord, JobRecord
from doseswitch.store.quota import IS_OWN_DATA


def expire_job(session: Session, project: str, age: timedelta) -> bool:
    """One that ended so long ago. False if there is none."""
    query = sa.select(JobRecord.id).where(
        JobRecord.project == project, JobRecord.finished_at < sa.func.now() - age, ~IS_BEING_TRIED
    )
    if (job_id := _take_one(session, query)) is None:
        return False
    delete_job(session, job_id)
    record_action(session, Caller(project), "expire_job", job_id)
    return True


def expire_dataset(session: Session, project: str, age: timedelta) -> bool:
    """One that was stored so long ago, and that no unfinished job needs. False if there is none."""
    is_needed = sa.exists().where(JobRecord.dataset_id == DatasetRecord.id, JobRecord.status.in_(LIVE))
    query = sa.select(DatasetRecord.id).where(
        DatasetRecord.project == project, DatasetRecord.created_at < sa.func.now() - age, IS_OWN_DATA, ~is_needed
    )
    if (dataset_id := _take_one(session, query)) is None:
        return False
    try:
        delete_dataset(session, project, dataset_id)
    except RefusalError:  # a job came between the look and the lock
        return True
    record_action(session, Caller(project), "expire_dataset", dataset_id)
    return True


def _take_one(session: Session, ids: sa.Select[str]) -> str | None:
    return session.scalar(ids.limit(1).with_for_update(skip_locked=True))
