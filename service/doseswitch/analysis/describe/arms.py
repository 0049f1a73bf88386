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
    """Every arm of the target trial, then of each source trial. In each trial, a compared arm comes first."""
    cohort = study.cohort
    arms = _arms_of_trial(study, "target", cohort.in_target_trial)
    for in_trial in cohort.source_trials:
        if in_trial.any():
            arms += _arms_of_trial(study, "source", in_trial)
    return arms


def _arms_of_trial(study: Study, role: Literal["target", "source"], in_trial: Bools) -> list[Arm]:
    request = study.plan.request
    trial = study.cohort.table[request.trial.column]
    arm = study.cohort.table[request.arm.column]
    trial_name = trial.spell(trial.values[in_trial.argmax()])
    compared = in_trial & study.cohort.arms[role]
    others = in_trial & ~compared

    def one_for_each_level(patients: Bools, their_role: Literal["target", "source", "other"]) -> list[Arm]:
        values = np.unique(arm.values[patients])
        return [Arm(trial_name, arm.spell(value), their_role, patients & (arm.values == value)) for value in values]

    if arm.may_identify:
        # The levels of such a column could be patients' identifiers, so they are not listed.
        return [*one_for_each_level(compared, role), Arm(trial_name, "(all others)", "other", others)]
    return one_for_each_level(compared, role) + one_for_each_level(others, "other")
