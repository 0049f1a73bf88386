"""Flexible models beside straight ones: bias, coverage and width on synthetic trials, and what they cost."""

import time
from collections.abc import Iterator
from functools import partial

from benchmarks.coverage import Fields, two_trials
from benchmarks.timing import compare
from benchmarks.visits import four_visits
from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.run import analyse
from doseswitch.columns.table import Table
from doseswitch.simulation.design import Design
from doseswitch.simulation.presets import expand
from doseswitch.simulation.request import Preset, SimulationRequest
from doseswitch.simulation.result import SimulationResult
from doseswitch.simulation.run import simulate
from doseswitch.simulation.synthetic import SyntheticTrials

ARM_SIZE = 110
# So that a coverage near 95% has a standard error of 0.7 points, or of 1 point.
RUNS = 1000
RUNS_OF_OTHER_SHAPES = 500
MODELS = ("target_outcome", "source_outcome", "selection")
TERMS = "BASE + AGE + SEX"
STRAIGHT = "-19 - 0.7 * (BASE - 37) + 0.1 * (AGE - 45)"
CURVE = "(0.08 * (BASE - 37)^2 + 0.008 * (AGE - 45)^2 + 0.5 * (BASE - 37) * (SEX == 'F'))"
# Formulas have no sine, so this is Bhaskara's approximation, which is right to 0.002. Its period is 20 points of BASE.
_PHASE = "(2 * ((BASE - 42) / 20 - floor((BASE - 42) / 20)) - 1)"
SINE = f"16 * {_PHASE} * (1 - abs({_PHASE})) / (5 - 4 * abs({_PHASE}) * (1 - abs({_PHASE})))"


def curved(curve: str, arm_size: int = ARM_SIZE) -> Fields:
    """The source trial's patients are more varied, and `curve` is added to a straight outcome. The truth is -4."""
    design = two_trials(arm_size)
    for covariates, spreads in ((design["covariates"], (4, 9)), (design["source_covariates"], (6.5, 13))):
        for covariate, spread in zip(covariates, spreads, strict=False):
            covariate["sd"] = spread
    low_dose = f"{STRAIGHT} + {curve}"
    design["outcome"] = {"placebo": f"{low_dose} + 3", "low_dose": low_dose, "switched": f"{low_dose} - 4", "sd": 8}
    return design


def binary(bend: float) -> Fields:
    """A response whose log odds have the same curve. Switching raises them by 0.8."""
    log_odds = f"0.5 + (-19 - ({STRAIGHT} + {bend} * {CURVE})) / 6"
    outcome = {"family": "binomial", "low_dose": f"expit({log_odds})", "switched": f"expit({log_odds} + 0.8)"}
    return curved("0") | {"outcome": outcome}


def skewed() -> Fields:
    """The models see a lognormal covariate, and the outcome is straight in its logarithm."""
    design = curved("0.8 * (AGE - 45)")
    return design | {"models": dict.fromkeys(MODELS, "BASE + exp(AGE / 12) + SEX")}


def beyond_the_source() -> Fields:
    """The target trial is the more varied, so that m's curve must be extrapolated."""
    design = curved(CURVE)
    return design | {"covariates": design["source_covariates"], "source_covariates": design["covariates"]}


def with_visits() -> Fields:
    """Four visits with dropout, over which the curve grows to its full size. The estimator is `history_adjusted`."""
    design = four_visits(ARM_SIZE) | {"estimators": ["history_adjusted"]}
    spreads = curved("0")
    design["covariates"][:3] = spreads["covariates"]
    design["source_covariates"] = spreads["source_covariates"]
    for treatment in ("placebo", "low_dose", "switched"):
        design["outcome"][treatment] += f" + {CURVE} * VISIT / 4"
    return design


def papers_setting(setting: int) -> Fields:
    """The paper's design, with the ten raw covariates as main effects. Its outcome has two interactions besides."""
    design = expand(Preset(setting=setting, arm_size=100)).model_dump(exclude_none=True)
    terms = " + ".join(f"X{number}" for number in range(1, 11))
    return design | {"models": dict.fromkeys(MODELS, terms), "estimators": ["doubly_robust"]}


def designs() -> Iterator[tuple[str, Fields, int]]:
    """Each design's name, its fields with straight models, and its number of runs."""
    for bend in (1, 0.4, 0):
        yield f"squares and a product, times {bend}", curved(f"{bend} * {CURVE}"), RUNS
    others = {
        "a binary outcome, curved": binary(1),
        "a binary outcome, straight": binary(0),
        "a threshold": curved("10 * (BASE > 33)"),
        "a sine": curved(f"6 * {SINE}"),
        "a skewed covariate": skewed(),
        "the paper's setting 3": papers_setting(3),
        "the paper's setting 4": papers_setting(4),
        "visits, with history_adjusted": with_visits(),
        "a target trial that is the more varied": beyond_the_source(),
    }
    for name, design in others.items():
        yield name, design, RUNS_OF_OTHER_SHAPES


def run() -> None:
    """Time the flexible models, and then simulate each design with both kinds of model."""
    compare_costs()
    for name, design, runs in designs():
        compare_models(name, design, runs)


def compare_models(name: str, design: Fields, runs: int) -> None:
    """Print a line for the straight models, and one for all three made flexible."""
    straight = simulate(SimulationRequest(design=design, replicates=runs, seed=1))
    flexible = simulate(SimulationRequest(design=_made_flexible(design), replicates=runs, seed=1))
    print(f"  {name}: truth {straight.truth:.3g}, {runs} runs")
    print(f"    straight {_describe(straight)}\n    flexible {_describe(flexible)}", flush=True)


def compare_costs() -> None:
    """A whole analysis in process, with five covariates in each model."""

    def timer(arm_size: int, *, flexible: bool) -> partial[float]:
        design = curved(CURVE, arm_size)
        design["covariates"] += [{"distribution": "normal", "name": name, "mean": 27, "sd": 4} for name in ("BMI", "X")]
        design["models"] = dict.fromkeys(MODELS, f"{TERMS} + BMI + X")
        del design["estimators"]
        trials = SyntheticTrials(Design(**_made_flexible(design) if flexible else design))
        return partial(_processor_seconds, trials.request, trials.draw(seed=0))

    for size in (ARM_SIZE, 10 * ARM_SIZE, 100 * ARM_SIZE):
        compare(f"flexible over straight, {size:,} an arm", timer(size, flexible=True), timer(size, flexible=False))
    for size in (ARM_SIZE, 10 * ARM_SIZE):
        compare(
            f"flexible, {10 * size:,} an arm over {size:,}", timer(10 * size, flexible=True), timer(size, flexible=True)
        )


def _made_flexible(design: Fields) -> Fields:
    models = design["models"]
    return design | {"models": models | {model: {"flexible": models[model]} for model in MODELS}}


def _processor_seconds(request: AnalysisRequest, table: Table) -> float:
    start = time.process_time()
    analyse(request, table, "")
    return time.process_time() - start


def _describe(result: SimulationResult) -> str:
    found = next(iter(result.estimators.values()))
    return (
        f"bias {found.bias:+.3f} ± {found.monte_carlo_error.bias:.3f}, standard deviation {found.variance**0.5:.3f}, "
        f"coverage {found.coverage.hc3:.1%}, width {found.mean_interval_width:.3f}, {sum(found.failed.values())} failed"
    )
