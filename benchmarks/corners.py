"""The cases that real trials bring: separation, large searches, `reselect` and grids. Over HTTP, on two workers."""

import json
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy.stats import chi2

from benchmarks.peers import Peers
from benchmarks.service import PeakMemory, own_service, result_of
from benchmarks.speed import CASES, each
from benchmarks.timing import compare, seconds
from tests.support.data import data_path
from tests.support.processes import Serve, upload

REPLICATES = 20_000
RESELECTED = 1000
GRID_ROWS = 60_000
NAMES = [f"X{number}" for number in range(15)]
GROUPS = {"column": "T", "target": 1, "source": 0}
WIDE = {"outcome": {"column": "Y"}, "trial": GROUPS, "arm": GROUPS}
SMALL = dict.fromkeys(("target_outcome", "source_outcome", "selection"), "X0")


def run() -> None:
    """Check each corner's answer, and print its time or memory as a ratio."""
    with own_service(workers=2) as service:
        _separation(service)
        _searches(service)
        _reselect(service)
    _grid()


def _case(service: Serve, name: str, **bootstrap: object) -> dict[str, Any]:
    """A reference case's request with this bootstrap, after its estimate has been checked."""
    case = json.loads((CASES / f"{name}.json").read_text())
    request = case["request"] | {"dataset": upload(service.client, data_path(case["data"]).read_bytes())["id"]}
    found = result_of(service, "analyses", request)["estimates"]["doubly_robust"]["estimate"]
    np.testing.assert_allclose(found, case["expected"]["estimates.doubly_robust.estimate"], rtol=1e-6)
    return request | {"inference": {"bootstrap": bootstrap}}


def _timed(service: Serve, request: dict[str, Any], per: int = 1) -> float:
    return seconds(lambda: result_of(service, "analyses", request)) / per


def _separation(service: Serve) -> None:
    request = _case(service, "core_source_only_level", replicates=REPLICATES)
    frame = pd.read_csv(data_path("two_trials.csv"), keep_default_na=False, dtype=str)
    # The same models, with that level's patients spread over both trials' regions.
    alone = ~frame.REGION.isin(frame.REGION[frame.STUDYID == "FLEX"])
    level = frame.REGION[alone].iloc[0]
    flexible = frame.index[frame.STUDYID == "FLEX"]
    frame.loc[flexible[:: len(flexible) // alone.sum()], "REGION"] = level
    without = request | {"dataset": upload(service.client, frame.to_csv(index=False).encode())["id"]}
    assert "selection_separation" in _warning_codes(service, request)
    assert "selection_separation" not in _warning_codes(service, without)
    label = "a bootstrap with a level in the source trial only, over one without"
    compare(label, partial(_timed, service, request), partial(_timed, service, without), rounds=5)


def _warning_codes(service: Serve, request: dict[str, Any]) -> set[str]:
    return {warning["code"] for warning in result_of(service, "analyses", request)["warnings"]}


def _wide_frame(rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(rows, len(NAMES))), columns=NAMES)
    return frame.assign(T=np.arange(rows) % 2, Y=frame.sum(axis=1) + frame.X0 * frame.X1 + rng.normal(size=rows))


def _searches(service: Serve) -> None:
    frame = _wide_frame(600)
    request = WIDE | {"dataset": upload(service.client, frame.to_parquet())["id"]}
    search = {"stepwise": {"candidates": NAMES, "alpha": 1, "interactions": {"alpha": 0.05}}}
    for model in ("source_outcome", "selection"):
        searched = request | {"models": SMALL | {model: search}}
        full = request | {"models": SMALL | {model: f"({' + '.join(NAMES)})^2"}}
        record = result_of(service, "analyses", searched)["models"][model]["search"]
        _check_last_round(record, model, frame)
        label = f"a backward search of {model} over 105 pairs, over one analysis with them all"
        compare(label, partial(_timed, service, searched), partial(_timed, service, full))


def _check_last_round(record: dict[str, Any], model: str, frame: pd.DataFrame) -> None:
    """The search's last p-value must be that of statsmodels."""
    step = record["steps"][-1]
    formula = record["formula"]
    if model == "selection":
        larger = smf.logit(f"T ~ {formula}", frame).fit(disp=0)
        smaller = smf.logit(f"T ~ {formula} - {step['term']}", frame).fit(disp=0)
        wanted = chi2.sf(2 * (larger.llf - smaller.llf), 1)
    else:
        wanted = smf.ols(f"Y ~ {formula}", frame[frame["T"] == 0]).fit().pvalues[step["term"]]
    np.testing.assert_allclose(step["p_value"], wanted, rtol=1e-6)


def _reselect(service: Serve) -> None:
    case = json.loads((CASES / "core_paper_correct.json").read_text())
    peers = Peers(CASES / case["data"], case["request"]["models"])
    request = _case(service, "more_stepwise", replicates=RESELECTED, reselect=True)
    label = "a `reselect` replicate, in statsmodels' replicates"
    compare(label, partial(_timed, service, request, RESELECTED), each(300, peers.statsmodels_replicate))


def _grid() -> None:
    models = [" + ".join(NAMES[start : start + 8]) for start in range(8)]
    request = WIDE | {"models": dict.fromkeys(SMALL, models[0])}
    grid = {"target_outcome": models[:5], "source_outcome": models[:5], "selection": models}
    single, single_peak = _result_and_peak_memory(request)
    with_grid, grid_peak = _result_and_peak_memory(request | {"sensitivity": {"models": grid}})
    cells = with_grid["sensitivity"]["models"]
    assert len(cells) == 200
    assert cells[0]["estimate"] == single["estimates"]["doubly_robust"]["estimate"]
    sizes = f"{grid_peak / 1e6:.0f} MB / {single_peak / 1e6:.0f} MB"
    print(f"  peak memory of 200 cells on {GRID_ROWS} rows, over one analysis: {grid_peak / single_peak:.2f}; {sizes}")


def _result_and_peak_memory(request: dict[str, Any]) -> tuple[dict[str, Any], float]:
    """On a fresh service. The peak is that of whichever worker took the job, in bytes."""
    with own_service(workers=2) as service:
        dataset = upload(service.client, _wide_frame(GRID_ROWS).to_parquet())["id"]
        workers = service.children("worker")
        with PeakMemory(lambda: workers[:1]) as first, PeakMemory(lambda: workers[1:]) as second:
            result = result_of(service, "analyses", request | {"dataset": dataset})
        return result, max(first.peak, second.peak)
