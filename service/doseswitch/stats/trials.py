"""The two trials as bare arrays, which is all that the estimators see."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from doseswitch.arrays import Bools, Floats
from doseswitch.stats.glm.penalised import Penalty
from doseswitch.stats.outcomes.base import MeasuredOutcome
from doseswitch.stats.recipes import ModelName


@dataclass(frozen=True)
class KnownSelection:
    """Probabilities π of being in the target trial that are known by design."""

    values: Floats
    """(n,) or (B, n)."""


@dataclass(frozen=True)
class Calibration:
    """Entropy balancing: weights that give the source arm exactly the target trial's means of this design."""

    design: Floats
    unmatched: Bools | None = None
    """Patients of the target trial whom no mean will be over, and whom the weights need not stand for."""


@dataclass(frozen=True)
class Trials:
    """The n patients of both trials. Memberships are (n,); designs are (n, p) or (B, n, p), and finite throughout."""

    in_target_trial: Bools
    in_target_arm: Bools
    in_source_arm: Bools
    outcome: MeasuredOutcome
    target_design: Floats
    """Of h, the target arm's outcome model."""
    source_design: Floats
    """Of m, the source arm's outcome model."""
    selection: Floats | KnownSelection | Calibration | None
    """The design of π's logistic regression, or what stands in its place."""
    switching_design: Floats | None = None
    within: Bools | None = None
    """A subgroup: the patients that every mean is restricted to. The models are still fitted on all."""
    penalties: Mapping[ModelName, Penalty] = field(default_factory=dict)
    """For those of h, m and π that are flexible: the columns that they have besides their designs."""
    selection_counts: Floats | None = None
    """(n,). With several source trials, how many times each patient counts in π's fit. They are constants."""
