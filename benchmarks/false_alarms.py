"""How often the checks that run unasked warn of sound synthetic trials, of 110 an arm."""

from collections import Counter
from dataclasses import replace

from benchmarks.coverage import CHANGE, RELAPSE, Fields, two_trials
from benchmarks.visits import four_visits
from doseswitch.analysis.run import Analysis
from doseswitch.columns.table import Table
from doseswitch.simulation.design import Design
from doseswitch.simulation.synthetic import SyntheticTrials

RUNS = 1000
# Real data is rounded, and the ties that this makes could look like repeated patients.
_DECIMALS = {"BASE": 0, "AGE": 0, "AVAL": 1}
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
    """Analyse many pairs of trials with each kind of outcome, and print how often they were warned of."""
    for name, design in designs().items():
        count_alarms(name, design, RUNS)


def designs() -> dict[str, Fields]:
    """A sound design for each kind of outcome."""
    treatments = ("placebo", "low_dose", "switched")
    risk = {"family": "binomial"} | dict.fromkeys(treatments, "expit((37 - BASE) / 10)")
    rate = {"family": "poisson"} | dict.fromkeys(treatments, "exp(0.5 + (BASE - 37) / 20 + FRAILTY)")
    frailty = {"distribution": "normal", "name": "FRAILTY", "sd": 0.64}
    return {
        "gaussian": two_trials() | {"outcome": CHANGE},
        "binomial": two_trials() | {"outcome": risk},
        "overdispersed counts": two_trials(110, frailty) | {"outcome": rate},
        "four visits": four_visits(110),
        "risk of relapse": two_trials() | {"outcome": RELAPSE},
    }


def count_alarms(name: str, design: Fields, runs: int) -> None:
    """Print the share of runs with any of the unasked warnings, and the share with each."""
    trials = SyntheticTrials(Design(**design))
    request = trials.request
    alarms: Counter[str] = Counter()
    runs_with_any = 0
    for seed in range(runs):
        result = Analysis(request, _rounded(trials.draw(seed)), "").finish([])
        codes = UNASKED.intersection(warning.code for warning in result.warnings)
        alarms.update(codes)
        runs_with_any += bool(codes)
    each = ", ".join(f"{code} {number / runs:.1%}" for code, number in alarms.most_common())
    print(f"  {name}: {runs_with_any / runs:.1%} of {runs} runs ({each})", flush=True)


def _rounded(table: Table) -> Table:
    for name, decimals in _DECIMALS.items():
        table = table.with_column(replace(table[name], values=table[name].values.round(decimals)))
    return table
