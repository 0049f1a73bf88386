"""The penalised columns that a flexible model adds to its formula's own: curves, and products of pairs.

Each group's penalty is the sum of its squared coefficients. The columns depend on the covariates alone, and not on
their units, their origins or a factor's reference level.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from doseswitch.arrays import Bools, Floats, Indices
from doseswitch.formulas.design import LARGEST, ModelMatrix, check_size
from doseswitch.formulas.terms import Term
from doseswitch.formulas.variables import Factor, Variable
from doseswitch.stats.rounding import unified

# Those of Harrell, Regression Modeling Strategies (2015), section 2.4.6. An outlier moves none of them.
KNOT_QUANTILES = (0.05, 0.275, 0.5, 0.725, 0.95)
CURVE_COLUMNS = len(KNOT_QUANTILES) - 2
MOST_PRODUCT_COLUMNS = 100
# Knots that are nearer than this share of their span count as tied.
_TIED = 1e-6


@dataclass(frozen=True)
class Curve:
    """The curved part of one covariate's natural cubic spline: what is left when its straight line is taken out.

    The sum of its squared coefficients is proportional to the integral of the squared second derivative.
    """

    variable: Variable
    knots: Floats
    line: Floats
    """(2, 3). The intercept and the slope that are taken out of each of the spline's columns."""
    mixes: Floats
    """(3, 3). From what is left to the curve's columns."""

    @classmethod
    def of(cls, variable: Variable, values: Floats) -> "Curve | None":
        """From the covariate's finite values. None if they have no more distinct values than there are knots."""
        distinct = np.unique(unified(values))
        if len(distinct) <= len(KNOT_QUANTILES):
            return None
        knots = np.quantile(values, KNOT_QUANTILES)
        if _has_ties(knots):  # many patients share one value
            knots = np.quantile(distinct, KNOT_QUANTILES)
        if _has_ties(knots):
            return None
        straight, bent = _spline_columns(values, knots)
        line = np.asarray(np.linalg.lstsq(straight, bent)[0], dtype=float)
        mixes = np.linalg.inv(np.linalg.cholesky(_roughness(knots))).T
        variance = ((bent - straight @ line) @ mixes).var(axis=0).sum()
        return cls(variable, knots, line, mixes / np.sqrt(variance))

    def columns(self, values: Floats) -> Floats:
        """(n, 3), at (n,) finite values. Over all patients, their variances add up to 1."""
        straight, bent = _spline_columns(values, self.knots)
        return (bent - straight @ self.line) @ self.mixes


@dataclass(frozen=True)
class FlexibleColumns:
    """The q penalised columns of one formula, on n patients. Each curve is a group, and the products are the last."""

    matrix: Floats
    """(n, q), with 0 where a value is missing."""
    groups: Indices
    """(q,). Each column's group, numbered from 0."""
    curves: Sequence[Curve]
    products: Sequence[Term]
    products_left_out: Sequence[Term]
    """The pairs for which `MOST_PRODUCT_COLUMNS` left no room."""


def flexible_columns(design: ModelMatrix) -> FlexibleColumns:
    """The columns to add to this design. Knots, centres and scales come from all its rows that have a value."""
    rows = len(design.matrix)
    curves = list(_curves(design))
    sides = {variable: _standardised(design, variable) for variable in design.formula.variables}
    products = []
    left_out = []
    product_columns = 0
    for first, second in _pairs(design):
        width = sides[first].shape[1] * sides[second].shape[1]
        if product_columns + width > MOST_PRODUCT_COLUMNS:
            left_out.append((first, second))
        elif width:
            products.append((first, second))
            product_columns += width
    widths = [*(CURVE_COLUMNS for _ in curves), product_columns]
    check_size(len(design.columns) + sum(widths), rows)

    blocks = [np.zeros((rows, 0))]
    for curve in curves:
        values, usable = _values(design, curve.variable)
        block = np.zeros((rows, CURVE_COLUMNS))
        block[usable] = curve.columns(values[usable])
        blocks.append(block)
    for first, second in products:
        blocks.append((sides[first][:, :, None] * sides[second][:, None, :]).reshape(rows, -1))
    groups = np.repeat(np.arange(len(widths)), widths)
    return FlexibleColumns(np.hstack(blocks), groups, curves, products, left_out)


def _values(design: ModelMatrix, variable: Variable) -> tuple[Floats, Bools]:
    """A variable's (n,) values, and which of them are usable."""
    values = design.values[variable].values
    return values, np.abs(values) <= LARGEST


def _curves(design: ModelMatrix) -> Iterator[Curve]:
    """One for each numeric main effect. A term such as ns() or poly() has the shape that the formula gave it."""
    for variable, *others in design.formula.terms:
        if others or variable.coding is not None:
            continue
        values, usable = _values(design, variable)
        curve = Curve.of(variable, values[usable])
        if curve:
            yield curve


def _pairs(design: ModelMatrix) -> Iterator[tuple[Variable, Variable]]:
    """The pairs of variables whose product is new to the formula. Those among its earliest variables come first."""
    variables = design.formula.variables
    terms = set(map(frozenset, design.formula.terms))
    for place, second in enumerate(variables):
        for first in variables[:place]:
            if frozenset((first, second)) not in terms and set(first.columns).isdisjoint(second.columns):
                yield first, second


def _standardised(design: ModelMatrix, variable: Variable) -> Floats:
    """(n, k). Centred columns whose variances add up to 1: one for a number, and none for a constant."""
    values, usable = _values(design, variable)
    known = unified(values[usable])
    levels, codes = np.unique(known, return_inverse=True)
    if len(levels) < 2:
        return np.zeros((len(values), 0))
    if isinstance(variable.coding, Factor):
        # Orthonormal contrasts treat every level alike.
        rotation, _ = np.linalg.qr(np.ones((len(levels), 1)), mode="complete")
        coded = rotation[codes, 1:]
    else:
        coded = known[:, None]
    centred = coded - coded.mean(axis=0)
    centred /= np.abs(centred).max()  # so that no square underflows
    standardised = np.zeros((len(values), centred.shape[1]))
    standardised[usable] = centred / np.sqrt(centred.var(axis=0).sum())
    return standardised


def _has_ties(knots: Floats) -> bool:
    return bool(np.diff(knots).min() <= _TIED * np.ptp(knots))


def _spline_columns(values: Floats, knots: Floats) -> tuple[Floats, Floats]:
    """A natural cubic spline's two straight columns and three bent ones, on a scale where the knots span 0 to 1.

    A bent column's second derivative is 1 at one interior knot and 0 at the others, and is straight between knots.
    """
    x = (values - knots[0]) / np.ptp(knots)
    places = (knots - knots[0]) / np.ptp(knots)
    gaps = np.diff(places)
    past_knots = np.maximum(np.minimum(x, 1) - places[:, None], 0)
    cubes = past_knots * past_knots * past_knots / 6
    bent = np.diff(np.diff(cubes, axis=0) / gaps[:, None], axis=0)
    # Past the last knot, each goes on as a straight line.
    bent += np.outer((gaps[:-1] + gaps[1:]) / 2, np.maximum(x - 1, 0))
    return np.column_stack([np.ones(len(x)), x]), bent.T


def _roughness(knots: Floats) -> Floats:
    """(3, 3). The integrals of the products of the bent columns' second derivatives (Green and Silverman 1994, 2.1)."""
    gaps = np.diff(knots) / np.ptp(knots)
    neighbours = np.diag(gaps[1:-1] / 6, k=1)
    return np.asarray(np.diag((gaps[:-1] + gaps[1:]) / 3) + neighbours + neighbours.T)
