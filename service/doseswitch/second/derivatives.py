"""Quantities that depend on fitted parameters, and their influence values, by the complex step.

No derivative is written out. A function that is given x + iε returns its slope times ε in the imaginary part, with
no digits lost to a subtraction. So every function of a `Quantity` must take complex numbers.
"""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from statsmodels.tools.numdiff import approx_fprime_cs

from doseswitch.second.inputs import Floats, Indices

Numbers = NDArray[Any]
"""Real at the solution, and complex while a parameter is moved."""


class Quantity:
    """An array, which can be computed again with one fit's parameters moved."""

    def __init__(self, value: Floats, fits: frozenset["Fit"], recompute: Callable[["Fit", Numbers], Numbers]) -> None:
        self.value, self.fits, self._recompute = value, fits, recompute
        self._latest: tuple[Numbers | None, Numbers] = None, value

    def at(self, fit: "Fit", parameters: Numbers) -> Numbers:
        if fit not in self.fits:
            return self.value
        if self._latest[0] is not parameters:  # many equations read the same weights
            self._latest = parameters, self._recompute(fit, parameters)
        return self._latest[1]

    def __getitem__(self, rows: Any) -> "Quantity":
        return derived(lambda values: values[rows], self)

    def __sub__(self, other: "Quantity") -> "Quantity":
        return derived(np.subtract, self, other)

    def __mul__(self, other: "Quantity") -> "Quantity":
        return derived(np.multiply, self, other)

    def __truediv__(self, other: "Quantity") -> "Quantity":
        return derived(np.divide, self, other)


def given(values: Numbers) -> Quantity:
    """Data, which no parameter moves."""
    return derived(lambda: np.asarray(values, dtype=float))


def derived(function: Callable[..., Numbers], *parts: Quantity) -> Quantity:
    return Quantity(
        function(*(part.value for part in parts)),
        frozenset().union(*(part.fits for part in parts)),
        lambda fit, parameters: function(*(part.at(fit, parameters) for part in parts)),
    )


class Fit:
    """k parameters that solve Σᵢ Uᵢ = 0. Its equations may read earlier fits."""

    _made = itertools.count()
    totals: Quantity
    """(k,). Σᵢ Uᵢ."""

    def __init__(self, solution: Floats, owners: Indices) -> None:
        """`owners` has the patient of each row i."""
        self.owners, self.order = owners, next(self._made)
        self.parameters = Quantity(solution, frozenset([self]), lambda _, moved: moved)

    def scores_times(self, factors: Floats) -> Floats:
        """(k, f) to (rows, f): Uᵢᵀ · factors."""
        raise NotImplementedError


class ResidualFit(Fit):
    """Uᵢ = xᵢ · rᵢ, as for a regression or a mean."""

    def __init__(self, solution: Floats, owners: Indices, x: Floats, residuals: Callable[[Quantity], Quantity]) -> None:
        super().__init__(solution, owners)
        self.x, self.residuals = x, residuals(self.parameters)
        self.totals = derived(partial(product, x.T), self.residuals)

    def scores_times(self, factors: Floats) -> Floats:
        return self.x @ factors * self.residuals.value[:, None]


def product(matrix: Floats, vector: Numbers) -> Numbers:
    """matrix @ vector, without a complex copy of the matrix."""
    if np.iscomplexobj(vector):
        return np.asarray(matrix @ vector.real.copy() + 1j * (matrix @ vector.imag.copy()))
    return matrix @ vector


def mean(values: Quantity, weights: Quantity) -> Quantity:
    """(1,). It solves Σ w·(v − θ) = 0, over those with any weight."""
    rows = np.flatnonzero(weights.value > 0)
    v, w = values[rows], weights[rows]
    solution = np.array([np.average(v.value, weights=w.value)])
    return ResidualFit(solution, rows, np.ones((len(rows), 1)), lambda theta: w * (v - theta)).parameters


def influence_by_fit(figures: Sequence[Quantity]) -> dict[Fit, Floats]:
    """For each fit, (rows, f): its rows' part in −A⁻¹Uᵢ for each of f figures, where A is the Jacobian of all totals.

    A is block triangular, so its transpose is solved from the last fit to the first.
    """
    factors: dict[Fit, Floats] = {}

    def totals_and_figures(fit: Fit, moved: Numbers) -> Numbers:
        direct = np.concatenate([figure.at(fit, moved) for figure in figures])
        later = (other.totals.at(fit, moved) @ own for other, own in factors.items() if fit in other.totals.fits)
        return np.concatenate([fit.totals.at(fit, moved), direct + sum(later)])

    waiting = set[Fit]().union(*(figure.fits for figure in figures))
    while waiting:
        fit = max(waiting, key=lambda own: own.order)
        if size := len(fit.parameters.value):
            slopes = approx_fprime_cs(fit.parameters.value, partial(totals_and_figures, fit))
            factors[fit] = -np.linalg.solve(slopes[:size].T, slopes[size:].T)
            waiting |= fit.totals.fits
        waiting.remove(fit)
    return {fit: fit.scores_times(own) for fit, own in factors.items()}


def by_patient(parts: dict[Fit, Floats], patients: int) -> Floats:
    """(f, n). Each patient's influence: the derivative of each figure in their case weight."""
    total = np.zeros((patients, max(part.shape[1] for part in parts.values())))
    for fit, part in parts.items():
        np.add.at(total, fit.owners, part)
    return total.T
