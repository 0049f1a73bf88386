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

REPLICATES, RESELECTED, GRID_ROWS = 20_000, 1000, 60_000
NAMES = [f"X{number}" for number in range(15)]
GROUPS = {"column": "T", "target": 1, "source": 0}
WIDE = {"outcome": {"column": "Y"}, "trial": GROUPS, "arm": GROUPS}
SMALL = dict.fromkeys(("target_outcome", "source_outcome", "selection"), "X0")


def run() -> None:
    with own_service(workers=2) as service:
        _separation(service)
        _searches(service)
        _reselect(service)
    _grid()


def _case(service: Serve, name: str, **bootstrap: object) -> dict[str, Any]:
    """Its answers are checked."""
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
    level, flexible = frame.REGION[alone].iloc[0], frame.index[frame.STUDYID == "FLEX"]
    frame.loc[flexible[:: len(flexible) // alone.sum()], "REGION"] = level
    without = request | {"dataset": upload(service.client, frame.to_csv(index=False).encode())["id"]}
    codes = [{w["code"] for w in result_of(service, "analyses", own)["warnings"]} for own in (request, without)]
    assert ["selection_separation" in own for own in codes] == [True, False]
    label = "a bootstrap with a level in the source trial only, over one without"
    compare(label, *(partial(_timed, service, own) for own in (request, without)), rounds=5)


def _wide_frame(rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(rows, len(NAMES))), columns=NAMES)
    return frame.assign(T=np.arange(rows) % 2, Y=frame.sum(axis=1) + frame.X0 * frame.X1 + rng.normal(size=rows))


def _searches(service: Serve) -> None:
    frame = _wide_frame(600)
    request = WIDE | {"dataset": upload(service.client, frame.to_parquet())["id"]}
    search = {"stepwise": {"candidates": NAMES, "alpha": 1, "interactions": {"alpha": 0.05}}}
    for model in ("source_outcome", "selection"):
        searched, full = (request | {"models": SMALL | {model: own}} for own in (search, f"({' + '.join(NAMES)})^2"))
        record = result_of(service, "analyses", searched)["models"][model]["search"]
        _check_last_round(record, model, frame)
        label = f"a backward search of {model} over 105 pairs, over one analysis with them all"
        compare(label, *(partial(_timed, service, own) for own in (searched, full)))


def _check_last_round(record: dict[str, Any], model: str, frame: pd.DataFrame) -> None:
    step, formula = record["steps"][-1], record["formula"]
    if model == "selection":
        larger, smaller = (
            smf.logit(f"T ~ {own}", frame).fit(disp=0) for own in (formula, f"{formula} - {step['term']}")
        )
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
    peaks, found = [], []
    for own in (request, request | {"sensitivity": {"models": grid}}):
        with own_service(workers=2) as service:
            own = own | {"dataset": upload(service.client, _wide_frame(GRID_ROWS).to_parquet())["id"]}
            workers = service.children("worker")
            with PeakMemory(lambda: workers[:1]) as first, PeakMemory(lambda: workers[1:]) as second:  # noqa: B023
                found.append(result_of(service, "analyses", own))
            peaks.append(max(first.peak, second.peak))
    cells = found[1]["sensitivity"]["models"]
    assert (len(cells), cells[0]["estimate"]) == (200, found[0]["estimates"]["doubly_robust"]["estimate"])
    sizes = " / ".join(f"{peak / 1e6:.0f} MB" for peak in reversed(peaks))
    print(f"  peak memory of 200 cells on {GRID_ROWS} rows, over one analysis: {peaks[1] / peaks[0]:.2f}; {sizes}")
