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
    outcome_size: float
    """The mean size of the outcomes, to which rounding is relative even where a mean is 0."""


def compute(patients: Patients, estimator: Estimator) -> Answer:
    """Raises NoAnswerError."""
    # statsmodels warns of separation, and numpy of rows that have no weight. Both are expected.
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        try:
            own = Effect(patients, estimator)
            influence = by_patient(influence_by_fit([own.effect]), len(patients.in_target_trial))
            return Answer(
                effect=own.effect.value.item(),
                sandwich=float(np.hypot.reduce(influence[0])),
                target_mean=own.target_mean.value.item(),
                transported_mean=own.transported_mean.value.item(),
                share=own.share.value.item(),
                actual=own.actual().value.item(),
                outcome_size=own.outcome_size,
            )
        except NoAnswerError:
            raise
        except Exception as error:  # a library's failure must not cost the result, and its text could quote the data
            raise NoAnswerError(f"its computation stopped with {type(error).__name__}") from error
