"""The entry points of the second program. Any failure in them comes out as a NoAnswerError."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from doseswitch.second.derivatives import by_patient, influence_by_fit
from doseswitch.second.effect import RecomputedEffect
from doseswitch.second.inputs import Bools, Estimator, NoAnswerError, PatientData
from doseswitch.second.variances import paper_std_error, with_leverage_correction


@dataclass(frozen=True)
class Answer:
    """The second program's figures."""

    effect: float
    std_errors: Mapping[str, float]
    """By the name of the variance: `sandwich`, `hc3`, and `paper` if it was asked for."""
    target_mean: float
    transported_mean: float
    share: float
    actual: float
    """The switchers' mean outcome as it was, or NaN if none of them has an outcome."""
    outcome_size: float
    """The mean size of the outcomes, to which rounding is relative even where a mean is 0."""


def compute(patients: PatientData, estimator: Estimator, *, with_paper_variance: bool = False) -> Answer:
    """The effect, its parts and its standard errors for independent patients. Raises NoAnswerError."""
    with _quietly():
        effect = RecomputedEffect(patients, estimator)
        sandwich = influence_by_fit([effect.effect])
        hc3 = with_leverage_correction(sandwich, effect.leverage_corrected)
        std_errors = {}
        for name, parts in (("sandwich", sandwich), ("hc3", hc3)):
            (influence,) = by_patient(parts, len(patients.in_target_trial))
            std_errors[name] = float(np.hypot.reduce(influence))  # a root sum of squares that cannot overflow
        if with_paper_variance:
            std_errors["paper"] = paper_std_error(effect)
        return Answer(
            effect=effect.effect.value.item(),
            std_errors=std_errors,
            target_mean=effect.target_mean.value.item(),
            transported_mean=effect.transported_mean.value.item(),
            share=effect.share.value.item(),
            actual=effect.actual().value.item(),
            outcome_size=effect.outcome_size,
        )


def effect_without(patients: PatientData, estimator: Estimator, cluster: Bools) -> float:
    """The effect when every model is fitted again without one cluster's patients. Raises NoAnswerError."""
    with _quietly():
        return float(RecomputedEffect(replace(patients, left_out=cluster), estimator).effect.value.item())


def jackknife_std_error(effect: float, refits: Sequence[float]) -> float:
    """The cluster jackknife's standard error, from the effect refitted without each cluster in turn.

    The refits are centred on the effect of all the data, as in CV3 of MacKinnon, Nielsen and Webb (2023).
    """
    clusters = len(refits)
    return math.sqrt((clusters - 1) / clusters * sum((refit - effect) ** 2 for refit in refits))


@contextmanager
def _quietly() -> Iterator[None]:
    # statsmodels warns of separation, and numpy of rows that have no weight. Both are expected.
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        try:
            yield
        except NoAnswerError:
            raise
        except Exception as error:  # a library's failure must not cost the result, and its text could quote the data
            raise NoAnswerError(f"its computation stopped with {type(error).__name__}") from error
