"""A time to an event, at each horizon."""

from doseswitch.analysis.result.base import ResultPart, WithGaps
from doseswitch.analysis.result.estimates import BoundedQuantity, Quantity
from doseswitch.errors import ProblemDetails


class ArmAtHorizon(ResultPart):
    """One compared arm, as it was observed."""

    events: int
    """At or before the horizon."""
    censored: int
    """Before the horizon."""
    competing: int = 0
    """Competing events, at or before the horizon."""
    at_risk: int
    """The others, who were free of the event at the horizon."""


class CurvePoint(WithGaps):
    """The first estimator's risks by one horizon. Each is an analysis of its own, so a curve may dip."""

    horizon: float
    """In the units of the outcome's column."""
    target_arm: ArmAtHorizon
    """Who is behind θ₁."""
    source_arm: ArmAtHorizon
    """Who is behind θ₂."""
    target_mean: BoundedQuantity | None
    """θ₁: the risk of the target trial's patients on the target arm's treatment."""
    transported_mean: BoundedQuantity | None
    """θ₂: their risk on the source arm's."""
    difference: Quantity | None
    """θ₁ − θ₂."""
    few_events: bool
    """Whether an outcome model has too few events by then for its interval to be trusted."""
    error: ProblemDetails | None
    """Set if and only if the point has no risks."""
