"""A generalised linear model with the canonical link, or its limit if it is separated."""

from dataclasses import dataclass

import numpy as np

from doseswitch.second.coordinates import orthonormal, seen_and_unseen, standardised
from doseswitch.second.derivatives import Quantity, ResidualFit, derived, given, product
from doseswitch.second.families import FAMILIES, MEANS
from doseswitch.second.inputs import Bools, Family, Floats, Indices
from doseswitch.second.separation import ROUNDING, separated_rows
from doseswitch.second.solvers import iterate_glm, solve_glm

# Newton's steps have settled on a direction once every separated row is this far out, and are not yet lost in rounding.
_SETTLED = 20.0


@dataclass(frozen=True)
class Regression:
    eta: Quantity
    """For every row of the design, with no offset. It is ±∞ where separation takes it."""
    mean: Quantity
    fit: ResidualFit
    """On the rows that stay finite."""
    information: Floats
    """Of each of those rows: its weight times its variance."""
    predicted_by: "Regression | None" = None
    """In a sequential regression, the step whose predictions are this one's response."""


def regress(
    family: Family,
    response: Quantity,
    design: Floats,
    weights: Quantity,
    offset: Floats | None = None,
    owners: Indices | None = None,
) -> Regression:
    """It solves Σ w·x·(y − μ(xᵀβ + offset)) = 0 over the rows with any weight. `owners` has each row's patient."""
    fitted, offset = weights.value > 0, np.zeros(len(design)) if offset is None else offset
    x = standardised(design, fitted)
    limits = _limits(family, response.value, x, fitted)
    finite = fitted & (limits == 0)
    x = x @ seen_and_unseen(x[finite])[0]
    y, w, shift, link = response[finite], weights[finite], offset[finite], MEANS[family]

    solution, information = np.zeros(0), np.zeros(len(x))
    if finite.any():
        eta = x[finite] @ solve_glm(family, y.value, x[finite], w.value, shift)
        information[finite] = w.value * FAMILIES[family].variance(link(eta + shift))
        x = orthonormal(x, information)  # so that the Jacobian is well conditioned, however unequal the weights
        solution = (information[finite] * eta) @ x[finite]
    own_x = x[finite]
    fit = ResidualFit(
        solution,
        np.flatnonzero(finite) if owners is None else owners[finite],
        own_x,
        lambda beta: w * (y - derived(lambda own: link(product(own_x, own) + shift), beta)),
    )
    predictor = derived(lambda beta: np.where(limits == 0, product(x, beta), limits), fit.parameters)
    return Regression(predictor, derived(link, predictor), fit, information[finite])


def probability(of: Bools, design: Floats, among: Bools, owners: Indices | None = None) -> Regression:
    return regress("binomial", given(of), design, given(among), owners=owners)


def _limits(family: Family, y: Floats, x: Floats, fitted: Bools) -> Floats:
    """For each row, fitted or not: ±∞ if its linear predictor runs there, and otherwise 0."""
    limits = np.zeros(len(x))
    if family == "gaussian":
        return limits
    pulls = 1.0 * ((y == 1) & (family == "binomial")) - (y == 0)
    separated = fitted.copy()
    separated[fitted] = separated_rows(x[fitted], pulls[fitted])
    limits[separated] = np.inf * pulls[separated]
    free = seen_and_unseen(x[fitted & ~separated])[1]
    carried = ~fitted & (np.linalg.norm(x @ free, axis=1) > ROUNDING * np.linalg.norm(x, axis=1))
    if carried.any():
        # Where several limits exist, it is the one that the unweighted fit runs towards.
        fit = iterate_glm(family, y[fitted], x[fitted], np.ones(fitted.sum()), np.zeros(fitted.sum()))
        path = np.array(fit.fit_history["params"][1:])
        margins = (pulls[separated] * (path[1:] @ x[separated].T)).min(axis=1)
        step = np.diff(path, axis=0)[np.argmax(np.minimum(margins, _SETTLED))]
        limits[carried] = np.copysign(np.inf, x[carried] @ free @ (step @ free))
    return limits
