"""The patients and their outcomes as they were seen, with no model."""

from typing import Literal

from doseswitch.analysis.result.base import ResultPart, WithGaps


class BaselineGroup(WithGaps):
    """A column of the baseline table."""

    trial: str
    """The trial's level."""
    arm: str | None
    """The arm's level. Null for the whole target trial."""
    role: Literal["target", "source", "other", "target_trial", "pooled_source", "weighted_source"]
    """`weighted_source` is the source arm under its weights, which should resemble `target_trial`. `pooled_source` is
    all of that arm, if it is made of several trials or arms."""
    patients: int
    """Patients analysed."""


class BaselineRow(WithGaps):
    """One covariate, or one level of it. Each list has an entry for each group.

    A mean or a deviation is null where fewer than five patients have a value, since it could give theirs away.
    """

    covariate: str
    """A column, or an expression that a model uses."""
    level: str | None
    """For a factor; the means are then shares."""
    n: list[int]
    """Patients with a value."""
    means: list[float | None]
    """Of those patients."""
    sds: list[float | None]
    """Standard deviations. A level has none."""
    is_indicator: bool = False
    """Whether the covariate is a number that is always 0 or 1, so that its mean is a share."""


class Baseline(ResultPart):
    """Every covariate of every model, and those in `describe`."""

    groups: list[BaselineGroup]
    """By trial and arm, then the whole target trial, any pooled source arm, and any weighted one."""
    rows: list[BaselineRow]
    """In the order of `diagnostics.balance`."""


class ObservedOutcomes(WithGaps):
    """One arm, or a part of the target arm. With visits, the outcome is that of the last."""

    trial: str
    """The trial's level."""
    arm: str
    """The arm's level."""
    role: Literal["target", "source", "other"]
    """As in `diagnostics.counts.arms`."""
    part: Literal["all", "switchers", "others"]
    """The target arm is also given by its switch flag."""
    patients: int
    """With those that `missing.outcome: drop` left out."""
    dropouts: int | None
    """Patients with no outcome. Those censored before the horizon are among them."""
    mean: float | None
    """Of the others: a mean, a share with the event, or events over exposure. A time to an event has none."""
    sd: float | None
    """For a gaussian outcome."""
    events: int | None
    """For any other. With a time to an event, those at or before the horizon."""
    exposure: float | None
    """The total, if the request has one."""
