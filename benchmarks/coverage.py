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
from doseswitch.columns.column import Column
from doseswitch.columns.table import Table
from doseswitch.errors import RefusalError
from doseswitch.stats.inference.intervals import critical_value

ARM_SIZE, HORIZON = 110, 26
# So that a coverage has a standard error of 0.2 and 0.5 points. A Cox model takes longer.
SITE_RUNS, EVENT_RUNS = 10_000, 2000
MODELS = dict.fromkeys(("target_outcome", "source_outcome", "selection"), "BASE + AGE + SEX")
PLAIN: dict[str, Any] = designs.ROLES | {"dataset": "synthetic", "models": MODELS, "estimators": ["doubly_robust"]}
Draw = Callable[[np.random.Generator], pd.DataFrame]


def run() -> None:
    clustered = PLAIN | {"outcome": {"column": "CHG"}, "inference": {"cluster": "SITEID"}}
    for count in (30, 10, 5):
        draw = partial(designs.sites, size=ARM_SIZE, count=count, share=0.1)
        _study(draw, {f"{count} sites a trial": (clustered, designs.SITES_TRUTH)}, SITE_RUNS)

    outcome = {"column": "AVAL", "family": "time_to_event", "censored": {"column": "CNSR", "yes": 1}}
    analyses = {
        f"{measure}, {weights} weights": (
            PLAIN | {"outcome": outcome | {"horizon": HORIZON, "measure": measure}, "models": MODELS | more},
            truth,
        )
        for measure, truth in designs.relapse_truth(HORIZON).items()
        for weights, more in (("Cox", {"observed": "BASE"}), ("Kaplan-Meier", {}))
    }
    _study(partial(designs.relapse, size=ARM_SIZE), analyses, EVENT_RUNS)


def _study(draw: Draw, analyses: dict[str, tuple[dict[str, Any], float]], runs: int) -> None:
    requests = [request for request, _ in analyses.values()]
    with ProcessPoolExecutor(2) as pool:
        found = np.array(list(pool.map(partial(_estimates, draw, requests), range(runs), chunksize=25)))
    for (name, (request, truth)), own in zip(analyses.items(), found.transpose(1, 0, 2), strict=True):
        estimate, *reaches = own[~np.isnan(own[:, 0])].T
        bias, error = estimate.mean() - truth, estimate.std(ddof=1) / len(estimate) ** 0.5
        coverage, of_hc3 = ((np.abs(estimate - truth) <= reach).mean() for reach in reaches)
        ignoring = f" ({of_hc3:.1%} by hc3)" * ("inference" in request)
        about_bias = f"bias {bias:+.3f} ± {error:.3f} on {truth:.3f}"
        print(f"  {name}: coverage {coverage:.1%}{ignoring}, {about_bias}, {runs - len(estimate)} refused")


def _estimates(draw: Draw, requests: list[dict[str, Any]], seed: int) -> list[tuple[float, float, float]]:
    """Each with its interval's half width, and that of hc3's."""
    table, found = as_table(draw(np.random.default_rng(seed))), []
    for request in requests:
        try:
            own = Analysis(AnalysisRequest(**request), table, "").fits.estimates["doubly_robust"]
            found.append((own.estimate, own.ci.upper - own.estimate, critical_value(0.95) * own.std_errors.hc3))
        except RefusalError:
            found.append((np.nan,) * 3)
    return found


def as_table(frame: pd.DataFrame) -> Table:
    """Reading it as a file would take longer than the analysis."""

    def column(name: str, values: pd.Series) -> Column:
        if pd.api.types.is_numeric_dtype(values):
            return Column(name, "numeric", values.to_numpy(float))
        codes, levels = pd.factorize(values, sort=True)
        return Column(name, "text", codes.astype(float), list(levels))

    return Table.of([column(str(name), values) for name, values in frame.items()])
