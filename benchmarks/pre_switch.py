"""`early_adjusted` and `history_adjusted` beside `doubly_robust`, where their assumptions hold and where they fail."""

import time
from functools import partial

from benchmarks.coverage import Fields
from benchmarks.timing import compare
from benchmarks.visits import four_visits
from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.run import analyse
from doseswitch.columns.table import Table
from doseswitch.simulation.design import Design
from doseswitch.simulation.request import SimulationRequest
from doseswitch.simulation.run import simulate
from doseswitch.simulation.synthetic import SyntheticTrials

ARM_SIZE = 110
RUNS = 1000
# A bias is plain from fewer runs than a coverage needs.
RUNS_WHERE_THEY_FAIL = 300
ESTIMATORS = ["doubly_robust", "early_adjusted", "history_adjusted"]


def noisy_ratings(hidden: float = 0.0, judgement: float = 0.0, **visits: object) -> Fields:
    """Four visits whose ratings have an error of their own, so that the first and the last correlate about 0.6.

    The source trial's unrecorded prognosis is worse by `hidden`, and investigators weigh that prognosis by `judgement`
    when they decide who switches.
    """
    design = four_visits(ARM_SIZE)
    design["estimators"] = ESTIMATORS
    design["visits"] |= {"rating_sd": 5, **visits}
    design["source_covariates"].append({"distribution": "normal", "name": "PROGNOSIS", "mean": hidden, "sd": 5})
    design["switching"] = {"rule": f"VISIT < 4 & PREVIOUS + ({judgement}) * PROGNOSIS > -5 * (VISIT - 1)"}
    return design


def run() -> None:
    """Time the two against the paper's estimator, and then simulate all three."""
    compare_costs()
    _simulate("switching by a rule", noisy_ratings(), RUNS)
    _simulate("a binary outcome, with the score as history", noisy_ratings(responder="SCORE <= -0.5 * BASE"), RUNS)
    _simulate("the trials differ in an unrecorded prognosis", noisy_ratings(hidden=1.5), RUNS_WHERE_THEY_FAIL)
    _simulate("those with a bad prognosis switch more", noisy_ratings(judgement=1), RUNS_WHERE_THEY_FAIL)
    _simulate("those with a good prognosis switch more", noisy_ratings(judgement=-1), RUNS_WHERE_THEY_FAIL)
    _simulate("a tenth of the visits are missed", noisy_ratings(missed=0.1), RUNS_WHERE_THEY_FAIL)


def compare_costs() -> None:
    """A whole analysis in process, with each estimator alone."""
    trials = SyntheticTrials(Design(**noisy_ratings()))
    table = trials.draw(seed=0)

    def timer(estimator: str) -> partial[float]:
        return partial(_processor_seconds, trials.request.model_copy(update={"estimators": [estimator]}), table)

    for estimator in ESTIMATORS[1:]:
        compare(f"{estimator} over doubly_robust", timer(estimator), timer("doubly_robust"), rounds=21)


def _processor_seconds(request: AnalysisRequest, table: Table) -> float:
    start = time.process_time()
    analyse(request, table, "")
    return time.process_time() - start


def _simulate(name: str, design: Fields, runs: int) -> None:
    result = simulate(SimulationRequest(design=design, replicates=runs, seed=1))
    print(f"  {name}: truth {result.truth:.3g}, {runs} runs")
    for estimator, found in result.estimators.items():
        print(
            f"    {estimator:<17} bias {found.bias:+.3f} ± {found.monte_carlo_error.bias:.3f}, "
            f"standard deviation {found.variance**0.5:.3f}, coverage {found.coverage.hc3:.1%}, "
            f"power {found.power:.0%}, {sum(found.failed.values())} failed",
            flush=True,
        )
