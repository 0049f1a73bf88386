"""Sequential regression in one arm (Bang and Robins, 2005), which makes up for the patients who have no outcome."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from doseswitch.second.derivatives import Differentiable, given
from doseswitch.second.inputs import Family, Floats, Ridge
from doseswitch.second.regression import DifferentiableGlm, regress


@dataclass(frozen=True)
class RegressionStep:
    """One regression of the sequence: who is in it and with what weight, and what is known of them by then."""

    weights: Differentiable
    """(n,). One over the probability of being present, and 0 for a patient who is not."""
    history: Sequence[Floats] = ()
    """(n,) columns of earlier visits' values, which join the formula's columns."""


def regress_back(
    steps: Sequence[RegressionStep],
    family: Family,
    values: Floats | Differentiable,
    design: Floats,
    odds: Differentiable | None = None,
    offset: Floats | None = None,
    ridge: Ridge | None = None,
) -> DifferentiableGlm:
    """Regress the (n,) values on the (n, p) design, replace them by the predictions, and repeat for each step.

    The steps run from the last visit back to the first, and without visits there is just one. `odds` multiplies every
    step's weights, and every step has a flexible model's `ridge`. Returns the final regression, which predicts from
    baseline alone.
    """
    response = values if isinstance(values, Differentiable) else given(np.nan_to_num(values))
    model = None
    for step in steps:
        weights = step.weights if odds is None else step.weights * odds
        design_with_history = np.column_stack([design, *step.history])
        fitted = regress(family, response, design_with_history, weights, offset, ridge=ridge)
        model = replace(fitted, predicted_by=model)
        response = model.mean
    assert model is not None
    return model
