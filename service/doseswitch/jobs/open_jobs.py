"""Which jobs a worker keeps in memory. Long ones take turns, and opening one again repeats its searches and fits."""

from pydantic import BaseModel

from doseswitch.analysis.run import Analysis
from doseswitch.stats.chunks import Work

# So many of any size, and more while their rows together are few.
LEAST_JOBS, MOST_ROWS = 3, 50_000
# What even the smallest job holds is worth so many rows.
_LEAST_ROWS = 1000


def worth_keeping(jobs: dict[str, Work[BaseModel]]) -> dict[str, Work[BaseModel]]:
    """The last of them, which are the most recently used."""
    rows = [max(_LEAST_ROWS, work.table.rows if isinstance(work, Analysis) else 0) for work in jobs.values()]
    while len(rows) > LEAST_JOBS and sum(rows) > MOST_ROWS:
        del rows[0]
    return dict(list(jobs.items())[-len(rows) :])
