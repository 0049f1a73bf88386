"""Ten minutes of jobs on four workers with default settings, which are frozen, killed and cut off at random."""

import random
import signal
import threading
import time
import uuid
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any

import numpy as np

from benchmarks.service import Site, own_site, result_of
from doseswitch import example
from doseswitch.store.queue import MOST_LOSSES
from tests.support.data import read_frame, request_with, to_csv
from tests.support.processes import Running, eventually, external_postgres, get_job, suspended, upload

SECONDS = 600
WORKERS = 4
CALLERS = 4
# A freeze of over 10 seconds has the worker taken for dead.
LONGEST_FREEZE_SECONDS = 15

Case = tuple[str, dict[str, Any], dict[str, Any]]
"""A collection, a request, and its result on an undisturbed service."""


def run() -> None:
    """Fails unless every acknowledged job succeeds with its undisturbed result."""
    with external_postgres() as server, own_site(server, workers=WORKERS) as site, ExitStack() as replacements:
        cases = _cases(site.apis[0])
        is_over = threading.Event()
        with ThreadPoolExecutor(WORKERS + CALLERS + 1) as pool:
            calling = [pool.submit(_call, site.apis[0], cases, is_over, seed) for seed in range(CALLERS)]
            disturbing = [pool.submit(_hurt_worker, site, place, is_over, replacements) for place in range(WORKERS)]
            disturbing.append(pool.submit(_drop_connections, site, is_over))
            try:
                time.sleep(SECONDS)
            finally:
                is_over.set()
            faults = sum((future.result() for future in disturbing), Counter())
            outcomes, waits = zip(*(job for future in calling for job in future.result()), strict=True)

        stored = dict(site.database.execute("SELECT status, count(*) FROM jobs GROUP BY status"))
        eventually(lambda: not site.database.execute("SELECT FROM job_steps").rowcount)

    print(f"  {dict(faults)}")
    print(f"  acknowledged jobs: {dict(Counter(outcomes))}; stored: {stored}")
    print(f"  until a job's end: median {np.median(waits):.2f} s, longest {max(waits):.1f} s")
    assert set(outcomes) == {"right"}
    assert stored == {"succeeded": len(outcomes) + len(cases)}


def _cases(api: Running) -> list[Case]:
    """A short step, two jobs in chunks, and a long step that others overtake."""
    trials = read_frame("two_trials.csv")
    larger = upload(api.client, to_csv(trials.loc[trials.index.repeat(10)].drop(columns="USUBJID")))["id"]
    candidates = [f"I(exp(-(AGE - {centre})^2 / 9) * YBL)" for centre in range(20, 70, 3)]
    search = {"stepwise": {"candidates": candidates, "alpha": 1}}
    requests = [
        ("analyses", example.request()),
        ("analyses", request_with(inference={"bootstrap": {"replicates": 8000, "seed": 1}})),
        ("simulations", {"preset": {"setting": 3}, "replicates": 1500, "seed": 1}),
        ("analyses", request_with(dataset=larger, patient_id=None, selection=search)),
    ]
    return [(collection, request, result_of(api, collection, request)) for collection, request in requests]


def _call(api: Running, cases: list[Case], is_over: threading.Event, seed: int) -> list[tuple[str, float]]:
    chance = random.Random(seed)
    outcomes = []
    while not is_over.wait(chance.uniform(0, 1)):
        ((collection, request, undisturbed),) = chance.choices(cases, weights=[12, 2, 2, 1])
        began = time.monotonic()
        job = _wait_for_end(api, _submit(api, collection, request))
        if job["status"] != "succeeded":
            outcome = job["error"]["code"]
        else:
            outcome = "right" if job["result"] == undisturbed else "wrong"
        outcomes.append((outcome, time.monotonic() - began))
    return outcomes


def _submit(api: Running, collection: str, request: dict[str, Any]) -> str:
    """The job's path. As a careful caller does, this repeats a request that met a dropped connection."""
    headers = {"Idempotency-Key": str(uuid.uuid4())}

    def attempt() -> str | None:
        answer = api.client.post(f"/v1/{collection}", json=request, headers=headers)
        return None if answer.status_code == 503 else answer.raise_for_status().headers["location"]

    return eventually(attempt)


def _wait_for_end(api: Running, path: str) -> dict[str, Any]:
    def ended_job() -> dict[str, Any] | None:
        job = get_job(api.client, path, Prefer="wait=30")
        return job if job.get("finished_at") else None

    return eventually(ended_job, seconds=300)


def _hurt_worker(site: Site, place: int, is_over: threading.Event, replacements: ExitStack) -> Counter[str]:
    chance = random.Random(100 + place)
    faults = Counter[str]()
    worker = site.workers[place]
    while not is_over.wait(chance.uniform(2, 12)):
        assert worker.process.poll() is None, worker.output()
        if chance.random() < 0.2 and not _is_a_step_on_its_last_attempt(site):
            worker.stop(signal.SIGKILL)
            worker = replacements.enter_context(Running("worker", DOSESWITCH_DATABASE_URL=site.url))
            faults["kills"] += 1
        else:
            with suspended(worker.process):
                is_over.wait(chance.uniform(0, LONGEST_FREEZE_SECONDS))
            faults["freezes"] += 1
    return faults


def _is_a_step_on_its_last_attempt(site: Site) -> bool:
    """A step whose worker is killed three times is meant to fail, so the kills wait for it. Freezes do not."""
    query = "SELECT FROM job_steps WHERE cardinality(lost_workers) >= %s"
    return site.database.execute(query, [MOST_LOSSES - 1]).rowcount > 0


def _drop_connections(site: Site, is_over: threading.Event) -> Counter[str]:
    """Mostly one of the service's connections, and sometimes all of them, as in a failover."""
    drop = """
        SELECT pg_terminate_backend(pid) FROM (
            SELECT pid FROM pg_stat_activity WHERE application_name LIKE 'doseswitch %%' ORDER BY random() LIMIT %s
        ) AS chosen
    """
    chance = random.Random(200)
    faults = Counter[str]()
    while not is_over.wait(chance.uniform(0, 4)):
        limit = None if chance.random() < 0.15 else 1
        faults["dropped connections"] += site.database.execute(drop, [limit]).rowcount
    return faults
