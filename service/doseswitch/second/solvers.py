"""Solvers for likelihoods whose maximum is known to be finite. The callers have set separated rows aside."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.optimize import minimize
from statsmodels.genmod.generalized_linear_model import GLM

from doseswitch.second.families import FAMILIES, MEANS
from doseswitch.second.inputs import Family, Floats, NoAnswerError

# Newton's method doubles its digits, so what is left after a step this small is rounding.
_LAST_STEP = 1e-9
_NO_GAIN = 1e-12
_MOST_STEPS = 50
# statsmodels clips a mean whose linear predictor is much beyond this, and so solves other equations.
_UNCLIPPED = 30.0


def iterate_glm(family: Family, y: Floats, x: Floats, weights: Floats, offset: Floats) -> Any:
    """Run statsmodels' iteratively reweighted least squares, and return its results, converged or not."""
    model = GLM(y, x, FAMILIES[family], var_weights=weights, offset=offset, hasconst=True)
    steps = 1 if family == "gaussian" else _MOST_STEPS
    start = None if y.any() else np.zeros(x.shape[1])  # statsmodels' default would take the logarithm of 0
    return model.fit(start, tol=_LAST_STEP, tol_criterion="params", maxiter=steps, scale=1.0)


def solve_glm(family: Family, y: Floats, x: Floats, weights: Floats, offset: Floats) -> Floats:
    """The (p,) coefficients of a weighted GLM on the (rows, p) design `x`.

    They are statsmodels' where its iterations can be trusted. Otherwise the likelihood is maximised directly.
    """
    with suppress(ValueError):  # statsmodels takes whole steps, which may overshoot until they overflow
        fitted = iterate_glm(family, y, x, weights, offset)
        if family == "gaussian" or (fitted.converged and np.abs(x @ fitted.params + offset).max() < _UNCLIPPED):
            return np.asarray(fitted.params)
    return maximise_likelihood(family, y, x, weights, offset, np.zeros((x.shape[1], x.shape[1])))


def maximise_likelihood(
    family: Family, y: Floats, x: Floats, weights: Floats, offset: Floats, penalty: Floats
) -> Floats:
    """The (p,) coefficients β at which a GLM's log-likelihood less βᵀ·penalty·β / 2 is largest."""
    if family == "gaussian":
        return np.asarray(np.linalg.solve(x.T * weights @ x + penalty, weights * (y - offset) @ x))

    def log_likelihood(beta: Floats) -> float:
        eta = x @ beta + offset
        cumulant = np.logaddexp(0, eta) if family == "binomial" else MEANS[family](eta)
        return float(weights @ (y * eta - cumulant) - beta @ penalty @ beta / 2)

    def means(beta: Floats) -> Floats:
        return MEANS[family](x @ beta + offset)

    def score(beta: Floats) -> Floats:
        return weights * (y - means(beta)) @ x - penalty @ beta

    def hessian(beta: Floats) -> Floats:
        return np.asarray(-x.T * (weights * FAMILIES[family].variance(means(beta))) @ x - penalty)

    return maximise(log_likelihood, score, hessian, x.shape[1])


def maximise(
    objective: Callable[[Floats], float],
    gradient: Callable[[Floats], Floats],
    hessian: Callable[[Floats], Floats],
    size: int,
) -> Floats:
    """The (size,) point at which a concave function is largest. Raises NoAnswerError if it is not found.

    A trust region gets near the point, and Newton's method gives the last digits.
    """
    if not size:
        return np.zeros(0)
    start = np.zeros(size)
    near = minimize(_negated(objective), start, method="trust-exact", jac=_negated(gradient), hess=_negated(hessian))
    point: Floats = near.x
    for _ in range(_MOST_STEPS):
        step = np.linalg.solve(hessian(point), gradient(point))
        point = point - step
        if np.abs(step).max() < _LAST_STEP * max(1, np.abs(point).max()):
            return point
    # Along a direction that is all but flat, rounding keeps the steps large when there is nothing left to gain.
    if abs(step @ hessian(point) @ step) < _NO_GAIN:
        return point
    raise NoAnswerError("one of its fits did not converge")


def _negated(function: Callable[[Floats], Any]) -> Callable[..., Any]:
    return lambda point: -function(point)
