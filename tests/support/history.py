"""Fill a database with many jobs at once, as copies of one that really ran. For tests and benchmarks of scale."""

_COPY_JOB = """
    INSERT INTO jobs (
        id, project, name, kind, dataset_id, status, progress, request, result, started_at, finished_at,
        body_sha256, chunks_done, seconds_spent
    )
    SELECT
        gen_random_uuid(), project, 'copy ' || number, kind, dataset_id, %(status)s, progress, request,
        CASE WHEN %(status)s = 'succeeded' THEN coalesce(%(result)s::json, result) END, started_at,
        CASE WHEN %(status)s = 'succeeded' THEN finished_at END, body_sha256, 0, 0
    FROM jobs, generate_series(1, %(number)s::integer) AS number WHERE id = %(job)s
    RETURNING id, project
"""
_ADD_FINISHED = f"""
    WITH copies AS ({_COPY_JOB}), parts AS (
        INSERT INTO job_parts SELECT id, 'patients', 0, 'x' FROM copies
    )
    INSERT INTO storage_totals (project, quota_bytes, dataset_bytes, output_bytes)
    SELECT project, count(*), 0, count(*) FROM copies GROUP BY project
"""
_ADD_QUEUED = f"""
    WITH copies AS ({_COPY_JOB}) INSERT INTO job_steps (job_id, project, is_small) SELECT id, project, true FROM copies
"""


def add_finished_jobs(database, job_id, number, result=None):
    """Each has a per-patient file of one byte. A short `result` saves time where nothing reads it."""
    database.execute(_ADD_FINISHED, {"job": job_id, "number": number, "status": "succeeded", "result": result})


def add_queued_jobs(database, job_id, number):
    """Each has its first step on the queue."""
    database.execute(_ADD_QUEUED, {"job": job_id, "number": number, "status": "queued", "result": None})
