"""The inverse link functions of the three families, written to accept complex numbers and ±∞."""

from collections.abc import Callable

import numpy as np
from statsmodels.genmod.families import Binomial, Gaussian, Poisson

from doseswitch.second.derivatives import Numbers
from doseswitch.second.inputs import Family

# A linear predictor beyond this is at its limit. Products of such exponentials do not overflow.
_FAR = 300.0


def exp(eta: Numbers) -> Numbers:
    """The exponential of a linear predictor. It is exactly 0 far below zero, and stops growing far above."""
    return np.where(eta.real < -_FAR, 0, np.exp(np.where(np.abs(eta.real) > _FAR, _FAR, eta)))


def expit(eta: Numbers) -> Numbers:
    """The inverse logit of a linear predictor. It is exactly 0 or 1 far from zero."""
    return np.where(eta.real < -_FAR, 0, 1 / (1 + exp(-eta)))


MEANS: dict[Family, Callable[[Numbers], Numbers]] = {"gaussian": lambda eta: eta, "binomial": expit, "poisson": exp}
FAMILIES = {"gaussian": Gaussian(), "binomial": Binomial(), "poisson": Poisson()}
