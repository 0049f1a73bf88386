"""Reasons for caution that only an outcome measured once can raise."""

from doseswitch.analysis.describe.found import Found
from doseswitch.analysis.fit.fits import Fitted
from doseswitch.analysis.thresholds import SELDOM_OBSERVED
from doseswitch.arrays import Bools
from doseswitch.errors import count
from doseswitch.stats.inference.influence import Block
from doseswitch.stats.outcomes.once import MeasuredOnce
from doseswitch.stats.working_models import WorkingModels


def dropout_model_of(models: WorkingModels, arm: Bools) -> Block | None:
    """An arm's model of having an outcome. None if the request has none, or the arm has no gaps."""
    outcome = models.trials.outcome
    assert isinstance(outcome, MeasuredOnce)
    return outcome.dropout_model(models, arm)


def about_dropout_weights(primary: Fitted) -> Found:
    """Patients who were so unlikely to have an outcome that a few stand for many."""
    for side, arm in primary.study.cohort.arms.items():
        model = dropout_model_of(primary.models, arm)
        if model is None:
            continue
        rare = int((model.fit.mean[0, arm] < SELDOM_OBSERVED).sum())
        cure = " Use a smaller model for observed." if model.fit.model.x.shape[-1] > 1 else ""
        if rare:
            yield (
                "extreme_dropout_weights",
                f"In the {side} arm, the probability of having an outcome is below {SELDOM_OBSERVED} for "
                f"{count(rare, 'patient')}, so a few outcomes stand for many.{cure}",
            )
