"""How often the checks that run unasked warn of sound synthetic trials, of 110 an arm."""

from collections import Counter
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks import designs
from benchmarks.coverage import ARM_SIZE, HORIZON, MODELS, PLAIN, Draw, as_table
from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.run import Analysis

RUNS = 1000
UNASKED = {
    "censoring_flag",
    "curved_outcome",
    "mixed_measures",
    "model_moves_mean",
    "outcome_as_covariate",
    "placebo_gap",
    "repeated_patients",
    "switch_flag",
    "unflagged_rows",
    "visit_order",
}


def run() -> None:
    once = partial(_outcomes_measured_once, size=ARM_SIZE)
    relapse = {"column": "AVAL", "family": "time_to_event", "censored": {"column": "CNSR", "yes": 1}}
    at_visits = {
        "outcome": {"column": "CHG"},
        "patient_id": "USUBJID",
        "visits": {"column": "AVISIT", "order": designs.VISITS},
        "missing": {"outcome": "sequential"},
        "models": MODELS | {"observed": "previous(CHG)"},
    }
    _count("gaussian", once, {"outcome": {"column": "CHG"}})
    _count("binomial", once, {"outcome": {"column": "RESPONDER", "family": "binomial"}})
    _count("overdispersed counts", once, {"outcome": {"column": "EVENTS", "family": "poisson"}})
    _count("four visits", partial(designs.visits, size=ARM_SIZE), at_visits)
    _count("risk of relapse", partial(designs.relapse, size=ARM_SIZE), {"outcome": relapse | {"horizon": HORIZON}})


def _outcomes_measured_once(rng: np.random.Generator, size: int) -> pd.DataFrame:
    frame = designs.sites(rng, size, count=1, share=0)
    severity = (frame.BASE - 37) / 10
    return frame.assign(
        RESPONDER=rng.binomial(1, expit(-severity)),
        EVENTS=rng.poisson(np.exp(severity / 2) * rng.gamma(2, 1, len(frame))),
    )


def _count(name: str, draw: Draw, fields: dict[str, Any]) -> None:
    request = AnalysisRequest(**PLAIN | fields)
    alarms: Counter[str] = Counter()
    runs_with_any = 0
    for seed in range(RUNS):
        table = as_table(draw(np.random.default_rng(seed)))
        codes = UNASKED.intersection(warning.code for warning in Analysis(request, table, "").finish([]).warnings)
        alarms.update(codes)
        runs_with_any += bool(codes)
    each = ", ".join(f"{code} {number / RUNS:.1%}" for code, number in alarms.most_common())
    print(f"  {name}: {runs_with_any / RUNS:.1%} of {RUNS} runs ({each})", flush=True)
