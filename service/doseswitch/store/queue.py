"""The queue of steps. A job begins as one step, which either ends it or cuts it into chunks.

A step's row is deleted together with the write that makes it needless. All that a worker calls here is a single
statement, for `single_statements`: so a worker that freezes holds no lock on the queue.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import sqlalchemy as sa
from sqlalchemy.orm import Session

from doseswitch.store.database import WITHOUT_FLUSH
from doseswitch.store.jobs import add_job
from doseswitch.store.models import JobRecord
from doseswitch.store.releases import IS_AT_REVISION
from doseswitch.store.workers import WORKER_LOCK_CLASS

# A step that has lost so many workers fails its job.
MOST_LOSSES = 3
# Only a step on a table this small may overtake a long one, to whose memory it then adds little.
SMALL_ROWS = 200_000
SMALL_CELLS = 10_000_000

_ADD_FIRST_STEP = sa.text(f"""
    INSERT INTO job_steps (job_id, project, is_small)
    SELECT :job, :project, NOT EXISTS (
        SELECT FROM datasets
        WHERE id = :dataset AND (rows > {SMALL_ROWS} OR rows::bigint * json_array_length(columns) > {SMALL_CELLS})
    )
""")

# It hops through the index from one project to the next, so its cost does not grow with the number of steps.
_WAITING_PROJECTS = sa.text("""
    WITH RECURSIVE waiting (project) AS (
        SELECT min(project) FROM job_steps WHERE worker_id IS NULL
        UNION ALL
        SELECT (SELECT min(project) FROM job_steps WHERE worker_id IS NULL AND project > waiting.project)
        FROM waiting WHERE project IS NOT NULL
    )
    SELECT project FROM waiting WHERE project IS NOT NULL
""")

# A project's new job goes before any of its chunks, and an early chunk before a late one: so short jobs pass.
_CLAIM = f"""
    WITH claimed AS (
        UPDATE job_steps SET worker_id = :worker, claimed_at = clock_timestamp()
        WHERE {IS_AT_REVISION} AND id = (
            SELECT id FROM job_steps
            WHERE worker_id IS NULL AND project = :project AND (retry_at IS NULL OR retry_at <= now()) {{conditions}}
            ORDER BY chunk NULLS FIRST, id LIMIT 1
            FOR NO KEY UPDATE SKIP LOCKED
        )
        RETURNING id, job_id, project, chunk, is_small, lost_workers
    ), no_longer_idle AS (
        UPDATE worker_beats SET idle_since = NULL
        WHERE id = :worker AND idle_since IS NOT NULL AND EXISTS (SELECT FROM claimed)
    )
    SELECT *, {WITHOUT_FLUSH}, (
        -- A silent worker that is still connected has frozen, and not died.
        SELECT count(*) FROM unnest(lost_workers) AS lost
        WHERE pg_try_advisory_xact_lock({WORKER_LOCK_CLASS}, hashtext(lost))
    ) AS losses
    FROM claimed
"""
_CLAIM_ANY = sa.text(_CLAIM.format(conditions=""))
# A step's last attempt runs by itself, so that another's use of memory cannot fail it.
_CAN_OVERTAKE = f"is_small AND job_id <> ALL(:except_jobs) AND cardinality(lost_workers) < {MOST_LOSSES - 1}"
_CLAIM_SMALL = sa.text(_CLAIM.format(conditions=f"AND {_CAN_OVERTAKE}"))

_PUT_BACK = sa.text("""
    UPDATE job_steps SET worker_id = NULL, claimed_at = NULL, retry_at = now() + make_interval(secs => :delay)
    WHERE id = :step AND worker_id = :worker
""")
_REMOVE = sa.text("DELETE FROM job_steps WHERE id = :step AND job_id = :job")

# A live worker may not know of a step either, if its connection broke as it claimed it or put it back.
_RECOVER = sa.text(f"""
    WITH stalled AS (
        SELECT step.id, (
            coalesce(worker.seen_at < now() - make_interval(secs => :seconds) AND NOT worker.stopping, true)
            -- Of a worker's steps, only the one that it claimed last was computing.
            AND NOT EXISTS (
                SELECT FROM job_steps later
                WHERE later.worker_id = step.worker_id AND later.claimed_at > step.claimed_at
            )
        ) AS is_loss
        FROM job_steps step LEFT JOIN worker_beats worker ON worker.id = step.worker_id
        WHERE step.worker_id IS NOT NULL AND step.claimed_at < now() - make_interval(secs => :seconds)
        AND (worker.seen_at >= now() - make_interval(secs => :seconds) AND step.id = ANY(worker.step_ids)) IS NOT TRUE
        -- If the caller has been silent too, the database or the whole machine may have paused.
        AND (SELECT seen_at FROM worker_beats WHERE id = :caller) > now() - make_interval(secs => :seconds / 2)
        FOR NO KEY UPDATE OF step SKIP LOCKED
    )
    UPDATE job_steps SET
        worker_id = NULL,
        claimed_at = NULL,
        lost_workers = CASE WHEN is_loss THEN lost_workers || worker_id ELSE lost_workers END,
        -- Before a job is failed, its last worker has as long again to come back.
        retry_at = CASE WHEN is_loss AND cardinality(lost_workers) + 1 >= {MOST_LOSSES}
            THEN now() + make_interval(secs => :seconds) END
    FROM stalled WHERE job_steps.id = stalled.id
    RETURNING job_id, is_loss
""")
_CANCEL_LOSSES = sa.text("""
    UPDATE job_steps SET lost_workers = array_remove(lost_workers, :worker)
    WHERE id = ANY(:steps) AND :worker = ANY(lost_workers)
""")


@dataclass(frozen=True)
class ClaimedStep:
    """A step that a worker has claimed."""

    id: int
    job_id: str
    project: str
    chunk: int | None
    """None for a job's first step."""
    is_small: bool
    losses: int
    """How many workers have died while they ran it."""


def submit_job(session: Session, job: JobRecord) -> None:
    """Store a job and its first step in the session's transaction: both exist, or neither."""
    add_job(session, job)
    session.execute(_ADD_FIRST_STEP, {"job": job.id, "project": job.project, "dataset": job.dataset_id})


def waiting_projects(session: Session) -> list[str]:
    """The projects that have a step which no worker holds."""
    return list(session.scalars(_WAITING_PROJECTS))


def claim_step(session: Session, worker_id: str, project: str) -> ClaimedStep | None:
    """Take the project's next step, if it has one."""
    return _claim(session, _CLAIM_ANY, worker=worker_id, project=project)


def claim_small_step(
    session: Session, worker_id: str, project: str, except_jobs: Collection[str]
) -> ClaimedStep | None:
    """Take the project's next step that may overtake a long one, if it has one."""
    return _claim(session, _CLAIM_SMALL, worker=worker_id, project=project, except_jobs=list(except_jobs))


def put_back(session: Session, worker_id: str, step: ClaimedStep, delay_seconds: float) -> None:
    """Return a step to the queue, with no loss counted. If another worker has taken it over, it is left to that one."""
    session.execute(_PUT_BACK, {"worker": worker_id, "step": step.id, "delay": delay_seconds})


def remove_step(session: Session, step: ClaimedStep) -> None:
    """Delete a step that has nothing left to do."""
    session.execute(_REMOVE, {"step": step.id, "job": step.job_id})


def recover_stalled(session: Session, caller_id: str, stalled_seconds: float) -> list[tuple[str, bool]]:
    """Return to the queue the steps with no recent sign of life. Gives each one's job, and if it counts a loss."""
    recovered = session.execute(_RECOVER, {"caller": caller_id, "seconds": float(stalled_seconds)})
    return [(job_id, is_loss) for job_id, is_loss in recovered]


def cancel_losses(session: Session, worker_id: str, step_ids: Sequence[int]) -> None:
    """Stop counting this worker as lost by these steps: it was only out of reach."""
    session.execute(_CANCEL_LOSSES, {"worker": worker_id, "steps": list(step_ids)})


def _claim(session: Session, statement: sa.TextClause, **parameters: object) -> ClaimedStep | None:
    row = session.execute(statement, parameters).one_or_none()
    if row is None:
        return None
    return ClaimedStep(row.id, row.job_id, row.project, row.chunk, row.is_small, row.losses)
