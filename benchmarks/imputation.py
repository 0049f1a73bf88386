"""Multiple imputation of baseline covariates: bias and coverage on synthetic trials, and the cost of the copies."""

import time
import tracemalloc
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.timing import compare
from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.run import analyse
from doseswitch.columns.table import Table
from doseswitch.tables.reading import read_table
from tests.support import seeded_trials
from tests.support.data import to_csv

RUNS = 400
ARM_SIZE = 125
TRUTH = -4
REQUEST = seeded_trials.ROLES | {"dataset": "synthetic", "outcome": {"column": "CHG"}, "models": "BASE + AGE + SEX"}


def run(runs: int = RUNS) -> None:
    """Print the operating characteristics of `drop` and `impute`, and then the costs."""
    coverage("BASE missing", runs, factor_too=False)
    coverage("BASE and SEX missing", runs // 2, factor_too=True)
    costs()


def with_gaps(rng: np.random.Generator, size: int, *, factor_too: bool) -> pd.DataFrame:
    """BASE is lost for 5% of the target trial. In the source trial it is lost for a quarter, mostly who did badly.

    With `factor_too`, SEX is lost in the same way, but independently.
    """
    frame = seeded_trials.sites(rng, size, 1, 0.0).drop(columns="SITEID")
    chance = np.where(frame.STUDYID == "FLEX", 0.05, expit(-1.3 + 0.1 * (frame.CHG + 17)))
    for name in ("BASE", "SEX") if factor_too else ("BASE",):
        frame[name] = frame[name].mask(rng.random(len(frame)) < chance)
    return frame


def coverage(label: str, runs: int, *, factor_too: bool) -> None:
    """Analyse the same trials under each option."""
    found: dict[str, list[tuple[float, float, bool]]] = {"drop": [], "impute": []}
    for number in range(runs):
        table = _table(with_gaps(np.random.default_rng([25, number]), ARM_SIZE, factor_too=factor_too))
        for option, figures in found.items():
            imputation = {"seed": number} if option == "impute" else None
            request = _request(missing={"covariates": option}, imputation=imputation, estimators=["doubly_robust"])
            effect = analyse(request, table, "").estimates["doubly_robust"]
            figures.append((effect.estimate, effect.std_error, effect.ci.lower <= TRUTH <= effect.ci.upper))
    for option, figures in found.items():
        estimates, std_errors, covered = np.array(figures).T
        print(
            f"  {label}, {option}, {runs} runs: bias {estimates.mean() - TRUTH:+.2f}, SD {estimates.std(ddof=1):.2f}, "
            f"mean standard error {std_errors.mean():.2f}, coverage {covered.mean():.1%}"
        )


def costs() -> None:
    """Processor time over that of one analysis, and the peak of memory under many copies over that under few."""
    complete = _table(seeded_trials.sites(np.random.default_rng(0), ARM_SIZE, 1, 0.0).drop(columns="SITEID"))
    imputed = _request(missing={"covariates": "impute"}, imputation={"seed": 0})
    for label, factor_too in (("one covariate", False), ("two covariates", True)):
        table = _table(with_gaps(np.random.default_rng(0), ARM_SIZE, factor_too=factor_too))
        compare(
            f"20 copies of {table.rows} patients with gaps in {label}, over one analysis",
            lambda table=table: _processor_seconds(imputed, table),
            lambda: _processor_seconds(_request(), complete),
        )
    large = _table(with_gaps(np.random.default_rng(0), 2500, factor_too=False))
    few, many = (_peak_bytes(copies, large) for copies in (5, 50))
    print(f"  peak memory on {large.rows:,} patients, 50 copies over 5: {many / few:.2f}; {many / 1e6:.1f} MB")


def _table(frame: pd.DataFrame) -> Table:
    return read_table(to_csv(frame))[0]


def _request(**fields: Any) -> AnalysisRequest:
    return AnalysisRequest(**REQUEST, **fields)


def _processor_seconds(request: AnalysisRequest, table: Table) -> float:
    start = time.process_time()
    analyse(request, table, "")
    return time.process_time() - start


def _peak_bytes(copies: int, table: Table) -> int:
    request = _request(missing={"covariates": "impute"}, imputation={"count": copies, "seed": 0})
    tracemalloc.start()
    try:
        analyse(request, table, "")
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
