"""Many workers on one Postgres, which allows its default of 100 connections."""

import time
from concurrent.futures import ThreadPoolExecutor

from benchmarks.service import Site, own_site, processor_seconds, result_of
from benchmarks.timing import compare
from doseswitch import example
from tests.support.processes import ExternalPostgres, eventually, external_postgres, get_job, metric

JOBS_IN_A_ROUND = 30


def run() -> None:
    """Print what idle workers cost Postgres, and whether thirty workers fit."""
    idle_workers()
    thirty_workers()


def idle_workers() -> None:
    """Each side has a Postgres to itself, and gets one small analysis after another."""
    with (
        external_postgres() as crowded_server,
        external_postgres() as quiet_server,
        own_site(crowded_server, workers=8) as crowded,
        own_site(quiet_server, workers=1) as quiet,
    ):
        compare(
            "Postgres's processor time for a small job, 8 idle workers over 1",
            lambda: _postgres_seconds_for_a_job(crowded_server, crowded),
            lambda: _postgres_seconds_for_a_job(quiet_server, quiet),
        )


def thirty_workers() -> None:
    """Enough callers to fill both APIs' pools, and enough work for every worker."""
    with external_postgres() as server, own_site(server, apis=2, workers=30) as site:
        simulation = {"preset": {"setting": 1}, "replicates": 4_000}
        calls = [("simulations", simulation)] + [("analyses", example.request())] * 80

        def call(number: int) -> None:
            client = site.apis[number % 2].client
            collection, request = calls[number]
            path = client.post(f"/v1/{collection}", json=request).raise_for_status().headers["location"]
            eventually(lambda: get_job(client, path, Prefer="wait=30").get("finished_at"), seconds=600)
            assert get_job(client, path)["status"] == "succeeded"

        # All share this machine's few cores, where the workers would otherwise leave the APIs no time.
        for worker in site.workers:
            worker.process.nice(10)
        for api in site.apis:
            api.client.timeout = 600
        working = set()
        most_connections = 0
        clients = "SELECT FROM pg_stat_activity WHERE application_name LIKE 'doseswitch %'"
        with ThreadPoolExecutor(40) as pool:
            answers = [pool.submit(call, number) for number in range(len(calls))]
            while not all(answer.done() for answer in answers):
                working.update(site.database.execute("SELECT worker_id FROM job_steps WHERE worker_id IS NOT NULL"))
                most_connections = max(most_connections, site.database.execute(clients).rowcount)
                time.sleep(0.2)
        for answer in answers:
            answer.result()

        ((allowed,),) = site.database.execute("SHOW max_connections")
        alive = metric(site.apis[0].client, "workers_alive")
        print(
            f"  30 workers beside 2 APIs: {alive:.0f} alive, {len(working)} seen working, {len(calls)} jobs succeeded"
        )
        print(f"  at most {most_connections} connections of {allowed}")


def _postgres_seconds_for_a_job(server: ExternalPostgres, site: Site) -> float:
    def run_jobs() -> None:
        for _ in range(JOBS_IN_A_ROUND):
            result_of(site.apis[0], "analyses", example.request())

    return processor_seconds(server.process.children(), run_jobs) / JOBS_IN_A_ROUND
