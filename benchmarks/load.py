"""1,000 analyses from 32 clients on loopback, with two workers."""

import itertools
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks.service import own_service
from doseswitch import example
from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.run import analyse
from doseswitch.tables.reading import read_table
from tests.support.processes import WAIT, Serve

ANALYSES, CLIENTS, KILL_SECONDS = 1000, 32, 5
# They differ, so that a result given to the wrong job would show.
SELECTIONS = [" + ".join(terms) for terms in itertools.combinations(["AGE", "YBL", "SEX", "ETHNIC", "PRIOR"], 2)]


def run() -> None:
    table, requests = read_table(example.data())[0], [example.request() for _ in SELECTIONS]
    for request, selection in zip(requests, SELECTIONS, strict=True):
        request["models"]["selection"] = selection
    cases = [(r, analyse(AnalysisRequest(**r), table, "").model_dump(mode="json")["estimates"]) for r in requests]
    for killing in (False, True):
        with own_service(workers=2) as service:
            before = _processor_seconds(service)
            _measure(service, cases, killing=killing)
            if not killing:
                spent = {part: seconds - before[part] for part, seconds in _processor_seconds(service).items()}
                print(
                    "  processor time each:", ", ".join(f"{p} {s / ANALYSES * 1000:.1f} ms" for p, s in spent.items())
                )


def _processor_seconds(service: Serve) -> dict[str, float]:
    parts = {name: service.children(name) for name in ("api", "worker")}
    parts["postgres"] = service.child("postgres").children()
    return {name: sum(sum(process.cpu_times()[:2]) for process in processes) for name, processes in parts.items()}


def _measure(service: Serve, cases: list[tuple[dict, dict]], *, killing: bool) -> None:
    done, kills = threading.Event(), []

    def kill_in_turn() -> None:
        while killing and not done.wait(KILL_SECONDS):
            kills.append(min(service.children("worker"), key=lambda worker: worker.create_time()))
            kills[-1].kill()

    def call(number: int) -> tuple[str, float]:
        (request, wanted), start = cases[number % len(cases)], time.perf_counter()
        answer = service.client.post("/v1/analyses", json=request, headers=WAIT)
        took, result = time.perf_counter() - start, answer.json().get("result")
        return ("right" if result["estimates"] == wanted else "wrong") if result else f"HTTP {answer.status_code}", took

    with ThreadPoolExecutor(CLIENTS + 1) as pool:
        killer, start = pool.submit(kill_in_turn), time.perf_counter()
        try:
            outcomes, times = zip(*pool.map(call, range(ANALYSES)), strict=True)
        finally:
            done.set()
        killer.result()
    percentiles = ", ".join(f"p{share} {np.percentile(times, share):.2f} s" for share in (50, 95, 99, 100))
    rate = ANALYSES / (time.perf_counter() - start)
    print(f"  {len(kills)} workers killed: {dict(Counter(outcomes))}; {rate:.0f} a second; {percentiles}")
    assert set(outcomes) == {"right"}
