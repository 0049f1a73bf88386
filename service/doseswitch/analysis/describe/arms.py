"""The arms of the two trials."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from doseswitch.analysis.study.study import Study
from doseswitch.arrays import Bools


@dataclass(frozen=True)
class Arm:
    """One arm of one trial. `members`, (n,), marks its patients."""

    trial: str
    name: str
    role: Literal["target", "source", "other"]
    members: Bools

    @property
    def about(self) -> dict[str, Any]:
        """The fields that every table by arm has."""
        return {"trial": self.trial, "arm": self.name, "role": self.role, "patients": int(self.members.sum())}


def list_arms(study: Study) -> list[Arm]:
    """Every arm of the target trial, then of the source trial. In each trial, the compared arm comes first."""
    cohort = study.cohort
    target_trial = _arms_of_trial(study, "target", cohort.in_target_trial, cohort.in_target_arm)
    source_trial = _arms_of_trial(study, "source", cohort.in_source_trial, cohort.in_source_arm)
    return target_trial + source_trial


def _arms_of_trial(
    study: Study, role: Literal["target", "source"], in_trial: Bools, in_compared_arm: Bools
) -> list[Arm]:
    request = study.plan.request
    trial = study.cohort.table[request.trial.column]
    arm = study.cohort.table[request.arm.column]
    first_patient = int(in_compared_arm.argmax())
    trial_name = trial.spell(trial.values[first_patient])
    arms = [Arm(trial_name, arm.spell(arm.values[first_patient]), role, in_compared_arm)]
    others = in_trial & ~in_compared_arm
    if arm.may_identify:
        # The levels of such a column could be patients' identifiers, so they are not listed.
        return [*arms, Arm(trial_name, "(all others)", "other", others)]
    for value in np.unique(arm.values[others]):
        arms.append(Arm(trial_name, arm.spell(value), "other", others & (arm.values == value)))
    return arms
