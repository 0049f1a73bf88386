"""A score test of whether the source outcome model m misses squares or products of its covariates."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from doseswitch.analysis.describe.found import Found
from doseswitch.analysis.fit.fits import Fitted
from doseswitch.analysis.thresholds import UNASKED_TEST_LEVEL
from doseswitch.arrays import Floats, Indices
from doseswitch.formulas.design import ModelMatrix
from doseswitch.formulas.variables import Factor, Variable
from doseswitch.stats.glm.score_tests import score_added_columns
from doseswitch.stats.inference.influence import Block

# These bound the test's cost. In a larger arm it takes evenly spaced patients, and has power enough.
MOST_PATIENTS = 5000
MOST_ADDED_COLUMNS = 60
PATIENTS_PER_ADDED_COLUMN = 5
# Residuals this small beside the outcome are rounding.
_EXACT_FIT = 1e-9


@dataclass(frozen=True)
class _Covariate:
    """A main effect of m, on the tested patients."""

    variable: Variable
    columns: Floats
    """(m, k). A number, standardised; or a factor's centred indicators."""
    strength: float
    """How far it moves m's linear predictor, as a standard deviation."""


@dataclass(frozen=True)
class Curvature:
    """The test of m against the squares and products of its covariates."""

    p_value: float
    df: int
    strongest: str
    """The term that adds most."""


def find_curvature(primary: Fitted) -> Curvature | None:
    """Test m. None if there is nothing to add to it, as when it is flexible and so has those terms already."""
    design = primary.study.designs["source_outcome"]
    return None if design.formula.flexible else _test_curvature(design, primary.models.source_outcome)


def about_curvature(test: Curvature | None) -> Found:
    """`curved_outcome`, if the squares and products improve m by more than chance would."""
    if test and test.p_value < UNASKED_TEST_LEVEL:
        yield (
            "curved_outcome",
            f"source_outcome misses a curve or an interaction: squares and products of its covariates improve its fit "
            f"(p = {test.p_value:.2g} on {test.df} df), and {test.strongest} most of all. Unless selection is right, "
            "the estimate is then biased, and its interval does not show it. Make the models flexible, by "
            'writing {"flexible": FORMULA} for each, or add such terms to source_outcome and selection.',
        )


def _test_curvature(design: ModelMatrix, block: Block) -> Curvature | None:
    fit = block.fit
    model = fit.model
    weights = np.broadcast_to(model.weights, fit.fitted.shape)[0]
    information = weights * model.family.slope(fit.fitted[0])
    places = np.flatnonzero(information > 0)
    if len(places) > MOST_PATIENTS:
        places = places[np.linspace(0, len(places) - 1, MOST_PATIENTS).astype(np.intp)]
    rows = model.rows[places]
    outcome = _latest_outcomes(block)[rows]
    residuals = outcome - fit.fitted[0, places]
    if not len(rows) or np.abs(residuals).max() <= _EXACT_FIT * np.abs(outcome).max():
        return None

    room = min(MOST_ADDED_COLUMNS, (len(rows) - len(design.columns)) // PATIENTS_PER_ADDED_COLUMN)
    names: list[str] = []
    added = []
    for name, first, second in _squares_and_products(_covariates(design, rows, fit.coefficients[0])):
        width = first.shape[1] * second.shape[1]
        if len(names) + width <= room:
            names += [name] * width
            added.append((first[:, :, None] * second[:, None, :]).reshape(len(rows), width))
    if not names:
        return None
    x = design.matrix[rows]
    test = score_added_columns(x, np.hstack(added), weights[places] * residuals, information[places])
    return None if test is None else Curvature(test.p_value, test.df, names[int(test.strengths.argmax())])


def _latest_outcomes(block: Block) -> Floats:
    """(n,). Each fitted patient's outcome; for one who left before the last visit, its prediction when last seen."""
    outcomes = np.zeros(block.fit.eta.shape[1])
    for step in block.steps:
        outcomes[step.fit.model.rows] = step.fit.model.y[0]
    return outcomes


def _covariates(design: ModelMatrix, rows: Indices, coefficients: Floats) -> list[_Covariate]:
    """Those that vary, the strongest first."""
    covariates = []
    for term in design.formula.terms:
        if len(term) > 1:
            continue
        (variable,) = term
        places = [place for place, column in enumerate(design.columns) if column.term == term]
        coded = design.matrix[rows[:, None], places]
        columns = coded if isinstance(variable.coding, Factor) else design.values[variable].values[rows, None]
        columns = columns[:, np.ptp(columns, axis=0) > 0]
        if columns.size:
            standardised = (columns - columns.mean(axis=0)) / columns.std(axis=0)
            covariates.append(_Covariate(variable, standardised, float(np.std(coded @ coefficients[places]))))
    return sorted(covariates, key=lambda covariate: -covariate.strength)


def _squares_and_products(covariates: list[_Covariate]) -> Iterator[tuple[str, Floats, Floats]]:
    """Each term's name and its two sides, likeliest first: squares, then products of the strongest covariates."""
    for covariate in covariates:
        variable = covariate.variable
        is_curved = any(_share_a_column(variable, other.variable) for other in covariates if other is not covariate)
        if variable.coding is None and not is_curved:
            yield f"the square of {variable.text}", covariate.columns, covariate.columns
    pairs = sorted(itertools.combinations(covariates, 2), key=lambda pair: -pair[0].strength * pair[1].strength)
    for first, second in pairs:
        if not _share_a_column(first.variable, second.variable):
            yield f"{first.variable.text}:{second.variable.text}", first.columns, second.columns


def _share_a_column(first: Variable, second: Variable) -> bool:
    return not set(first.columns).isdisjoint(second.columns)
