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
RUNS = 5000
SEED = 1
SETTINGS = range(1, 6)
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
"""The models, the arm size, the proxy's correlation and the setting, as the paper's tables spell them."""
Row = dict[str, str]
"""One estimator's row of the paper's tables."""


@dataclass(frozen=True)
class Comparison:
    """Our figures for one of the paper's rows."""

    bias: float
    variance: float
    failed: int
    bias_gap: float
    """How far our bias is from the paper's, as a share of what is allowed."""
    variance_ratio: float
    agrees: bool


def scenarios() -> dict[Scenario, list[Row]]:
    """The paper's rows, gathered by the simulation that gives them."""
    found: dict[Scenario, list[Row]] = {}
    for row in csv.DictReader((ROOT / "tests/cases/paper_tables.csv").read_text().splitlines()):
        scenario = tuple(row[key] for key in ("models", "arm_size", "correlation", "setting"))
        found.setdefault(scenario, []).append(row)
    return found


def simulate_scenario(scenario: Scenario) -> SimulationResult:
    """Run the scenario's preset."""
    models, size, correlation, setting = scenario
    preset = {"models": models, "arm_size": int(size), "setting": int(setting)}
    preset["correlation"] = float(correlation) if correlation else None
    return simulate(SimulationRequest(preset=preset, replicates=RUNS, seed=SEED))


def compare(row: Row, result: SimulationResult) -> Comparison:
    """Hold a result against one of the paper's rows, by the rule that the page states."""
    figures = result.estimators[row["estimator"]]
    paper_variance = float(row["variance"])
    allowed = 0.005 + 4 * math.sqrt(2 * paper_variance / RUNS)
    gap = abs(figures.bias - float(row["bias"])) / allowed
    ratio = figures.variance / paper_variance
    agrees = gap <= 1 and (abs(ratio - 1) <= 0.15 or _has_heavy_tails(row))
    return Comparison(figures.bias, figures.variance, RUNS - figures.succeeded, gap, ratio, agrees)


def coverage_agrees(result: SimulationResult, variance: str, setting: int) -> bool:
    """Whether coverage is within three standard errors of the separate implementation's, both being simulated."""
    wanted = COVERAGE[variance][setting - 1]
    return abs(_coverage(result, variance) - wanted) <= 3 * math.sqrt(2 * wanted * (1 - wanted) / RUNS)


def _has_heavy_tails(row: Row) -> bool:
    return row["setting"] == "5"


def _coverage(result: SimulationResult, variance: str) -> float:
    return getattr(result.estimators["doubly_robust"].coverage, variance)


def _page(results: dict[Scenario, SimulationResult]) -> tuple[str, bool]:
    """The page, and whether every figure on it agrees."""
    compared = [(row, compare(row, results[scenario])) for scenario, rows in scenarios().items() for row in rows]
    correct = {setting: results["correct", "100", "", str(setting)] for setting in SETTINGS}
    covered = [coverage_agrees(correct[setting], variance, setting) for variance in COVERAGE for setting in SETTINGS]
    agreeing = [comparison.agrees for _, comparison in compared]
    head = _HEAD.format(
        result=correct[1],
        agreeing=sum(agreeing),
        largest_gap=max(comparison.bias_gap for _, comparison in compared),
        settled=_span([comparison.variance_ratio for row, comparison in compared if not _has_heavy_tails(row)]),
        heavy=_span([comparison.variance_ratio for row, comparison in compared if _has_heavy_tails(row)]),
        covered=sum(covered),
    )
    lines = [*head.splitlines(), *_coverage_lines(correct), "", "## Bias and variance", "", *_bias_lines(compared)]
    return "\n".join(lines) + "\n", all(covered) and all(agreeing)


def _span(values: list[float]) -> str:
    return f"{min(values):.2f} to {max(values):.2f}"


def _coverage_lines(correct: dict[int, SimulationResult]) -> list[str]:
    lines = []
    for variance, wanted in COVERAGE.items():
        cells = [
            f"{100 * _coverage(result, variance):.1f} ({100 * wanted[setting - 1]:.1f})"
            for setting, result in correct.items()
        ]
        lines.append(_line(f"`{variance}`", *cells))
    sizes = [f"{result.weights.effective_sample_size.median:.0f}" for result in correct.values()]
    return [*lines, _line("Median effective sample size", *sizes)]


def _bias_lines(compared: list[tuple[Row, Comparison]]) -> list[str]:
    heads = ["Models", "Arm size", "Setting", "Estimator", "Bias (paper)", "Variance (paper)", "Failed runs", "Agrees"]
    lines = [_line(*heads), "|---" * len(heads) + "|"]
    for row, comparison in compared:
        models = f"{row['models']} {row['correlation']}".strip()
        about = [row[key] for key in ("arm_size", "setting", "estimator")]
        bias = f"{comparison.bias:.3f} ({float(row['bias']):.3f})"
        variance = f"{comparison.variance:.3f} ({float(row['variance']):.3f})"
        lines.append(
            _line(models, *about, bias, variance, str(comparison.failed), "yes" if comparison.agrees else "NO")
        )
    return lines


def _line(*cells: str) -> str:
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    with ProcessPoolExecutor(initializer=tune_process) as pool:
        page, all_agree = _page(dict(zip(scenarios(), pool.map(simulate_scenario, scenarios()), strict=True)))
    (ROOT / "docs/paper-tables.md").write_text(page)
    sys.exit(0 if all_agree else "Some figures disagree: see docs/paper-tables.md.")
