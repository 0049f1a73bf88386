"""Fill the gaps in some covariates by chained equations (van Buuren, 2018, "Flexible imputation of missing data").

Each covariate in turn is regressed on all else, with parameters drawn from their posterior. A gap then takes the value
of a patient whose prediction is near its own, which is predictive mean matching. So every filled value was seen.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs, dtrtrs

from doseswitch.arrays import Bools, Floats, Indices
from doseswitch.work.checkpoints import pause

GAP = -1
CYCLES = 10
DONORS = 5
# The prior of each slope is worth this many patients. It keeps a regression proper with few patients or like columns.
_PRIOR_PATIENTS = 1.0


@dataclass(frozen=True)
class CodedCovariate:
    """One covariate of n patients, which takes k distinct values."""

    codes: Indices
    """(n,). The place of each patient's value among the k, or GAP."""
    numbers: Floats | None
    """(k,). The values themselves. None for a factor."""

    @cached_property
    def gaps(self) -> Bools:
        """(n,). The patients with no value."""
        return np.asarray(self.codes == GAP)

    @cached_property
    def coding(self) -> Floats:
        """(k, columns). Each value as a predictor: a standardised number, or a factor's indicators."""
        seen = self.codes[~self.gaps]
        if self.numbers is None:
            return np.eye(seen.max() + 1)
        spread = self.numbers[seen].std() or 1.0
        return np.asarray((self.numbers[:, None] - self.numbers[seen].mean()) / spread)


def draw_copy(covariates: Sequence[CodedCovariate], predictors: Floats, rng: np.random.Generator) -> list[Indices]:
    """Each covariate's codes, (n,), with every gap filled.

    `predictors`, (n, p), have no gaps and no intercept, and are indicators or standardised numbers.
    """
    filled = [_filled_at_random(covariate, rng) for covariate in covariates]
    blocks = [covariate.coding[codes] for covariate, codes in zip(covariates, filled, strict=True)]
    incomplete = [place for place, covariate in enumerate(covariates) if covariate.gaps.any()]
    intercept = np.ones((len(predictors), 1))
    # A single incomplete covariate depends on nothing that was filled, so its first draw is from the posterior.
    for _ in range(CYCLES if len(incomplete) > 1 else 1):
        pause()
        for place in incomplete:
            covariate = covariates[place]
            design = np.hstack([intercept, predictors, *blocks[:place], *blocks[place + 1 :]])
            draw = _draw_levels if covariate.numbers is None else _draw_numbers
            filled[place][covariate.gaps] = draw(covariate, design, rng)
            blocks[place] = covariate.coding[filled[place]]
    return filled


def _filled_at_random(covariate: CodedCovariate, rng: np.random.Generator) -> Indices:
    codes = covariate.codes.copy()
    gaps = covariate.gaps
    if gaps.any():
        seen = codes[~gaps]
        codes[gaps] = seen[rng.integers(len(seen), size=gaps.sum())]
    return codes


def _draw_numbers(covariate: CodedCovariate, design: Floats, rng: np.random.Generator) -> Indices:
    """A code for each gap of a numeric covariate."""
    seen = covariate.codes[~covariate.gaps]
    donors = _match(design[~covariate.gaps], covariate.coding[seen, 0], design[covariate.gaps], rng)
    return seen[donors]


def _draw_levels(covariate: CodedCovariate, design: Floats, rng: np.random.Generator) -> Indices:
    """A code for each gap of a factor, by a chain of choices: the commonest level or another, and so on."""
    candidates = np.flatnonzero(~covariate.gaps)
    recipients = design[covariate.gaps]
    sizes = np.bincount(covariate.codes[candidates])
    *earlier_levels, last_level = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    drawn = np.full(len(recipients), last_level)
    undecided = np.arange(len(recipients))
    for level in earlier_levels:
        if not len(undecided):
            break
        has_level = covariate.codes[candidates] == level
        donors = _match(design[candidates], has_level.astype(float), recipients[undecided], rng)
        takes_level = has_level[donors]
        drawn[undecided[takes_level]] = level
        undecided = undecided[~takes_level]
        candidates = candidates[~has_level]
    return drawn


def _match(design: Floats, response: Floats, recipients: Floats, rng: np.random.Generator) -> Indices:
    """For each row of `recipients`, (m, p), a donor among the rows of `design`, (n, p), which have the `response`."""
    fitted, drawn = _posterior(design, response, rng)
    # Rounded, so that patients who are alike tie exactly.
    predictions = (design @ fitted).round(10)
    order = np.argsort(predictions, kind="stable")
    ranked = predictions[order]

    # The nearest donors are a run of neighbours in rank. It takes in all who tie with either of its ends.
    run = min(DONORS, len(ranked))
    first = np.searchsorted((ranked[:-run] + ranked[run:]) / 2, recipients @ drawn)
    start = np.searchsorted(ranked, ranked[first], "left")
    stop = np.searchsorted(ranked, ranked[first + run - 1], "right")

    # The donors have the weights of a Bayesian bootstrap, since their own distribution is uncertain too.
    edges = np.concatenate([[0], rng.standard_exponential(len(ranked)).cumsum()])
    points = edges[start] + rng.random(len(recipients)) * (edges[stop] - edges[start])
    chosen = np.minimum(np.searchsorted(edges, points, "right"), stop) - 1
    return np.asarray(order[chosen])


def _posterior(design: Floats, response: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """The posterior mean of a linear regression's coefficients, and one draw. The first column is the intercept."""
    patients, columns = design.shape
    prior = np.full(columns, _PRIOR_PATIENTS)
    prior[0] = 0
    # LAPACK itself, since the checks of scipy's wrappers would cost more than a regression of this size.
    root, _ = dpotrf(design.T @ design + np.diag(prior))
    fitted, _ = dpotrs(root, design.T @ response)
    residuals = response - design @ fitted
    squares = residuals @ residuals + prior @ fitted**2
    residual_sd = np.sqrt(squares / rng.chisquare(max(1, patients - 1)))
    noise, _ = dtrtrs(root, rng.standard_normal(columns))
    return fitted, fitted + residual_sd * noise
