"""How time and a worker's memory grow with rows and with replicates."""

from typing import Any

import numpy as np
import pandas as pd

from benchmarks.service import PeakMemory, own_service, result_of
from benchmarks.timing import compare, seconds
from doseswitch import example
from tests.support.processes import Serve, upload

TERMS = [f"X{place}" for place in range(30)]


def synthetic_request(service: Serve, rows: int) -> dict[str, Any]:
    """Thirty terms in each model, in three orders so that no matrix is shared; and a true effect of 2."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(rows, len(TERMS))).round(2), columns=TERMS)
    frame["T"] = 1 * (rng.random(rows) < 1 / (1 + np.exp(-frame.X0 / 2)))
    frame["ARM"], frame["S"] = rng.integers(0, 2, (2, rows))
    frame["Y"] = frame[TERMS].sum(axis=1) + 2 * frame["T"] * frame.S + rng.normal(size=rows)
    return {
        "dataset": upload(service.client, frame.to_parquet())["id"],
        "outcome": {"column": "Y"},
        "trial": {"column": "T", "target": 1, "source": 0},
        "arm": {"column": "ARM", "target": 1, "source": 1},
        "switched": {"column": "S", "yes": 1},
        "models": {
            name: " + ".join(rng.permutation(TERMS)) for name in ("target_outcome", "source_outcome", "selection")
        },
    }


def run() -> None:
    with own_service(workers=1) as service:
        worker = service.child("worker")
        for replicates in (20_000, 200_000):
            with PeakMemory(lambda: [worker]) as memory:
                result_of(
                    service, "analyses", example.request() | {"inference": {"bootstrap": {"replicates": replicates}}}
                )
            print(f"  a bootstrap of {replicates} replicates: peak memory {memory.peak / 1e6:.0f} MB")

        small, large = (synthetic_request(service, rows) for rows in (100_000, 1_000_000))
        with PeakMemory(lambda: [worker]) as memory:
            own = result_of(service, "analyses", large)["estimates"]["doubly_robust"]
            assert abs(own["estimate"] - 2) < 4 * own["std_error"]
            compare(
                "an analysis with 30 terms, 1,000,000 rows over 100,000",
                lambda: seconds(lambda: result_of(service, "analyses", large)),
                lambda: seconds(lambda: result_of(service, "analyses", small)),
                rounds=5,
            )
        print(f"  peak memory {memory.peak / 1e6:.0f} MB")
