"""The exponential families, each with its canonical link (McCullagh and Nelder 1989, table 2.1)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from doseswitch.arrays import Floats


@dataclass(frozen=True)
class Family:
    """A distribution of the response y, given the linear predictor η. Its functions work cell by cell.

    A row adds y·η − cumulant(η) to the log-likelihood, so its score is x·(y − mean(η)).
    """

    name: str
    cumulant: Callable[[Floats], Floats]
    mean: Callable[[Floats], Floats]
    """The inverse of the link."""
    slope: Callable[[Floats], Floats]
    """d mean / dη, given the mean. Under a canonical link it is the variance function too."""
    link: Callable[[Floats], Floats]
    escape: Callable[[Floats], Floats]
    """Given y, the sign of the infinite η that would fit the row perfectly, or 0 if there is none."""


def _expit(eta: Floats) -> Floats:
    """1 / (1 + e^−η). SciPy's expit uses no vector instructions, and this is the solver's innermost loop."""
    with np.errstate(over="ignore"):
        mean = np.negative(eta)
        np.exp(mean, out=mean)
        mean += 1
        return np.reciprocal(mean, out=mean)


def _softplus(eta: Floats) -> Floats:
    """log(1 + e^η), in a form that cannot overflow."""
    return np.asarray(np.maximum(eta, 0) + np.log1p(np.exp(-np.abs(eta))))


GAUSSIAN = Family(
    "gaussian",
    cumulant=lambda eta: eta**2 / 2,
    mean=lambda eta: eta,
    slope=np.ones_like,
    link=lambda mean: mean,
    escape=np.zeros_like,
)
BINOMIAL = Family(
    "binomial",
    cumulant=_softplus,
    mean=_expit,
    slope=lambda mean: (1 - mean) * mean,
    link=lambda mean: np.log(mean / (1 - mean)),
    escape=lambda y: (y == 1).astype(float) - (y == 0),
)
POISSON = Family(
    "poisson",
    cumulant=np.exp,
    mean=np.exp,
    slope=lambda mean: mean,
    link=np.log,
    escape=lambda y: np.where(y == 0, -1.0, 0.0),
)

FAMILIES = {family.name: family for family in (GAUSSIAN, BINOMIAL, POISSON)}
