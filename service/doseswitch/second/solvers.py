"""Maxima that are known to be finite."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.optimize import minimize
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM

from doseswitch.second.inputs import Family, Floats, NoAnswerError

FAMILIES = {"gaussian": families.Gaussian(), "binomial": families.Binomial(), "poisson": families.Poisson()}
# Newton's method doubles its digits, so what is left after a step this small is rounding.
_LAST_STEP = 1e-9
_MOST_STEPS = 50


def iterate_glm(family: Family, y: Floats, x: Floats, weights: Floats, offset: Floats) -> Any:
    """statsmodels' results, converged or not."""
    model = GLM(y, x, FAMILIES[family], var_weights=weights, offset=offset, hasconst=True)
    steps = 1 if family == "gaussian" else _MOST_STEPS
    return model.fit(tol=_LAST_STEP, tol_criterion="params", maxiter=steps, scale=1.0)


def solve_glm(family: Family, y: Floats, x: Floats, weights: Floats, offset: Floats) -> Floats:
    with suppress(ValueError):  # statsmodels takes whole steps, which may overshoot until they overflow
        fitted = iterate_glm(family, y, x, weights, offset)
        if fitted.converged or family == "gaussian":
            return np.asarray(fitted.params)
    model = GLM(y, x, FAMILIES[family], var_weights=weights, offset=offset, hasconst=True)
    return maximise(model.loglike, model.score, lambda own: model.hessian(own, observed=False), x.shape[1])


def maximise(
    height: Callable[[Floats], float], slope: Callable[[Floats], Floats], curve: Callable[[Floats], Floats], size: int
) -> Floats:
    """Of a concave function. A trust region gets near, and Newton's method gives the last digits."""
    if not size:
        return np.zeros(0)
    downhill: dict[str, Any] = {"jac": lambda own: -slope(own), "hess": lambda own: -curve(own)}
    point: Floats = minimize(lambda own: -height(own), np.zeros(size), method="trust-exact", **downhill).x
    for _ in range(_MOST_STEPS):
        step = np.linalg.solve(curve(point), slope(point))
        point = point - step
        if np.abs(step).max() < _LAST_STEP * max(1, np.abs(point).max()):
            return point
    # Along a direction that is all but flat, rounding keeps the steps large when there is nothing left to gain.
    if abs(step @ curve(point) @ step) < _LAST_STEP**2:
        return point
    raise NoAnswerError("one of its fits did not converge")
