"""The sequential regression that makes up for patients who left, given their earlier visits.

From the last visit back, each fit's predictions are the next fit's response, and the last fit is on baseline covariates
alone. See Bang and Robins, "Doubly robust estimation in missing data and causal inference models" (Biometrics, 2005).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from doseswitch.arrays import Bools, Floats, Indices
from doseswitch.stats.glm.families import Family
from doseswitch.stats.glm.fitting import Regression
from doseswitch.stats.glm.penalised import Penalty
from doseswitch.stats.inference.influence import Block
from doseswitch.stats.outcomes.courses import Course, fit_staying
from doseswitch.stats.weights import Weights, zero_if_infinite

if TYPE_CHECKING:
    from doseswitch.stats.working_models import WorkingModels


def sequential_regression(
    models: WorkingModels,
    course: Course,
    family: Family,
    design: Floats,
    response: Floats,
    *,
    by_odds: bool = False,
    leverage_corrected: bool = True,
    imputed_by: Sequence[tuple[Block, Bools]] = (),
    penalty: Penalty | None = None,
) -> Block:
    """The last step, on `design` alone. Each step names the one before it in `predicted_by`.

    `imputed_by` has the models that gave some patients their `response`, if any did. A flexible model has
    the same `penalty` in every step, and its history stays linear.
    """
    step = None
    values = np.atleast_2d(response)
    for visit in course.steps:
        with_history = course.design_at(visit, design)
        fitted = fit_step(models, course, visit, family, with_history, values, by_odds=by_odds, penalty=penalty)
        step = replace(
            fitted, leverage_corrected=leverage_corrected, predicted_by=step, imputed_by=() if step else imputed_by
        )
        values = step.fit.mean
    assert step is not None
    return step


def fit_step(
    models: WorkingModels,
    course: Course,
    visit: int,
    family: Family,
    design: Floats,
    response: Floats,
    *,
    by_odds: bool,
    penalty: Penalty | None = None,
) -> Block:
    """One regression on those present at a visit, with weights 1 / Λ, and with `by_odds` also π / (1 − π).

    `response` is (1, n) or (B, n).
    """
    rows = np.flatnonzero(course.presence.present[visit])
    weights = _inverse_probability_of_staying(models, course, visit, rows)
    if by_odds:
        weights *= models.odds(rows)
    values = zero_if_infinite(response[:, rows])
    model = Regression(family, design, rows, values, models.counts[:, rows], weights.values, penalty=penalty)
    return Block(models.fit(model), leverage_corrected=True, weighted_by=weights.sources)


def dropout_model(models: WorkingModels, course: Course) -> Block | None:
    """The probability of being present at a visit, pooled over an arm's loss visits. None with no such model."""
    if course.dropout_design is None:
        return None
    return models.once("staying", [course], lambda: fit_staying(course, models.counts))


def _inverse_probability_of_staying(models: WorkingModels, course: Course, visit: int, rows: Indices) -> Weights:
    """1 / Λ for these patients, where Λ is the product of their probabilities at the loss visits up to this one."""
    weights = Weights()
    model = dropout_model(models, course)
    if model is None:
        return weights
    visits, patients = course.presence.at_risk
    for loss_visit in course.presence.losses:
        if loss_visit > visit:
            break
        at_that_visit = slice(*np.searchsorted(visits, [loss_visit, loss_visit + 1]))
        places = at_that_visit.start + np.searchsorted(patients[at_that_visit], rows)
        probability = model.fit.mean[:, places]
        with np.errstate(divide="ignore"):
            inverse = zero_if_infinite(1 / probability)
        # The slope of log(1 / p) in the logit of p is p − 1.
        weights *= Weights(inverse, [(replace(model, reads=at_that_visit), probability - 1)])
    return weights
