"""Run the second program from start to end, quietly."""

import warnings
from dataclasses import dataclass

import numpy as np

from doseswitch.second.derivatives import by_patient, influence_by_fit
from doseswitch.second.effect import Effect
from doseswitch.second.inputs import Estimator, NoAnswerError, Patients


@dataclass(frozen=True)
class Answer:
    effect: float
    sandwich: float
    target_mean: float
    transported_mean: float
    share: float
    actual: float
    """NaN if no switcher has an outcome."""


def compute(patients: Patients, estimator: Estimator) -> Answer:
    """Raises NoAnswerError."""
    # statsmodels warns of separation, and numpy of rows that have no weight. Both are expected.
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        try:
            own = Effect(patients, estimator)
            influence = by_patient(influence_by_fit([own.effect]), len(patients.in_target_trial))
            parts = [part.value.item() for part in (own.target_mean, own.transported_mean, own.share, own.actual())]
        except (ArithmeticError, ValueError) as error:  # numpy's LinAlgError is a ValueError
            raise NoAnswerError("one of its fits is numerically singular") from error
        effect, sandwich = own.effect.value.item(), float(np.hypot.reduce(influence[0]))
    if not np.isfinite([effect, sandwich]).all():
        raise NoAnswerError("its estimate or its error is not finite")
    return Answer(effect, sandwich, *parts)
