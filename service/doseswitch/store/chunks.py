"""A job's chunks. Many workers write to one job's row, so each write is one statement, and keeps no lock."""

import json
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa
from sqlalchemy.orm import Session

from doseswitch.store.jobs import CHUNK, JOB_CHANNEL
from doseswitch.store.queue import ClaimedStep

# A job has at most this many chunks on the queue. Each that ends queues the one this far ahead.
CHUNKS_AHEAD = 64

_FAN_OUT = sa.text("""
    WITH job AS (
        UPDATE jobs SET layouts = CAST(:layouts AS json), seconds_spent = :seconds
        WHERE id = :job AND finished_at IS NULL AND layouts IS NULL
        RETURNING id, project
    ), first_step AS (
        DELETE FROM job_steps USING job WHERE job_id = job.id AND chunk IS NULL
    )
    INSERT INTO job_steps (job_id, project, chunk, is_small)
    SELECT id, project, chunk, :is_small FROM job, generate_series(0, CAST(:queued AS integer) - 1) AS chunk
    RETURNING chunk
""")

_STORE = sa.text(f"""
    WITH job AS (
        SELECT id FROM jobs WHERE id = :job AND finished_at IS NULL FOR NO KEY UPDATE
    ), new_part AS (
        INSERT INTO job_parts (job_id, form, number, content)
        SELECT id, '{CHUNK}', CAST(:chunk AS integer), :content FROM job
        ON CONFLICT DO NOTHING
        RETURNING job_id, number
    ), next_step AS (
        INSERT INTO job_steps (job_id, project, chunk, is_small)
        SELECT job_id, :project, number + {CHUNKS_AHEAD}, :is_small FROM new_part WHERE number + {CHUNKS_AHEAD} < :total
    ), counted AS (
        -- `added` is 0 for a chunk that has run twice. Only the job's end takes its progress to 1.
        UPDATE jobs SET
            chunks_done = chunks_done + added,
            seconds_spent = seconds_spent + added * :seconds,
            progress = greatest(progress, least(chunks_done + added, :total - 1)::double precision / :total)
        FROM job, (SELECT count(*) AS added FROM new_part) AS parts
        WHERE jobs.id = job.id
        RETURNING jobs.id, chunks_done, seconds_spent
    ), this_step AS (
        -- The last chunk's step stays until the result is stored, so that it runs again after a crash.
        DELETE FROM job_steps USING counted WHERE job_id = counted.id AND chunk = :chunk AND chunks_done < :total
    )
    SELECT chunks_done, seconds_spent, pg_notify('{JOB_CHANNEL}', json_build_object('id', id)::text) FROM counted
""")


@dataclass(frozen=True)
class ChunkCount:
    """How far a job has come."""

    done: int
    seconds_spent: float


def fan_out(session: Session, step: ClaimedStep, layouts: list[dict[str, Any]], total: int, seconds: float) -> int:
    """Replace a job's first step by its first chunks. Returns how many were queued: none if that is done already."""
    parameters = {
        "job": step.job_id,
        "is_small": step.is_small,
        "layouts": json.dumps(layouts),
        "queued": min(total, CHUNKS_AHEAD),
        "seconds": seconds,
    }
    return len(session.execute(_FAN_OUT, parameters).all())


def store_chunk(session: Session, step: ClaimedStep, content: bytes, total: int, seconds: float) -> ChunkCount | None:
    """Store a chunk's replicates, and queue a later chunk. None if the job has ended or is gone."""
    parameters = {
        "job": step.job_id,
        "project": step.project,
        "chunk": step.chunk,
        "is_small": step.is_small,
        "content": content,
        "total": total,
        "seconds": seconds,
    }
    row = session.execute(_STORE, parameters).one_or_none()
    if row is None:
        return None
    return ChunkCount(row.chunks_done, row.seconds_spent)
