"""A long history or a long queue costs a request nothing. Work is counted in rows that Postgres reads, not timed."""

import tracemalloc
from datetime import timedelta
from types import SimpleNamespace

import psycopg
import pytest
import sqlalchemy as sa

from doseswitch.runtime import admin
from doseswitch.settings import Settings
from doseswitch.store import datasets, jobs, queue, quota, retention, totals
from doseswitch.store.database import create_engine, transaction
from doseswitch.store.session_settings import WORKER
from tests.support.data import ROOT
from tests.support.history import add_finished_jobs, add_queued_jobs

PROJECT = "fixture"
HISTORY = 3000
FEW_ROWS = 100

ROWS_READ = sa.text("""
    SELECT sum(pg_stat_get_xact_tuples_returned(oid)) FROM pg_class WHERE relnamespace = 'public'::regnamespace
""")
# What the release before running totals added up for each request.
ADDED_UP = """
    SELECT
        (SELECT coalesce(sum(length(content)), 0) FROM dataset_parts),
        (SELECT coalesce(sum(length(content)), 0) FROM job_parts),
        (SELECT coalesce(sum(length(content)), 0) FROM job_parts WHERE form = 'patients') + (
            SELECT coalesce(sum(greatest(size, (
                SELECT sum(length(content)) FROM dataset_parts WHERE dataset_id = id AND form <> 'trace'
            ))), 0) FROM datasets
        )
"""


def restored(url):
    """The last release's stored data, migrated."""
    admin.restore(Settings(database_url=url), ROOT / "tests/stored/format-3.backup")
    database = psycopg.connect(url, autocommit=True)
    analysis = "SELECT id, dataset_id FROM jobs WHERE kind = 'analysis' AND status = 'succeeded' ORDER BY position"
    job_id, dataset_id = database.execute(analysis).fetchone()
    return SimpleNamespace(url=url, database=database, engine=create_engine(url), job_id=job_id, dataset_id=dataset_id)


@pytest.fixture
def site(database_url):
    site = restored(database_url)
    yield site
    site.database.close()
    site.engine.dispose()


@pytest.fixture(scope="module")
def old_site(postgres):
    site = restored(postgres.new_database())
    add_finished_jobs(site.database, site.job_id, HISTORY, result="{}")
    site.database.execute("ANALYZE")
    yield site
    site.database.close()
    site.engine.dispose()


def rows_read(engine, work):
    """The most in any of a dozen runs, since Postgres changes its plan for a statement that it meets often."""
    counts = []
    for _ in range(12):
        with transaction(engine) as session:
            before = session.scalar(ROWS_READ)
            work(session)
            counts.append(session.scalar(ROWS_READ) - before)
    return max(counts)


REQUESTS = {
    "quota": lambda session: quota.claim_room(session, PROJECT, 10**12, 1),
    "list by name": lambda session: jobs.list_jobs(session, PROJECT, "analysis", 50, name="copy 1"),
    "list by kind": lambda session: jobs.list_jobs(session, PROJECT, "simulation", 50),
    "list by status": lambda session: jobs.list_jobs(session, PROJECT, "analysis", 50, status="failed"),
    "list by dataset": lambda session: jobs.list_jobs(session, PROJECT, "analysis", 50, dataset_id="other"),
    "metrics of storage": totals.stored_bytes,
    "metrics of the queue": jobs.queue_state,
    "retention with nothing to do": lambda session: retention.expire_jobs(session, PROJECT, timedelta(days=36_500)),
}


@pytest.mark.parametrize("name", REQUESTS)
def test_a_request_does_not_read_the_history(old_site, name):
    assert rows_read(old_site.engine, REQUESTS[name]) < FEW_ROWS


def test_a_claim_does_not_read_the_queue_even_if_that_was_empty_when_it_was_planned(site):
    def claim(session):
        for project in queue.waiting_projects(session):
            steps.append(queue.claim_small_step(session, "worker", project, ["another job"]))
        steps.append(queue.claim_step(session, "worker", PROJECT))

    steps = []
    engine = create_engine(site.url, WORKER)
    site.database.execute("DELETE FROM job_steps")
    site.database.execute("VACUUM ANALYZE job_steps")
    rows_read(engine, claim)

    add_queued_jobs(site.database, site.job_id, HISTORY)
    steps.clear()
    assert rows_read(engine, claim) < FEW_ROWS
    assert len({step.id for step in steps}) == 24
    engine.dispose()


def test_deleting_a_dataset_holds_few_of_its_results_in_memory(site):
    add_finished_jobs(site.database, site.job_id, 400)
    ((all_results,),) = site.database.execute("SELECT sum(length(result::text)) FROM jobs")
    tracemalloc.start()
    try:
        with transaction(site.engine) as session:
            datasets.delete_dataset(session, PROJECT, site.dataset_id)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < all_results
    copies = "SELECT DISTINCT result -> 'diagnostics' ->> 'influential' FROM jobs WHERE name LIKE 'copy%'"
    assert site.database.execute(copies).fetchall() == [("[]",)]


def test_retention_takes_a_backlog_in_batches_and_audits_each_job(site):
    add_finished_jobs(site.database, site.job_id, 700, result="{}")
    site.database.execute("UPDATE jobs SET finished_at = now() - interval '100 years' WHERE name LIKE 'copy%'")
    copies = set(site.database.execute("SELECT id FROM jobs WHERE name LIKE 'copy%'"))

    def expire():
        with transaction(site.engine) as session:
            return retention.expire_jobs(session, PROJECT, timedelta(days=36_000))

    assert [expire(), expire(), expire()] == [True, True, False]
    assert set(site.database.execute("SELECT target FROM audit WHERE action = 'expire_job'")) == copies
    assert site.database.execute("SELECT FROM jobs WHERE name LIKE 'copy%'").rowcount == 0


def test_the_running_totals_are_right_after_a_migration_and_each_kind_of_deletion(site):
    def check():
        with transaction(site.engine) as session:
            stored = totals.stored_bytes(session)
            used = quota.used_bytes(session, PROJECT)
        in_datasets, in_jobs, against_quota = site.database.execute(ADDED_UP).fetchone()
        assert stored["datasets"] == in_datasets
        assert stored["jobs"] == in_jobs
        assert used == against_quota

    check()
    others = "SELECT id, dataset_id FROM jobs WHERE id IN (SELECT job_id FROM job_parts) AND dataset_id <> %s"
    other_job, _ = site.database.execute(others, [site.dataset_id]).fetchone()
    # At the same time, so that the second finds the project's total locked.
    with transaction(site.engine) as first, transaction(site.engine) as second:
        jobs.delete_job(first, jobs.get_job(first, PROJECT, "analysis", other_job))
        datasets.delete_dataset(second, PROJECT, site.dataset_id)
    check()

    site.database.execute("UPDATE jobs SET finished_at = finished_at - interval '1 year'")
    with transaction(site.engine) as session:
        assert retention.expire_jobs(session, PROJECT, timedelta(days=1))
        assert retention.expire_dataset(session, PROJECT, timedelta(days=-36_500))
    check()
