"""Outcomes and dropouts by arm, with no model."""

from collections.abc import Iterator, Sequence

import numpy as np

from doseswitch.analysis.describe.arms import Arm
from doseswitch.analysis.result.observed import ObservedOutcomes
from doseswitch.analysis.study.study import Study
from doseswitch.analysis.thresholds import TINY_ARM
from doseswitch.arrays import Bools
from doseswitch.errors import Problems

_FIGURES = ("mean", "sd", "events", "exposure")
_TOO_FEW = f"With fewer than {TINY_ARM} outcomes in a group, a figure could give them away."


def report_observed(study: Study, arms: Sequence[Arm]) -> list[ObservedOutcomes]:
    """A row of observed outcomes for each arm, and for the target arm's switchers and its others."""
    return [row for arm in arms for row in _rows(study, arm)]


def _rows(study: Study, arm: Arm) -> Iterator[ObservedOutcomes]:
    outcome = study.plan.request.outcome
    outcomes = study.outcomes
    blank = dict.fromkeys(_FIGURES)
    if arm.role == "other":
        # The estimate needs none of these outcomes, so a fault in them is no reason to refuse.
        recorded = arm.members & ~np.any([study.cohort.table[name].missing for name in outcome.columns], axis=0)
        problems = Problems()
        outcomes = study.plan.kind.read_values(outcome, study.cohort, recorded, problems)
        if problems.found or not recorded.any():
            reason = "Some outcomes of this arm cannot be read." if problems.found else "This arm has no outcomes."
            yield ObservedOutcomes.explained(reason, **arm.about, part="all", dropouts=None, **blank)
            return
    parts = [(part, members, members & outcomes.observed, left_out) for part, members, left_out in _parts(study, arm)]
    # One part would give away the other, by subtraction from the whole.
    fewest = min((seen.sum() for _, _, seen, _ in parts if seen.any()), default=0)
    for part, members, seen, left_out in parts:
        patients = int(members.sum()) + left_out
        smallest_group = seen.sum() if part == "all" else min(seen.sum(), fewest)
        may_show = smallest_group >= TINY_ARM
        reason = "This kind of outcome has none." if may_show else _TOO_FEW
        figures = outcomes.summary(outcome.family, seen) if may_show else {}
        about = arm.about | {"part": part, "patients": patients, "dropouts": patients - int(seen.sum())}
        yield ObservedOutcomes.explained(reason, **about, **blank | figures)


def _parts(study: Study, arm: Arm) -> Iterator[tuple[str, Bools, int]]:
    """Each part of an arm: its name, its patients, and how many more of it were left out for having no outcome."""
    dropouts = study.cohort.dropouts
    switched = study.plan.request.switched
    left_out = np.zeros(0, dtype=bool)
    if dropouts is not None and arm.role != "other":
        request = study.plan.request
        left_out = dropouts.arms[arm.role]
        for name in (request.trial.column, request.arm.column):
            its_value = study.cohort.table[name].values[arm.members.argmax()]
            left_out = left_out & (dropouts.table[name].values == its_value)
    yield "all", arm.members, int(left_out.sum())
    if arm.role == "target" and switched and study.switched is not None:
        yes = study.dataset[switched.column].find(switched.yes)
        switchers = int((dropouts.table[switched.column].values == yes)[left_out].sum()) if dropouts else 0
        yield "switchers", arm.members & (study.switched == 1), switchers
        yield "others", arm.members & (study.switched == 0), int(left_out.sum()) - switchers
