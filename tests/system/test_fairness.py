"""Projects take turns at a worker, as docs/workers.md promises."""

import pytest

from doseswitch import example
from doseswitch.jobs.fair_share import TIME_SLICE_SECONDS
from tests.support.deployment import Deployment
from tests.support.neighbours import bearer
from tests.support.processes import Running, ended, eventually, get_job, suspended
from tests.system.deployment.test_failures import slow_request

BUSY = "many"
# The longest name, in letters of two bytes.
OTHER = "é" * 64


@pytest.fixture
def site(postgres):
    """It has no worker yet. `busy` and `other` are the two projects' headers, and the client starts with `other`."""
    with Deployment(postgres, workers=0) as site:
        site.busy = bearer(site.manage("keys", "create", "--project", BUSY).strip())
        site.other = bearer(site.manage("keys", "create", "--project", OTHER).strip())
        site.client.headers.update(site.other)
        yield site


def submit(site, key, count):
    """The paths of so many new analyses."""
    answers = [site.client.post("/v1/analyses", json=example.request(), headers=key) for _ in range(count)]
    return [answer.headers["location"] for answer in answers]


def steps_run(site):
    """In order: each started job's project, and the most turns that its one step can have used.

    A step lies between the end of the job before it and the start of the job after it.
    """
    query = """
        SELECT project, extract(epoch FROM
            lead(started_at, 1, now()) OVER by_start - lag(finished_at, 1, created_at) OVER by_start
        )::float
        FROM jobs WHERE started_at IS NOT NULL
        WINDOW by_start AS (ORDER BY started_at) ORDER BY started_at
    """
    with site.connect() as database:
        rows = database.execute(query).fetchall()
    return [(project, max(1, int(seconds / TIME_SLICE_SECONDS))) for project, seconds in rows]


def test_projects_take_turns(site):
    """While both wait, a project gets a step only if it has used no more turns than the other."""
    other_jobs = 5
    submit(site, site.busy, 60)
    paths = submit(site, site.other, other_jobs)
    with site.connect() as database:
        database.execute("UPDATE job_steps SET is_small = false")  # or on a slow machine they would overtake each other
    with Running("worker", DOSESWITCH_DATABASE_URL=site.database_url):
        assert ended(site.client, paths[-1])["status"] == "succeeded"

    steps = steps_run(site)
    assert [project for project, _ in steps].index(OTHER) <= 1, "its first job waits for only one step"
    steps_had = {BUSY: 0, OTHER: 0}
    most_turns_used = {BUSY: 0, OTHER: 0}
    for project, most_turns in steps:
        rival = OTHER if project == BUSY else BUSY
        if steps_had[OTHER] < other_jobs:
            # Each step uses one turn at least. Where none is slow, this says that the two alternate.
            assert steps_had[project] <= most_turns_used[rival], steps
        steps_had[project] += 1
        most_turns_used[project] += most_turns
    assert steps_had[OTHER] == other_jobs


def test_they_take_turns_to_pass_a_long_step_too(site, trials):
    """Here too, the other project's job waits for only one of the busy project's."""
    client = site.client
    client.headers.update(site.busy)
    slow = client.post("/v1/analyses", json=slow_request(client, trials)).headers["location"]
    with Running("worker", DOSESWITCH_DATABASE_URL=site.database_url) as worker:
        try:
            eventually(lambda: get_job(client, slow)["status"] == "running")
            with suspended(worker.process):
                many = submit(site, site.busy, 10)
                [other] = submit(site, site.other, 1)
            assert ended(client, many[-1])["status"] == "succeeded"
            assert get_job(client, slow)["status"] == "running"
        finally:
            client.post(f"{slow}/cancel")
    other_job = get_job(client, other, **site.other)
    assert other_job["status"] == "succeeded"
    assert other_job["started_at"] < get_job(client, many[1])["started_at"]
