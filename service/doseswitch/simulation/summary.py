"""From the runs' estimates to operating characteristics."""

from typing import get_args

import numpy as np

from doseswitch.analysis.describe.diagnostics import QUANTILES, quantiles
from doseswitch.analysis.fit.figures import SUCCEEDED, Figure, count_failures
from doseswitch.analysis.result.diagnostics import Quantiles
from doseswitch.arrays import Bools, Floats
from doseswitch.simulation.design import SimulatedInference
from doseswitch.simulation.result import Characteristics, Coverage, Figures, SimulatedWeights
from doseswitch.stats.diagnostics import effective_sample_size
from doseswitch.stats.inference.influence import Variance
from doseswitch.stats.inference.intervals import wald_interval

VARIANCES: tuple[Variance, ...] = get_args(Variance)
ESTIMATE_COLUMNS = 2 + len(VARIANCES)
_TOO_FEW = "Fewer than two runs succeeded."


def estimate_columns(found: Figure, counts: Floats) -> Floats:
    """For each run: why it failed, its estimate, and its standard errors."""
    estimate, blank = found.estimate, np.full(len(counts), np.nan)
    errors = [np.sqrt(estimate.variance(name, counts)) if name in estimate.influence else blank for name in VARIANCES]
    return np.column_stack([found.reasons, estimate.value, *errors])


def weight_columns(weights: Floats, present: Bools) -> Floats:
    """For each run: the effective sample size, and the quantiles of the weights that are present."""
    if not weights.size:
        return np.full((len(weights), 1 + len(QUANTILES)), np.nan)
    ordered = np.sort(np.where(present, weights, np.inf), axis=1)
    places = np.maximum(present.sum(axis=1, keepdims=True) - 1, 0) * np.array(list(QUANTILES.values()))
    below, above = (np.take_along_axis(ordered, edge(places).astype(np.intp), axis=1) for edge in (np.floor, np.ceil))
    with np.errstate(all="ignore"):
        return np.column_stack([effective_sample_size(weights * present), below + (above - below) * (places % 1)])


def summarise_weights(columns: Floats) -> SimulatedWeights | None:
    if not len(columns := columns[np.isfinite(columns).all(axis=1)]):
        return None
    medians = dict(zip(QUANTILES, np.median(columns[:, 1:], axis=0), strict=True))
    return SimulatedWeights(quantiles=Quantiles(**medians), effective_sample_size=quantiles(columns[:, 0]))


def characterise(columns: Floats, truth: float, inference: SimulatedInference) -> Characteristics:
    _, estimates, *errors = columns[columns[:, 0] == SUCCEEDED].T
    intervals = {
        name: wald_interval(estimates, error, inference.level) for name, error in zip(VARIANCES, errors, strict=True)
    }
    lower, upper = intervals[inference.variance]
    rejections = np.zeros(len(columns))
    rejections[: len(estimates)] = (lower > 0) | (upper < 0)
    deviations = estimates - estimates.mean() if len(estimates) else estimates

    # Each figure is a mean over runs, and so has the usual standard error.
    figures = {
        "bias": _mean(estimates - truth),
        "variance": _mean(deviations**2 * len(estimates) / max(1, len(estimates) - 1)),
        "mse": _mean((estimates - truth) ** 2),
        "mean_interval_width": _mean(upper - lower),
        "power": _mean(rejections),
    }
    coverage = {
        name: _mean(np.where(np.isnan(low), np.nan, (low <= truth) & (truth <= high)))
        for name, (low, high) in intervals.items()
    }
    no_paper = {"paper": "The paper gives it only for plain doubly_robust."} if len(estimates) > 1 else {}

    def fields(which: int) -> dict[str, object]:
        covered = Coverage.explained(_TOO_FEW, no_paper, **{name: pair[which] for name, pair in coverage.items()})
        return {"coverage": covered, **{name: pair[which] for name, pair in figures.items()}}

    return Characteristics.explained(
        _TOO_FEW,
        **fields(0),
        succeeded=len(estimates),
        failed=count_failures(columns[:, 0]),
        monte_carlo_error=Figures.explained(_TOO_FEW, **fields(1)),
    )


def _mean(values: Floats) -> tuple[float, float]:
    if len(values) < 2:
        return np.nan, np.nan
    with np.errstate(all="ignore"):
        return float(values.mean()), float(values.std(ddof=1) / np.sqrt(len(values)))
