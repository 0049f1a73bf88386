"""A 20-column CSV over HTTP, until it is typed, profiled and stored."""

import io
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.service import PeakMemory, own_service
from benchmarks.timing import compare, seconds
from tests.support.processes import Serve, upload


def synthetic_csv(rows: int) -> bytes:
    rng = np.random.default_rng(0)
    columns = {"ID": [f"P-{row:07}" for row in range(rows)]}
    columns |= {f"X{place}": rng.normal(50, 10, rows).round(4) for place in range(10)}
    columns |= {f"N{place}": rng.integers(0, 100, rows) for place in range(4)}
    columns |= {f"G{place}": rng.choice(["Placebo", "Low dose", "High dose"], rows) for place in range(4)}
    columns["DAY"] = np.datetime64("2020-01-01") + rng.integers(0, 1000, rows)
    return pd.DataFrame(columns).to_csv(index=False).encode()


def run() -> None:
    with own_service(workers=0) as service:
        for rows in (250_000, 500_000, 1_000_000):
            _measure(service, synthetic_csv(rows))


def _measure(service: Serve, content: bytes) -> None:
    def peer() -> pd.DataFrame:
        return pd.read_csv(io.BytesIO(content))

    api = service.child("api")
    with PeakMemory(lambda: [api, *api.children()]) as memory:
        dataset = upload(service.client, content)
    np.testing.assert_allclose(dataset["columns"][1]["mean"], peer().X0.mean())
    size = f"{dataset['rows']} rows, {len(content) / 1e6:.0f} MB, peak memory {memory.peak / 1e6:.0f} MB"
    label = f"{size}; our time over pandas.read_csv's"
    compare(label, partial(seconds, lambda: upload(service.client, content)), partial(_once_idle, peer), rounds=5)


def _once_idle(work: Callable[[], object]) -> float:
    time.sleep(1)  # Postgres is still writing, and the next reader starting: neither may slow the peer
    return seconds(work)
