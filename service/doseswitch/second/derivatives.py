"""Quantities that depend on fitted parameters, and their influence values, by complex-step differentiation.

No derivative is written out. A function that is given x + iε returns its slope times ε in the imaginary part, with
no digits lost to a subtraction (Squire and Trapp, 1998). So every function of a `Differentiable` must accept complex
numbers.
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


class Differentiable:
    """An array that depends on fitted parameters, and can be computed again with one fit's parameters moved.

    `value` is the array at the solution, and `fits` are the fits whose parameters it reads.
    """

    def __init__(
        self,
        value: Floats,
        fits: frozenset["EstimatingEquations"],
        recompute: Callable[["EstimatingEquations", Numbers], Numbers],
    ) -> None:
        self.value = value
        self.fits = fits
        self._recompute = recompute
        # Many equations read the same weights, so the latest recomputation is remembered.
        self._latest_parameters: Numbers | None = None
        self._latest_value: Numbers = value

    def at(self, fit: "EstimatingEquations", parameters: Numbers) -> Numbers:
        """The array when `fit` has these parameters, and every other fit stays at its solution."""
        if fit not in self.fits:
            return self.value
        if self._latest_parameters is not parameters:
            self._latest_value = self._recompute(fit, parameters)
            self._latest_parameters = parameters
        return self._latest_value

    def __getitem__(self, rows: Any) -> "Differentiable":
        return derived(lambda values: values[rows], self)

    def __sub__(self, other: "Differentiable") -> "Differentiable":
        return derived(np.subtract, self, other)

    def __mul__(self, other: "Differentiable") -> "Differentiable":
        return derived(np.multiply, self, other)

    def __truediv__(self, other: "Differentiable") -> "Differentiable":
        return derived(np.divide, self, other)


def given(values: Numbers) -> Differentiable:
    """Wrap data, which no parameter moves, so that it can enter arithmetic with fitted quantities."""
    return derived(lambda: np.asarray(values, dtype=float))


def derived(function: Callable[..., Numbers], *arguments: Differentiable) -> Differentiable:
    """Apply `function` to the arguments' arrays. The result depends on every fit that an argument depends on."""

    def recompute(fit: "EstimatingEquations", parameters: Numbers) -> Numbers:
        return function(*(argument.at(fit, parameters) for argument in arguments))

    value = function(*(argument.value for argument in arguments))
    fits = frozenset().union(*(argument.fits for argument in arguments))
    return Differentiable(value, fits, recompute)


class EstimatingEquations:
    """One fit: p parameters that solve Σᵢ Uᵢ = 0, where Uᵢ is the score of row i. The scores may read earlier fits."""

    _counter = itertools.count()
    totals: Differentiable
    """(p,). Σᵢ Uᵢ, which each subclass sets."""

    def __init__(self, solution: Floats, row_patients: Indices) -> None:
        """`solution` is (p,). `row_patients` is (rows,), and has the patient to whom each row belongs."""
        self.row_patients = row_patients
        self.order = next(self._counter)  # a fit can read only those that were made before it
        self.parameters = Differentiable(solution, frozenset([self]), lambda _, moved: moved)

    def scores_times(self, factors: Floats) -> Floats:
        """Each row's score times a matrix, Uᵢᵀ · factors. `factors` is (p, f), and the result is (rows, f)."""
        raise NotImplementedError


class ResidualEquations(EstimatingEquations):
    """Equations whose score is a row of the design times a weighted residual, Uᵢ = xᵢ·rᵢ: a regression or a mean."""

    def __init__(
        self, solution: Floats, row_patients: Indices, x: Floats, residuals: Callable[[Differentiable], Differentiable]
    ) -> None:
        """`x` is (rows, p). `residuals` takes the parameters, and gives the (rows,) weighted residuals."""
        super().__init__(solution, row_patients)
        self.x = x
        self.residuals = residuals(self.parameters)
        self.totals = derived(partial(product, x.T), self.residuals)

    def scores_times(self, factors: Floats) -> Floats:
        """rᵢ·xᵢᵀ · factors for each row. `factors` is (p, f), and the result is (rows, f)."""
        return self.x @ factors * self.residuals.value[:, None]

    def penalise(self, matrix: Floats, scale: Differentiable) -> None:
        """Make the equations Σᵢ Uᵢ − scale·Sβ = 0, where `matrix` is S, (p, p), and `scale` is (1,)."""
        self.totals = self.totals - scale * derived(partial(product, matrix), self.parameters)


def product(matrix: Floats, vector: Numbers) -> Numbers:
    """`matrix @ vector`, without making a complex copy of the matrix when the vector is complex."""
    if np.iscomplexobj(vector):
        return np.asarray(matrix @ vector.real.copy() + 1j * (matrix @ vector.imag.copy()))
    return matrix @ vector


def mean(values: Differentiable, weights: Differentiable) -> Differentiable:
    """The weighted mean θ of (n,) values, as a (1,) array. It solves Σ w·(v − θ) = 0 over the rows with any weight."""
    rows = np.flatnonzero(weights.value > 0)
    values = values[rows]
    weights = weights[rows]
    solution = np.array([np.average(values.value, weights=weights.value)])
    intercept = np.ones((len(rows), 1))
    return ResidualEquations(solution, rows, intercept, lambda theta: weights * (values - theta)).parameters


def influence_by_fit(figures: Sequence[Differentiable]) -> dict[EstimatingEquations, Floats]:
    """For each fit, a (rows, f) array: what each of its rows adds to the influence values of f figures.

    The influence of row i is −A⁻¹Uᵢ, where A is the Jacobian of all the stacked equations (Stefanski and Boos, 2002).
    A is block triangular, so its transpose is solved from the last fit to the first.
    """
    # For each fit that is done, (p, f): how far each figure moves for a unit added to each of the fit's totals.
    sensitivities: dict[EstimatingEquations, Floats] = {}

    def totals_and_figures(fit: EstimatingEquations, moved: Numbers) -> Numbers:
        directly = np.concatenate([figure.at(fit, moved) for figure in figures])
        through_later_fits = sum(
            later.totals.at(fit, moved) @ sensitivity
            for later, sensitivity in sensitivities.items()
            if fit in later.totals.fits
        )
        return np.concatenate([fit.totals.at(fit, moved), directly + through_later_fits])

    waiting = set[EstimatingEquations]().union(*(figure.fits for figure in figures))
    while waiting:
        fit = max(waiting, key=lambda candidate: candidate.order)
        size = len(fit.parameters.value)
        if size:
            slopes = approx_fprime_cs(fit.parameters.value, partial(totals_and_figures, fit))
            slopes_of_totals = slopes[:size]
            slopes_of_figures = slopes[size:]
            sensitivities[fit] = -np.linalg.solve(slopes_of_totals.T, slopes_of_figures.T)
            waiting |= fit.totals.fits
        waiting.remove(fit)
    return {fit: fit.scores_times(sensitivity) for fit, sensitivity in sensitivities.items()}


def by_patient(parts: dict[EstimatingEquations, Floats], patients: int) -> Floats:
    """Sum the parts from `influence_by_fit` to (f, n): the derivative of each figure in each patient's case weight."""
    figures = max(part.shape[1] for part in parts.values())
    total = np.zeros((patients, figures))
    for fit, part in parts.items():
        np.add.at(total, fit.row_patients, part)
    return total.T
