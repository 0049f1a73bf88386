"""The steps that group and reshape, in process, on 1,000,000 rows over 100,000. In proportion is 10."""

import tracemalloc
from functools import partial

import numpy as np
import pyarrow as pa

from benchmarks.timing import compare, seconds
from doseswitch.columns.column import Column
from doseswitch.columns.table import Table
from doseswitch.tables.derive.request import Step
from doseswitch.tables.derive.steps import derive

SIZES = (1_000_000, 100_000)
VISITS = 10
_SUMMARIES = {"UP": "max(DOSE) > first(DOSE, ADY)", "MEAN": "mean(CHG)", "MEDIAN": "median(CHG)", "N": "count(CHG)"}
STEPS = {
    "summarise": {"summarise": {"by": ["ID"], "columns": _SUMMARIES}},
    "summarise, keep_rows": {"summarise": {"by": ["ID"], "columns": _SUMMARIES, "keep_rows": True}},
    "pick": {"pick": {"by": ["ID"], "order": ["ADY"], "which": "last"}},
    "pivot": {"pivot": {"by": ["ID"], "names": "VISIT", "values": "CHG"}},
    "unpivot": {"unpivot": {"columns": ["DOSE", "CHG"], "names": "NAME", "values": "VALUE"}},
    "select": {"select": {"columns": ["ID", "CHG"], "rename": {"CHG": "CHANGE"}}},
}


def records(rows: int) -> Table:
    """Shuffled, so that no step gains from a patient's rows being together."""
    rng = np.random.default_rng(0)
    patient, visit = np.divmod(rng.permutation(rows).astype(float), VISITS)
    change = np.where(rng.random(rows) < 0.1, np.nan, rng.normal(0, 5, rows).round(2))
    return Table.of(
        [
            Column("ID", "text", patient, [f"P-{place:07}" for place in range(rows // VISITS)]),
            Column("VISIT", "text", visit, [f"Week {place}" for place in range(VISITS)]),
            Column("ADY", "numeric", 7 * visit + rng.integers(0, 5, rows), suspects=[]),
            Column("DOSE", "numeric", rng.choice([20.0, 40.0], rows), suspects=[]),
            Column("CHG", "numeric", change, suspects=[]),
        ]
    )


def run() -> None:
    tables = [records(rows) for rows in SIZES]
    for label, step in STEPS.items():
        large, small = (partial(derive, table, [Step.model_validate(step)], {}) for table in tables)
        compare(f"{label}, time", partial(seconds, large), partial(seconds, small), rounds=3)
        most, least = _peak_bytes(large), _peak_bytes(small)
        print(f"  {label}, peak memory: {most / least:.3g}; {most / 1e6:.3g} MB / {least / 1e6:.3g} MB")


def _peak_bytes(work: partial[object]) -> int:
    """Beyond the input. Arrow allocates out of tracemalloc's sight, so its own peak is added."""
    usual = pa.default_memory_pool()
    pa.set_memory_pool(pool := pa.proxy_memory_pool(usual))
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] + int(pool.max_memory())
    finally:
        tracemalloc.stop()
        pa.set_memory_pool(usual)
