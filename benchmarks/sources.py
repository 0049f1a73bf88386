"""Two source trials that differ in their patients and their allocation: pooled, merged, and in disagreement."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.run import analyse
from doseswitch.tables.reading import read_table

TRUTH = -4.0
RUNS = 1000
RUNS_FOR_A_BIAS = 300
# Each trial's mean age and mean baseline score, and the sizes of its arms.
TRIALS = {
    "Target": (46, 38, {"Flexible": 110, "Placebo": 110}),
    "Older": (54, 36, {"Low": 110, "Placebo": 110}),
    "Younger": (40, 36, {"Low": 55, "High": 110, "Placebo": 110}),
}
POOLED = {"column": "TRIAL", "target": "Target", "source": ["Older", "Younger"]}
MERGED = {"column": "KIND", "target": "Target", "source": "Source"}


def programme(seed: int, gap: float) -> pd.DataFrame:
    """One synthetic programme. The younger trial's patients do worse by `gap`, for no reason that is recorded."""
    generator = np.random.default_rng(seed)
    trials = []
    for name, (mean_age, mean_baseline, sizes) in TRIALS.items():
        arms = np.repeat(list(sizes), list(sizes.values()))
        age = generator.normal(mean_age, 11, len(arms))
        baseline = generator.normal(mean_baseline, 5, len(arms))
        switched = (arms == "Flexible") & (generator.random(len(arms)) < expit(0.4 + 0.1 * (baseline - 37)))
        prognosis = 0.3 * (age - 45) - 0.7 * (baseline - 37) + (gap if name == "Younger" else 0)
        treatment = np.where(arms == "Placebo", -16, -19) + TRUTH * switched
        columns = {
            "TRIAL": name,
            "KIND": "Target" if name == "Target" else "Source",
            "ARM": arms,
            "AGE": age,
            "BASE": baseline,
            "SWITCHED": switched.astype(int),
            "CHG": generator.normal(prognosis + treatment, 8),
        }
        trials.append(pd.DataFrame(columns))
    return pd.concat(trials)


def run() -> None:
    """The bias and coverage of `doubly_robust`, and how often the sources are said to disagree."""
    _simulate("pooled, both models right", POOLED, "BASE + AGE", RUNS)
    _simulate("pooled, m with an intercept alone", POOLED, "1", RUNS_FOR_A_BIAS)
    _simulate("merged, m with an intercept alone", MERGED, "1", RUNS_FOR_A_BIAS)
    _simulate("pooled, one source worse by 5", POOLED, "BASE + AGE", RUNS_FOR_A_BIAS, gap=5)


def _simulate(name: str, trial: dict[str, Any], source_outcome: str, runs: int, gap: float = 0) -> None:
    request = AnalysisRequest.model_validate(
        {
            "dataset": "synthetic",
            "outcome": {"column": "CHG"},
            "trial": trial,
            "arm": {"column": "ARM", "target": "Flexible", "source": "Low"},
            "switched": {"column": "SWITCHED", "yes": 1},
            "estimators": ["doubly_robust"],
            "models": {"target_outcome": "BASE + AGE", "source_outcome": source_outcome, "selection": "BASE + AGE"},
        }
    )
    errors = []
    covered = 0
    warned = 0
    for seed in range(runs):
        table, _notes = read_table(programme(seed, gap).to_csv(index=False).encode())
        result = analyse(request, table, "")
        found = result.estimates["doubly_robust"]
        errors.append(found.estimate - TRUTH)
        covered += found.ci.lower <= TRUTH <= found.ci.upper
        warned += any(warning.code == "sources_disagree" for warning in result.warnings)
    print(
        f"  {name}, {runs} runs: bias {np.mean(errors):+.2f} ± {np.std(errors) / runs**0.5:.2f}, "
        f"coverage {covered / runs:.1%}, sources_disagree in {warned / runs:.1%}",
        flush=True,
    )
