"""A file over HTTP, until it is typed, profiled and stored: small ones of three formats, then a large CSV."""

import io
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.service import PeakMemory, own_service
from benchmarks.timing import compare, seconds
from tests.support.data import read_frame, to_csv
from tests.support.files import FORMS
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
        _measure_small(service)
        for rows in (250_000, 500_000, 1_000_000):
            _measure(service, synthetic_csv(rows))


def _measure_small(service: Serve) -> None:
    """The bundled trials. As a CSV they are read in the API itself, and otherwise in a process of their own."""
    frame = read_frame("two_trials.csv")
    send_csv = partial(upload, service.client, to_csv(frame))
    for form in ("xpt8", "xlsx"):
        send = partial(upload, service.client, content := FORMS[form](frame))
        found, wanted = (pd.DataFrame(own()["columns"])[["name", "missing", "mean"]] for own in (send, send_csv))
        pd.testing.assert_frame_equal(found, wanted)
        label = f"{form} of {len(content) / 1000:.0f} kB, over the same table as a CSV"
        compare(label, *(partial(_once_idle, own, pause=0.2) for own in (send, send_csv)), rounds=15)
        compare(
            "  ten in a row", *(partial(_once_idle, partial(_ten_times, own)) for own in (send, send_csv)), rounds=5
        )


def _ten_times(work: Callable[[], object]) -> None:
    for _ in range(10):
        work()


def _measure(service: Serve, content: bytes) -> None:
    def peer() -> pd.DataFrame:
        return pd.read_csv(io.BytesIO(content))

    api = service.child("api")
    with PeakMemory(lambda: [api, *api.children(recursive=True)]) as memory:
        dataset = upload(service.client, content)
    np.testing.assert_allclose(dataset["columns"][1]["mean"], peer().X0.mean())
    size = f"{dataset['rows']} rows, {len(content) / 1e6:.0f} MB, peak memory {memory.peak / 1e6:.0f} MB"
    label = f"{size}; our time over pandas.read_csv's"
    compare(label, partial(seconds, lambda: upload(service.client, content)), partial(_once_idle, peer), rounds=5)


def _once_idle(work: Callable[[], object], pause: float = 1) -> float:
    time.sleep(pause)  # Postgres is still writing, and the next reader starting: neither may slow the peer
    return seconds(work)
