"""Simulate all 105 rows of the paper's tables, and write docs/paper-tables.md: python -m benchmarks.paper_tables"""

import csv
import math
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from doseswitch.simulation.request import SimulationRequest
from doseswitch.simulation.result import SimulationResult
from doseswitch.simulation.run import simulate
from doseswitch.work.process_setup import tune_process

ROOT = Path(__file__).parents[1]
RUNS, SEED = 5000, 1
# Of doubly_robust with both models right, in settings 1 to 5: from 5,000 runs of a separate implementation.
COVERAGE = {
    "paper": (0.941, 0.942, 0.931, 0.824, 0.670),
    "sandwich": (0.943, 0.944, 0.933, 0.830, 0.681),
    "hc3": (0.959, 0.961, 0.963, 0.966, 0.971),
}

_HEAD = """\
# The paper's simulation tables

`make paper` writes this page, from 5,000 runs of each preset with seed 1. The true effect, integrated from the design,
is {result.truth:.4f} with a standard error of {result.truth_error:.4f}.

{agreeing} of the 105 rows agree with the paper. A row agrees if its bias is within 0.005 + 4·√(2·variance / 5000) of
the paper's and, in settings 1 to 4, its variance is within 15%. The largest gap in bias is {largest_gap:.0%} of that
allowance. The variances are {settled} times the paper's in settings 1 to 4. In setting 5, whose tails are too heavy
for 5,000 runs to pin down, they are {heavy} times.

The paper heads its variances "SE": bias² plus that column is its MSE. Its "Weights" are about three times
π / (1 − π), and are not compared.

## Coverage

Of the 95% interval of `doubly_robust` with both models right, in percent. In brackets is the figure of a separate
implementation; {covered} of the 15 are within three standard errors of it.

| Setting | 1 | 2 | 3 | 4 | 5 |
|---|---|---|---|---|---|
"""

Scenario = tuple[str, ...]
Row = dict[str, str]


@dataclass(frozen=True)
class Comparison:
    bias: float
    variance: float
    failed: int
    bias_gap: float
    """As a share of what is allowed."""
    variance_ratio: float
    agrees: bool


def scenarios() -> dict[Scenario, list[Row]]:
    found: dict[Scenario, list[Row]] = {}
    for row in csv.DictReader((ROOT / "tests/cases/paper_tables.csv").read_text().splitlines()):
        found.setdefault(tuple(row[key] for key in ("models", "arm_size", "correlation", "setting")), []).append(row)
    return found


def simulate_scenario(scenario: Scenario) -> SimulationResult:
    models, size, correlation, setting = scenario
    preset = {"models": models, "arm_size": int(size), "setting": int(setting)}
    preset["correlation"] = float(correlation) if correlation else None
    return simulate(SimulationRequest(preset=preset, replicates=RUNS, seed=SEED))


def compare(row: Row, result: SimulationResult) -> Comparison:
    own, variance = result.estimators[row["estimator"]], float(row["variance"])
    gap = abs(own.bias - float(row["bias"])) / (0.005 + 4 * math.sqrt(2 * variance / RUNS))
    ratio = own.variance / variance
    agrees = gap <= 1 and (abs(ratio - 1) <= 0.15 or row["setting"] == "5")
    return Comparison(own.bias, own.variance, RUNS - own.succeeded, gap, ratio, agrees)


def coverage_agrees(result: SimulationResult, variance: str, setting: int) -> bool:
    """Within three standard errors of the difference between two simulations."""
    wanted = COVERAGE[variance][setting - 1]
    found = getattr(result.estimators["doubly_robust"].coverage, variance)
    return abs(found - wanted) <= 3 * math.sqrt(2 * wanted * (1 - wanted) / RUNS)


def _page(results: dict[Scenario, SimulationResult]) -> tuple[str, bool]:
    rows = [(row, compare(row, results[key])) for key, group in scenarios().items() for row in group]
    correct = [results["correct", "100", "", str(setting)] for setting in range(1, 6)]
    covered = [coverage_agrees(result, name, at + 1) for name in COVERAGE for at, result in enumerate(correct)]
    ratios = {last: [c.variance_ratio for row, c in rows if (row["setting"] == "5") == last] for last in (False, True)}
    spans = {last: f"{min(values):.2f} to {max(values):.2f}" for last, values in ratios.items()}
    lines = _HEAD.format(
        result=correct[0],
        agreeing=sum(own.agrees for _, own in rows),
        largest_gap=max(own.bias_gap for _, own in rows),
        settled=spans[False],
        heavy=spans[True],
        covered=sum(covered),
    ).splitlines()
    for name, wanted in COVERAGE.items():
        found = (getattr(result.estimators["doubly_robust"].coverage, name) for result in correct)
        lines.append(
            _line(f"`{name}`", *(f"{100 * a:.1f} ({100 * b:.1f})" for a, b in zip(found, wanted, strict=True)))
        )
    lines.append(
        _line("Median effective sample size", *(f"{r.weights.effective_sample_size.median:.0f}" for r in correct))
    )
    heads = ["Models", "Arm size", "Setting", "Estimator", "Bias (paper)", "Variance (paper)", "Failed runs", "Agrees"]
    lines += ["", "## Bias and variance", "", _line(*heads), "|---" * len(heads) + "|"]
    for row, own in rows:
        figures = (
            f"{value:.3f} ({float(row[key]):.3f})" for key, value in (("bias", own.bias), ("variance", own.variance))
        )
        models = f"{row['models']} {row['correlation']}".strip()
        about = (row[key] for key in ("arm_size", "setting", "estimator"))
        lines.append(_line(models, *about, *figures, str(own.failed), "yes" if own.agrees else "NO"))
    return "\n".join(lines) + "\n", all(covered) and all(own.agrees for _, own in rows)


def _line(*cells: str) -> str:
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    with ProcessPoolExecutor(initializer=tune_process) as pool:
        page, all_agree = _page(dict(zip(scenarios(), pool.map(simulate_scenario, scenarios()), strict=True)))
    (ROOT / "docs/paper-tables.md").write_text(page)
    sys.exit(0 if all_agree else "Some figures disagree: see docs/paper-tables.md.")
