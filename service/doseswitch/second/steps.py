"""The regressions of one arm, which make up for the patients who have no outcome."""

from collections.abc import Sequence
from dataclasses import dataclass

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
    q = given(np.nan_to_num(values))
    for step in steps:
        weights = step.weights if odds is None else step.weights * odds
        model = regress(family, q, np.column_stack([design, *step.history]), weights, offset)
        q = model.mean
    return model
