"""Take one analysis job from queued to its end."""

import logging

import sqlalchemy as sa

from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.run import analyse
from doseswitch.errors import RefusalError, refusal
from doseswitch.store.database import transaction
from doseswitch.store.datasets import get_dataset, read_bytes
from doseswitch.store.jobs import fail_job, start_job, succeed_job
from doseswitch.tables.stored import from_parquet

logger = logging.getLogger(__name__)


def run_analysis_job(engine: sa.Engine, job_id: str) -> None:
    """A database error is raised, for the queue to try again. Any other ends the job."""
    with transaction(engine) as session:
        job = start_job(session, job_id)
        if job is None or job.dataset_id is None:
            return
        dataset = get_dataset(session, job.dataset_id)
        parquet = read_bytes(session, dataset.id, "parquet")
    try:
        request = AnalysisRequest.model_validate(job.request)
        result = analyse(request, from_parquet(parquet), dataset.sha256).model_dump(mode="json")
    except Exception as error:
        details = _as_refusal(error, job_id).details()
        with transaction(engine) as session:
            fail_job(session, job_id, details)
        logger.info("Analysis %s failed: %s", job_id, details.code)
    else:
        with transaction(engine) as session:
            succeed_job(session, job_id, result)
        logger.info("Analysis %s succeeded", job_id)


def _as_refusal(error: Exception, job_id: str) -> RefusalError:
    if isinstance(error, RefusalError):
        return error
    if isinstance(error, MemoryError):
        return refusal("too_large", "The worker ran out of memory. Use smaller models, or a worker with more.")
    logger.error("Analysis %s met a fault in doseswitch", job_id, exc_info=error)
    return refusal("internal_error", f"The analysis met a fault in doseswitch. The worker's log has it under {job_id}.")
