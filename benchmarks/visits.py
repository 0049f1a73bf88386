"""Visits, on synthetic trials whose poor responders switch and also leave: bias, coverage and cost."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import designs
from benchmarks.service import own_service, result_of
from benchmarks.timing import compare, seconds
from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.run import Analysis, analyse
from doseswitch.columns.table import Table
from doseswitch.tables.reading import read_table
from tests.support.processes import upload

RUNS, ARM_SIZE = 1000, 500
TERMS = "BASE + AGE + SEX"
PLAIN: dict[str, Any] = designs.ROLES | {
    "dataset": "synthetic",
    "patient_id": "USUBJID",
    "outcome": {"column": "CHG"},
    "missing": {"outcome": "drop"},
    "models": dict.fromkeys(("target_outcome", "source_outcome", "selection"), TERMS),
}
SEQUENTIAL = PLAIN | {
    "visits": {"column": "AVISIT", "order": designs.VISITS},
    "missing": {"outcome": "sequential"},
    "models": PLAIN["models"] | {"observed": "BASE + previous(CHG)"},
}
ALONE = {"estimators": ["doubly_robust"]}


def run() -> None:
    frames = _frames(0, 110)
    bootstrap = ALONE | {"inference": {"bootstrap": {"replicates": 2000, "seed": 1}}}
    with own_service(workers=1) as service:
        ids = [upload(service.client, frame.to_parquet())["id"] for frame in frames]
        for label, options in (("an analysis", {}), ("a bootstrap", bootstrap)):
            here, there = [], []
            for own, table, dataset in zip((SEQUENTIAL, PLAIN), map(_table, frames), ids, strict=True):
                here.append(partial(seconds, partial(analyse, AnalysisRequest(**own | options), table, "")))
                request = own | options | {"dataset": dataset}
                there.append(partial(seconds, partial(result_of, service, "analyses", request)))
            compare(f"{label} of 440 patients over HTTP, four visits over a plain one", *there)
            compare("the same in process", *here)

    truth = designs.visits_truth()
    with ProcessPoolExecutor(2) as pool:
        runs = np.array(list(pool.map(_estimates, range(RUNS), chunksize=25)))
    for name, (estimate, lower, upper) in zip(("sequential", "drop"), runs.transpose(1, 2, 0), strict=True):
        bias, error = estimate.mean() - truth, estimate.std(ddof=1) / RUNS**0.5
        coverage = ((lower <= truth) & (truth <= upper)).mean()
        print(f"  {name}, {ARM_SIZE} an arm: bias {bias:+.3f} ± {error:.3f} on {truth:.3f}, coverage {coverage:.1%}")


def _frames(seed: int, size: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """All the visits; and a row for each patient, with the last visit's outcome if there is one."""
    frame = designs.visits(np.random.default_rng(seed), size)
    last = frame.drop_duplicates("USUBJID", keep="last")
    last = last.assign(CHG=last.CHG.where(designs.VISITS[-1] == last.AVISIT))
    return frame, last


def _table(frame: pd.DataFrame) -> Table:
    return read_table(frame.to_parquet())[0]


def _estimates(seed: int) -> list[tuple[float, float, float]]:
    pairs = zip((SEQUENTIAL, PLAIN), map(_table, _frames(seed, ARM_SIZE)), strict=True)
    found = (Analysis(AnalysisRequest(**own | ALONE), data, "").fits.estimates["doubly_robust"] for own, data in pairs)
    return [(own.estimate, own.ci.lower, own.ci.upper) for own in found]
