"""Put a job on the queue. The API uses this, and imports nothing that computes."""

import procrastinate
from sqlalchemy.orm import Session

from doseswitch.analysis.request import AnalysisRequest
from doseswitch.store.database import driver_connection
from doseswitch.store.jobs import add_job
from doseswitch.store.models import JobRecord

ANALYSIS = "analysis"
# Queue entries outlive releases, so a task's name never changes.
ANALYSIS_TASK = "doseswitch.analysis"

# Never opened: it only ever writes through the caller's connection.
_queue = procrastinate.App(connector=procrastinate.SyncPsycopgConnector())


def submit_analysis(session: Session, request: AnalysisRequest) -> JobRecord:
    """The job's row and its queue entry share the session's transaction: both exist, or neither."""
    job = add_job(session, ANALYSIS, request.dataset, request.name, request.model_dump(mode="json"))
    _queue.configure_task(ANALYSIS_TASK, connection=driver_connection(session)).defer(job_id=job.id)
    return job
