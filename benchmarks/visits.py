"""Visits, on synthetic trials whose poor responders switch and also leave: bias, coverage and cost."""

from functools import partial

import pandas as pd

from benchmarks.coverage import Fields, print_coverage, two_trials
from benchmarks.service import own_service, result_of
from benchmarks.timing import compare, seconds
from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.run import analyse
from doseswitch.columns.table import Table
from doseswitch.simulation.design import Design
from doseswitch.simulation.synthetic import SyntheticTrials
from doseswitch.tables.reading import read_table
from tests.support.processes import upload

RUNS = 1000
ARM_SIZE = 500
_EVERY_ESTIMATOR = {"estimators": ["doubly_robust", "semiparametric", "regression"]}
_BOOTSTRAP = {"inference": {"bootstrap": {"replicates": 2000, "seed": 1}}}


def four_visits(arm_size: int, missing: str = "sequential") -> Fields:
    """A design whose poor responders switch before visits 2 and 3. They also leave, more so where they cannot switch.

    Each patient has a lasting prognosis, which no working model uses.
    """

    def mean(drug_effect: float) -> str:
        level = f"-0.3 * (BASE - 37) + 0.05 * (AGE - 45) - (SEX == 'F') + {drug_effect}"
        return f"-4 * VISIT + ({level}) * (0.6 + 0.35 * VISIT) + PROGNOSIS * (0.7 + 0.3 * VISIT)"

    design = two_trials(arm_size, {"distribution": "normal", "name": "PROGNOSIS", "sd": 5})
    design["outcome"] = {
        "placebo": mean(0),
        "low_dose": mean(-1.5),
        "switched": f"{mean(-1.5)} - 1.5 * SINCE_SWITCH",
        "sd": 6,
    }
    design["visits"] = {"count": 4, "dropout": "expit(-1.9 - 1.1 * FLEXIBLE + 0.09 * PREVIOUS + 0.35 * (VISIT - 2))"}
    design["switching"] = {"rule": "(VISIT == 2 & PREVIOUS > -5) | (VISIT == 3 & PREVIOUS > -10)"}
    design["missing"] = {"outcome": missing}
    if missing == "sequential":
        design["models"]["observed"] = "BASE + PREVIOUS"
    return design


def run() -> None:
    """Time an analysis of the visits against one of the last visit alone, and then simulate both."""
    _compare_costs()
    print_coverage({f"{way}, {ARM_SIZE} an arm": four_visits(ARM_SIZE, way) for way in ("sequential", "drop")}, RUNS)


def _compare_costs() -> None:
    # One seed gives both designs the same patients.
    pair = [SyntheticTrials(Design(**four_visits(110, way))) for way in ("sequential", "drop")]
    files = [_as_parquet(trials.draw(seed=0)) for trials in pair]
    with own_service(workers=1) as service:
        datasets = [upload(service.client, file)["id"] for file in files]
        for label, options in (("an analysis", _EVERY_ESTIMATOR), ("a bootstrap", _BOOTSTRAP)):
            in_process = []
            over_http = []
            for trials, file, dataset in zip(pair, files, datasets, strict=True):
                request = trials.request.model_dump(mode="json") | options | {"dataset": dataset}
                table, _ = read_table(file)
                in_process.append(partial(seconds, partial(analyse, AnalysisRequest(**request), table, "")))
                over_http.append(partial(seconds, partial(result_of, service, "analyses", request)))
            compare(f"{label} of 440 patients over HTTP, four visits over a plain one", *over_http)
            compare("the same in process", *in_process)


def _as_parquet(table: Table) -> bytes:
    frame = pd.DataFrame({name: column.values for name, column in table.columns.items()})
    for name, column in table.columns.items():
        if column.has_levels:
            frame[name] = frame[name].map(dict(enumerate(column.levels)))
    return frame.to_parquet()
