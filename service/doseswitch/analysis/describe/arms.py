"""The arms of the two trials."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from doseswitch.analysis.study.arrays import Study
from doseswitch.arrays import Bools


@dataclass(frozen=True)
class Arm:
    trial: str
    name: str
    role: Literal["target", "source", "other"]
    members: Bools

    @property
    def about(self) -> dict[str, Any]:
        """The fields that every table by arm has."""
        return {"trial": self.trial, "arm": self.name, "role": self.role, "patients": int(self.members.sum())}


def list_arms(study: Study) -> list[Arm]:
    """In each trial, the compared arm comes first."""
    cohort, request, arms = study.cohort, study.plan.request, []
    trial, arm = cohort.table[request.trial.column], cohort.table[request.arm.column]
    for in_trial, in_arm in (
        (cohort.in_target_trial, cohort.in_target_arm),
        (~cohort.in_target_trial, cohort.in_source_arm),
    ):
        first, others = int(in_arm.argmax()), in_trial & ~in_arm
        name = trial.spell(trial.values[first])
        arms.append(
            Arm(name, arm.spell(arm.values[first]), "target" if cohort.in_target_arm[first] else "source", in_arm)
        )
        if arm.may_identify:
            arms.append(Arm(name, "(all others)", "other", others))
        else:
            values = np.unique(arm.values[others])
            arms += [Arm(name, arm.spell(value), "other", others & (arm.values == value)) for value in values]
    return arms
