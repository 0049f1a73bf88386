"""Coverage of the 95% interval with sites and with times to an event, on synthetic trials of 110 an arm."""

from concurrent.futures import ProcessPoolExecutor
from typing import Any

from doseswitch.simulation.request import SimulationRequest
from doseswitch.simulation.result import SimulationResult
from doseswitch.simulation.run import simulate
from doseswitch.work.process_setup import tune_process

Fields = dict[str, Any]

# So that a coverage near 95% has a standard error of 0.7 points.
RUNS = 1000
SEED = 1


def two_trials(arm_size: int = 110, *unrecorded: Fields) -> Fields:
    """A design but for its outcome: two trials in depression, whose patients differ a little.

    `unrecorded` are further covariates, which no working model uses.
    """

    def covariates(base: float, age: float, women: float) -> list[Fields]:
        return [
            {"distribution": "normal", "name": "BASE", "mean": base, "sd": 5},
            {"distribution": "normal", "name": "AGE", "mean": age, "sd": 11},
            {"distribution": "categorical", "name": "SEX", "probabilities": {"F": women, "M": 1 - women}},
        ]

    return {
        "arm_sizes": dict.fromkeys(("flexible", "target_placebo", "low_dose", "source_placebo"), arm_size),
        "covariates": [*covariates(38, 44, 0.6), *unrecorded],
        "source_covariates": covariates(36, 47, 0.7),
        "switching": {"probability": "expit(0.4 + 0.1 * (BASE - 37))"},
        "models": dict.fromkeys(("target_outcome", "source_outcome", "selection"), "BASE + AGE + SEX"),
        "estimators": ["doubly_robust"],
    }


_ON_PLACEBO = "-16 - 0.7 * (BASE - 37) + 0.1 * (AGE - 45)"
# Switching lowers the score by 4.
CHANGE = {"placebo": _ON_PLACEBO, "low_dose": f"{_ON_PLACEBO} - 3", "switched": f"{_ON_PLACEBO} - 7", "sd": 10}

_HAZARD = "exp(-3.4 + 0.08 * (BASE - 37) - 0.3 * (SEX == 'F'))"
# In whole weeks, so that times tie. Switching halves the hazard, and the ill are censored sooner.
RELAPSE = {
    "family": "time_to_event",
    "placebo": f"{_HAZARD} * exp(0.4)",
    "low_dose": _HAZARD,
    "switched": f"{_HAZARD} / 2",
    "censoring": "exp(-4.3 + 0.07 * (BASE - 37))",
    "horizon": 26,
    "assessments": 26,
}


def run() -> None:
    """Simulate each design, and print a line for it."""
    designs = {}
    for count in (30, 10, 5):
        sites = {"count": count, "size_ratio": 7.4, "noise_share": 0.1}
        fields = {"outcome": CHANGE, "sites": sites, "inference": {"cluster": True}}
        designs[f"{count} sites a trial"] = two_trials() | fields
    for measure in ("risk", "restricted_mean"):
        design = two_trials() | {"outcome": RELAPSE | {"measure": measure}}
        designs[f"{measure}, Cox weights"] = design | {"models": design["models"] | {"observed": "BASE"}}
        designs[f"{measure}, Kaplan-Meier weights"] = design
    print_coverage(designs, RUNS)


def print_coverage(designs: dict[str, Fields], runs: int) -> None:
    """Simulate the designs side by side, and print the coverage and the bias of `doubly_robust` in each."""
    requests = [SimulationRequest(design=design, replicates=runs, seed=SEED) for design in designs.values()]
    with ProcessPoolExecutor(2, initializer=tune_process) as pool:
        for name, result in zip(designs, pool.map(simulate, requests), strict=True):
            print(f"  {name}: {_describe(result)}", flush=True)


def _describe(result: SimulationResult) -> str:
    figures = result.estimators["doubly_robust"]
    coverage = f"coverage {figures.coverage.hc3:.1%}"
    if figures.coverage.cluster is not None:
        coverage = f"coverage {figures.coverage.cluster:.1%} ({figures.coverage.hc3:.1%} by hc3)"
    bias = f"bias {figures.bias:+.3f} ± {figures.monte_carlo_error.bias:.3f} on {result.truth:.3f}"
    return f"{coverage}, {bias}, {result.replicates - figures.succeeded} of {result.replicates} runs failed"
