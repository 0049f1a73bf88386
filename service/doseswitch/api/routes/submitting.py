"""Check a request for a job, store the job, and wake a worker for it."""

import hashlib
import json
from collections.abc import Callable
from contextlib import suppress

import sqlalchemy as sa
from pydantic import BaseModel
from sqlalchemy.orm import Session

from doseswitch.api.context import Service
from doseswitch.api.schemas import split_callback
from doseswitch.logs import current_request_id
from doseswitch.store.database import single_statements, transaction
from doseswitch.store.datasets import hold_dataset
from doseswitch.store.idempotency import find_repeat
from doseswitch.store.models import DatasetRecord, JobRecord, Kind
from doseswitch.store.queue import submit_job
from doseswitch.store.quota import claim_room, output_bytes
from doseswitch.store.workers import wake_workers
from doseswitch.tracing import current_traceparent

Check = Callable[[object], tuple[BaseModel, DatasetRecord | None]]
"""Given a request's fields, it returns the valid request and its dataset, or refuses."""


def store_job(
    service: Service, project: str, kind: Kind, job_id: str, body: object, key: str | None, check: Check
) -> JobRecord:
    """The new job, or the one that this idempotency key made before."""
    digest = hashlib.sha256(json.dumps([kind, body], sort_keys=True).encode()).hexdigest()
    callback_url, fields = split_callback(body)

    def earlier_job(session: Session) -> JobRecord | None:
        return find_repeat(session, JobRecord, project, key, digest)

    if key is not None:  # a repeat is not checked again, since its dataset may have been deleted
        with transaction(service.engine) as session:
            earlier = earlier_job(session)
        if earlier is not None:
            return earlier

    # Checking a large grid takes seconds, during which no transaction may stay open.
    request, dataset = check(fields)
    stored_request = request.model_dump(mode="json")
    job = JobRecord(
        id=job_id,
        project=project,
        kind=kind,
        name=stored_request.get("name"),
        dataset_id=dataset.id if dataset else None,
        request=stored_request,
        idempotency_key=key,
        request_sha256=digest,
        request_id=current_request_id(),
        traceparent=current_traceparent(),
    )
    settings = service.settings.project(project)
    if callback_url is not None:
        settings.check_callback(callback_url)
        job.callback_url = callback_url
        job.callback_status = "pending"
        job.callback_attempts = 0
    shortage = service.room.shortage()

    with transaction(service.engine) as session:
        earlier = earlier_job(session)  # the same request may have arrived twice at once
        if earlier is not None:
            return earlier
        if dataset is not None:
            hold_dataset(session, dataset.id, "/dataset")
            claim_room(session, project, settings.max_stored_bytes, output_bytes(dataset.rows))
        if shortage:
            raise shortage
        submit_job(session, job)

    # The job is stored by now. If this fails, an idle worker finds it when it next looks.
    with suppress(sa.exc.SQLAlchemyError), single_statements(service.engine) as session:
        wake_workers(session, 1)
    return job
