"""Coverage of the 95% interval with sites and with times to an event, on synthetic trials of 110 an arm."""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import designs
from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.run import Analysis
from doseswitch.errors import RefusalError
from doseswitch.tables.reading import read_table

RUNS, ARM_SIZE, HORIZON = 2000, 110, 26
MODELS = dict.fromkeys(("target_outcome", "source_outcome", "selection"), "BASE + AGE + SEX")
PLAIN: dict[str, Any] = designs.ROLES | {"dataset": "synthetic", "models": MODELS, "estimators": ["doubly_robust"]}
Draw = Callable[[np.random.Generator], pd.DataFrame]


def run() -> None:
    ignoring = PLAIN | {"outcome": {"column": "CHG"}}
    for count in (30, 10, 5):
        requests = {"the jackknife": ignoring | {"inference": {"cluster": "SITEID"}}, "hc3": ignoring}
        draw = partial(designs.sites, size=ARM_SIZE, count=count, share=0.1)
        _study(draw, {f"{count} sites a trial, {name}": (own, designs.SITES_TRUTH) for name, own in requests.items()})

    outcome = {"column": "AVAL", "family": "time_to_event", "censored": {"column": "CNSR", "yes": 1}}
    analyses = {
        f"{measure}, {weights} weights": (
            PLAIN | {"outcome": outcome | {"horizon": HORIZON, "measure": measure}, "models": MODELS | more},
            truth,
        )
        for measure, truth in designs.relapse_truth(HORIZON).items()
        for weights, more in (("Cox", {"observed": "BASE"}), ("Kaplan-Meier", {}))
    }
    _study(partial(designs.relapse, size=ARM_SIZE), analyses)


def _study(draw: Draw, analyses: dict[str, tuple[dict[str, Any], float]]) -> None:
    requests = [request for request, _ in analyses.values()]
    with ProcessPoolExecutor(2) as pool:
        runs = np.array(list(pool.map(partial(_estimates, draw, requests), range(RUNS), chunksize=25)))
    for (name, (_, truth)), own in zip(analyses.items(), runs.transpose(1, 0, 2), strict=True):
        estimate, lower, upper = own[~np.isnan(own[:, 0])].T
        bias, error = estimate.mean() - truth, estimate.std(ddof=1) / len(estimate) ** 0.5
        coverage, refused = ((lower <= truth) & (truth <= upper)).mean(), RUNS - len(estimate)
        print(f"  {name}: coverage {coverage:.1%}, bias {bias:+.3f} ± {error:.3f} on {truth:.3f}, {refused} refused")


def _estimates(draw: Draw, requests: list[dict[str, Any]], seed: int) -> list[tuple[float, float, float]]:
    table, found = read_table(draw(np.random.default_rng(seed)).to_parquet())[0], []
    for request in requests:
        try:
            own = Analysis(AnalysisRequest(**request), table, "").fits.estimates["doubly_robust"]
            found.append((own.estimate, own.ci.lower, own.ci.upper))
        except RefusalError:
            found.append((np.nan,) * 3)
    return found
