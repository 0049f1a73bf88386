"""The regressions of one arm, which make up for the patients who have no outcome."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from doseswitch.second.derivatives import Quantity, given
from doseswitch.second.inputs import Family, Floats
from doseswitch.second.regression import Regression, regress


@dataclass(frozen=True)
class Step:
    weights: Quantity
    """One over the probability of being present, and 0 for a patient who is not."""
    history: Sequence[Floats] = ()
    """Columns that join the model's own."""


def regress_back(
    steps: Sequence[Step],
    family: Family,
    values: Floats,
    design: Floats,
    odds: Quantity | None = None,
    offset: Floats | None = None,
) -> Regression:
    """Regress, and replace the values by the predictions, step after step. Without visits there is just one."""
    response = given(np.nan_to_num(values))
    model = None
    for step in steps:
        weights = step.weights if odds is None else step.weights * odds
        fitted = regress(family, response, np.column_stack([design, *step.history]), weights, offset)
        model = replace(fitted, predicted_by=model)
        response = model.mean
    assert model is not None
    return model
