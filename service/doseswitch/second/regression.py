"""A generalised linear model with the canonical link, or its limit if it is separated."""

from dataclasses import dataclass

import numpy as np

from doseswitch.second.coordinates import orthonormal, seen_and_unseen, standardised
from doseswitch.second.derivatives import Differentiable, Numbers, ResidualEquations, derived, given, mean, product
from doseswitch.second.families import FAMILIES, MEANS
from doseswitch.second.inputs import Bools, Family, Floats, Indices, Ridge
from doseswitch.second.separation import ROUNDING, separated_rows
from doseswitch.second.solvers import iterate_glm, maximise_likelihood, solve_glm

# Newton's steps have settled on a direction once every separated row is this far out, and are not yet lost in rounding.
_SETTLED = 20.0


@dataclass(frozen=True)
class DifferentiableGlm:
    """A fitted regression, whose predictions can be differentiated in its coefficients."""

    eta: Differentiable
    """The linear predictor for every row of the design, with no offset. It is ±∞ where separation takes it."""
    mean: Differentiable
    """The predicted mean for every row of the design."""
    fit: ResidualEquations
    """The score equations, over the fitted rows whose predictor stays finite."""
    information: Floats
    """For each of those rows, its weight times its variance."""
    predicted_by: "DifferentiableGlm | None" = None
    """In a sequential regression, the step whose predictions are this one's response."""
    penalty_rows: Floats | None = None
    """In a flexible model, (q, p) rows P such that the penalty adds PᵀP to the information."""


def regress(
    family: Family,
    response: Differentiable,
    design: Floats,
    weights: Differentiable,
    offset: Floats | None = None,
    row_patients: Indices | None = None,
    ridge: Ridge | None = None,
) -> DifferentiableGlm:
    """Solve Σ w·x·(y − μ(xᵀβ + offset)) = 0 over the rows with any weight, and predict for all rows.

    `design` is (rows, p), and the other arrays are (rows,). Give `row_patients` if a row is not simply a patient.
    With a `ridge`, its columns join the design, and its penalty is multiplied by the mean weight.
    """
    if offset is None:
        offset = np.zeros(len(design))
    if row_patients is None:
        row_patients = np.arange(len(design))
    inverse_link = MEANS[family]

    # Separated rows are at their limits. The model is fitted to the rest, in the directions in which those vary.
    fitted = weights.value > 0
    x = standardised(design, fitted)
    limits = _infinite_limits(family, response.value, x, fitted)
    finite = fitted & (limits == 0)
    estimable_directions, _ = seen_and_unseen(x[finite])
    x = x @ estimable_directions
    y = response[finite]
    w = weights[finite]
    finite_offset = offset[finite]

    solution = np.zeros(0)
    information = np.zeros(len(x))
    penalty_rows = None
    if ridge is not None and finite.any():
        mean_weight = mean(weights, given(fitted))
        # Below the patients' rows stands one for each penalised column, whose square is that column's penalty.
        roots = np.diag(np.sqrt(mean_weight.value * ridge.strengths))
        stacked = np.block([[x, ridge.columns], [np.zeros((len(roots), x.shape[1])), roots]])
        x, penalty_rows = _orthonormal_with_penalty(stacked, weights.value * finite)
        beta = maximise_likelihood(family, y.value, x[finite], w.value, finite_offset, penalty_rows.T @ penalty_rows)
        eta = x[finite] @ beta
        shrinkage = penalty_rows @ beta
        information[finite] = w.value * FAMILIES[family].variance(inverse_link(eta + finite_offset))
        x, penalty_rows = _orthonormal_with_penalty(np.vstack([x, penalty_rows]), information)
        solution = (information[finite] * eta) @ x[finite] + shrinkage @ penalty_rows
    elif finite.any():
        eta = x[finite] @ solve_glm(family, y.value, x[finite], w.value, finite_offset)
        information[finite] = w.value * FAMILIES[family].variance(inverse_link(eta + finite_offset))
        # In this basis the Jacobian is well conditioned, however unequal the weights.
        x = orthonormal(x, information)
        solution = (information[finite] * eta) @ x[finite]
    finite_x = x[finite]

    def fitted_means(beta: Numbers) -> Numbers:
        return inverse_link(product(finite_x, beta) + finite_offset)

    def weighted_residuals(beta: Differentiable) -> Differentiable:
        return w * (y - derived(fitted_means, beta))

    fit = ResidualEquations(solution, row_patients[finite], finite_x, weighted_residuals)
    if penalty_rows is not None:
        fit.penalise(penalty_rows.T @ penalty_rows, mean_weight / given(mean_weight.value))
    predictor = derived(lambda beta: np.where(limits == 0, product(x, beta), limits), fit.parameters)
    return DifferentiableGlm(
        predictor, derived(inverse_link, predictor), fit, information[finite], penalty_rows=penalty_rows
    )


def logistic_regression(
    response: Bools, design: Floats, among: Bools, row_patients: Indices | None = None, ridge: Ridge | None = None
) -> DifferentiableGlm:
    """An unweighted logistic regression, fitted to the rows that `among` marks."""
    return regress("binomial", given(response), design, given(among), row_patients=row_patients, ridge=ridge)


def _orthonormal_with_penalty(stacked: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """A design's n rows and its penalty's rows, in a basis where xᵀWx + PᵀP = I under the (n,) weights."""
    rows = len(weights)
    stacked = orthonormal(stacked, np.append(weights, np.ones(len(stacked) - rows)))
    return stacked[:rows], stacked[rows:]


def _infinite_limits(family: Family, y: Floats, x: Floats, fitted: Bools) -> Floats:
    """For each row, fitted or not: ±∞ if its linear predictor runs there, and otherwise 0."""
    limits = np.zeros(len(x))
    if family == "gaussian":
        return limits
    pulls = np.where(y == 0, -1.0, 0.0)
    if family == "binomial":
        pulls[y == 1] = 1.0
    separated = fitted.copy()
    separated[fitted] = separated_rows(x[fitted], pulls[fitted])
    limits[separated] = np.inf * pulls[separated]

    # A row that was not fitted is carried to infinity too, if it lies along a direction that no finite row pins down.
    _, free_directions = seen_and_unseen(x[fitted & ~separated])
    carried = ~fitted & (np.linalg.norm(x @ free_directions, axis=1) > ROUNDING * np.linalg.norm(x, axis=1))
    if carried.any():
        # Where several limits exist, it is the one that the unweighted fit runs towards.
        unweighted = iterate_glm(family, y[fitted], x[fitted], np.ones(fitted.sum()), np.zeros(fitted.sum()))
        path = np.array(unweighted.fit_history["params"][1:])
        margins = (pulls[separated] * (path[1:] @ x[separated].T)).min(axis=1)
        settled_step = np.diff(path, axis=0)[np.argmax(np.minimum(margins, _SETTLED))]
        limits[carried] = np.copysign(np.inf, x[carried] @ free_directions @ (settled_step @ free_directions))
    return limits
