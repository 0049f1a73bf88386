"""The arrays that the estimators take."""

from dataclasses import dataclass

from doseswitch.arrays import Bools, Floats
from doseswitch.stats.glm.families import Family
from doseswitch.stats.outcomes.risk_sets import FollowUp
from doseswitch.stats.outcomes.visits import Course


@dataclass(frozen=True)
class KnownProbability:
    values: Floats
    """(n,) or (B, n)."""


@dataclass(frozen=True)
class Calibration:
    """Weights that give the source arm exactly the target trial's means of this design."""

    design: Floats
    unmatched: Bools | None = None
    """Patients of the target trial whom no mean will be over, and whom the weights need not stand for."""


@dataclass(frozen=True)
class Dropout:
    """Outcomes that are missing at random, given this design."""

    design: Floats | None
    """None leaves those patients out of the outcome fits, and weights nobody for them."""
    observed: Bools
    """(n,) or (B, n)."""


@dataclass(frozen=True)
class Trials:
    """Both trials. Designs are (n, p) or (B, n, p), values (n,) or (B, n), and all are finite, even unused."""

    family: Family
    in_target_trial: Bools
    in_target_arm: Bools
    in_source_arm: Bools
    outcome: Floats
    target_design: Floats
    source_design: Floats
    selection: Floats | KnownProbability | Calibration | None
    switched: Floats | None = None
    exposure: Floats | None = None
    switching_design: Floats | None = None
    dropout: Dropout | None = None
    target_course: Course | None = None
    """With visits, in place of `dropout`. `outcome` and `switched` are then those of the last."""
    source_course: Course | None = None
    follow_up: FollowUp | None = None
    """For a time to an event, in place of `dropout`. `outcome` is then that at its horizon."""
    within: Bools | None = None
    """The patients that every mean is restricted to. The models are still fitted on all."""
