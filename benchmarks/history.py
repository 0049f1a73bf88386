"""What a long history and a long queue cost the API and Postgres, in processor time."""

import json
from collections.abc import Callable
from datetime import timedelta

from sqlalchemy.orm import Session

from benchmarks.service import PeakMemory, Site, own_site, processor_seconds, result_of
from benchmarks.timing import compare, seconds
from doseswitch import example
from doseswitch.store import queue, retention
from doseswitch.store.database import create_engine, single_statements, transaction
from doseswitch.store.session_settings import WORKER
from tests.support.history import add_finished_jobs, add_queued_jobs
from tests.support.processes import ExternalPostgres, Running, external_postgres

FINISHED_JOBS = 200_000
RESULTS_OF_A_DATASET = 10_000
REPEATS = 10
UNDER_A_QUOTA = {"DOSESWITCH_PROJECTS": json.dumps({"default": {"max_stored_bytes": 10**15}})}
READS = {
    "listing by name": "/v1/analyses?name=first",
    "listing by kind": "/v1/simulations",
    "listing by status": "/v1/analyses?status=failed",
    "/metrics": "/metrics",
}


def run() -> None:
    """Print each cost as a ratio to the same work with no history, or with a short queue."""
    with external_postgres() as server:
        requests(server)
        claims(server)
        deletion(server)


def requests(server: ExternalPostgres) -> None:
    """Requests over HTTP, and then retention of the whole history."""
    with own_site(server, **UNDER_A_QUOTA) as old, own_site(server, **UNDER_A_QUOTA) as new:
        _run_one_job(new)
        add_finished_jobs(old.database, _run_one_job(old), FINISHED_JOBS, result="{}")
        old.database.execute("VACUUM ANALYZE")

        def report(label: str, request: Callable[[Site], object]) -> None:
            compare(
                f"{label}, {FINISHED_JOBS:,} finished jobs over none",
                lambda: _cost(old, lambda: request(old)),
                lambda: _cost(new, lambda: request(new)),
            )

        for label, path in READS.items():
            report(label, lambda site, path=path: site.apis[0].client.get(path).raise_for_status())
        report("a submission under a quota", _submit)
        print(f"  retention deletes {FINISHED_JOBS / seconds(lambda: _expire_all(old)):,.0f} jobs a second")


def claims(server: ExternalPostgres) -> None:
    """The two statements with which a worker claims a step."""
    with own_site(server) as long, own_site(server) as short:
        for site, number in ((long, 20_000), (short, 1_000)):
            add_queued_jobs(site.database, _run_one_job(site), number)
        with (
            single_statements(create_engine(long.url, WORKER)) as of_long,
            single_statements(create_engine(short.url, WORKER)) as of_short,
        ):

            def claim(session: Session) -> None:
                (project,) = queue.waiting_projects(session)
                assert queue.claim_step(session, "worker", project)

            compare(
                "claiming a job, 20,000 queued over 1,000",
                lambda: _cost(long, lambda: claim(of_long)),
                lambda: _cost(short, lambda: claim(of_short)),
            )


def deletion(server: ExternalPostgres) -> None:
    """The API's resident memory."""
    with own_site(server) as site:
        add_finished_jobs(site.database, _run_one_job(site), RESULTS_OF_A_DATASET)
        api = site.apis[0]
        path = f"/v1/datasets/{example.DATASET_ID}"
        before = api.process.memory_info().rss
        with PeakMemory(lambda: [api.process]) as memory:
            took = seconds(lambda: api.client.delete(path, timeout=600).raise_for_status())
    label = f"the API's memory while deleting a dataset with {RESULTS_OF_A_DATASET:,} results, over before"
    print(f"  {label}: {memory.peak / before:.2f}; {memory.peak / 1e6:.0f} MB, {took:.1f} s")


def _run_one_job(site: Site) -> str:
    with Running("worker", DOSESWITCH_DATABASE_URL=site.url):
        result_of(site.apis[0], "analyses", example.request() | {"name": "first"})
    ((job_id,),) = site.database.execute("SELECT id FROM jobs")
    return job_id


def _submit(site: Site) -> None:
    site.apis[0].client.post("/v1/analyses", json=example.request()).raise_for_status()


def _expire_all(site: Site) -> None:
    engine = create_engine(site.url)
    has_more = True
    while has_more:
        with transaction(engine) as session:
            has_more = retention.expire_jobs(session, "default", timedelta(0))
    engine.dispose()


def _cost(site: Site, work: Callable[[], object]) -> float:
    def repeat() -> None:
        for _ in range(REPEATS):
            work()

    return processor_seconds([site.apis[0].process, *site.backends()], repeat) / REPEATS
