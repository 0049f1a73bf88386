"""Which jobs a worker keeps in memory."""

from types import SimpleNamespace

import pytest

from doseswitch.analysis.run import Analysis
from doseswitch.jobs.open_jobs import worth_keeping


@pytest.mark.parametrize(("rows", "kept"), [(600, 50), (10_000, 5), (1_000_000, 3)])
def test_a_worker_keeps_many_small_jobs_open_but_few_large_ones(rows, kept):
    jobs = {str(number): Analysis(None, SimpleNamespace(rows=rows), "") for number in range(60)}
    assert list(worth_keeping(jobs)) == list(jobs)[-kept:]
