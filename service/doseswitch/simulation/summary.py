"""From the runs' estimates to operating characteristics.

The figures and their Monte Carlo errors are those of Morris, White and Crowther (2019), "Using simulation studies to
evaluate statistical methods", Statistics in Medicine 38, 2074–2102. Each is taken here as a mean over the runs.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from doseswitch.analysis.describe.diagnostics import QUANTILES, quantiles
from doseswitch.analysis.fit.figures import count_failures
from doseswitch.analysis.result.diagnostics import Quantiles
from doseswitch.arrays import Floats
from doseswitch.simulation.records import FigureRuns
from doseswitch.simulation.result import Characteristics, Coverage, Figures, SimulatedWeights

_TOO_FEW = "Fewer than two runs succeeded."
_OVERFLOWS = "It is too large to compute, since a run's model extrapolated without bound."
_NO_PAPER_VARIANCE = "The paper gives it only for plain doubly_robust."


def summarise_weights(columns: Floats) -> SimulatedWeights | None:
    """From what `RunRecord.weights` gives. None if no run has weights."""
    if len(columns) == 0:
        return None
    medians = dict(zip(QUANTILES, np.median(columns[:, 1:], axis=0), strict=True))
    return SimulatedWeights(quantiles=Quantiles(**medians), effective_sample_size=quantiles(columns[:, 0]))


@np.errstate(all="ignore")  # a figure that overflows is reported as absent
def characterise(runs: FigureRuns, truth: float, method: str) -> Characteristics:
    """How one figure did against the truth. `method` is the variance behind its power and its interval's width."""
    estimates = runs.estimates
    succeeded = len(estimates)
    errors = estimates - truth
    deviations = estimates - estimates.mean() if succeeded else estimates
    half_width = runs.half_widths[method]
    # A run that failed counts as one that does not reject.
    rejections = np.zeros(len(runs.reasons))
    rejections[:succeeded] = np.abs(estimates) > half_width

    by_run = {
        "bias": errors,
        "variance": deviations**2 * succeeded / max(1, succeeded - 1),
        "mse": errors**2,
        "mean_interval_width": 2 * half_width,
        "power": rejections,
    }
    covered = {
        variance: np.where(np.isnan(reach), np.nan, np.abs(errors) <= reach)
        for variance, reach in runs.half_widths.items()
    }
    default_reason = _OVERFLOWS if succeeded > 1 else _TOO_FEW
    reasons = {"paper": _NO_PAPER_VARIANCE} if succeeded > 1 else {}

    def fields(statistic: Callable[[Floats], float]) -> dict[str, Any]:
        coverage = {variance: statistic(values) for variance, values in covered.items()}
        figures = {name: statistic(values) for name, values in by_run.items()}
        return {"coverage": Coverage.explained(default_reason, reasons, **coverage), **figures}

    return Characteristics.explained(
        default_reason,
        **fields(_mean),
        succeeded=succeeded,
        failed=count_failures(runs.reasons),
        monte_carlo_error=Figures.explained(default_reason, **fields(_standard_error)),
    )


def _mean(values: Floats) -> float:
    return float(values.mean()) if len(values) > 1 else np.nan


def _standard_error(values: Floats) -> float:
    return float(values.std(ddof=1) / np.sqrt(len(values))) if len(values) > 1 else np.nan
