"""What a simulation gives. Figures are over the runs that succeeded, but for power."""

from pydantic import Field

from doseswitch.analysis.result.base import Provenance, ResultPart, WithGaps
from doseswitch.analysis.result.diagnostics import Quantiles
from doseswitch.analysis.result.estimates import FailureReason
from doseswitch.errors import ProblemDetails
from doseswitch.formulas.fields import optional
from doseswitch.simulation.design import ArmSizes, Design
from doseswitch.stats.recipes import Estimator


class Coverage(WithGaps):
    """The share of intervals that hold the truth, from 0 to 1, under each variance."""

    hc3: float | None
    """The sandwich, corrected for leverage."""
    sandwich: float | None
    """From the stacked estimating equations."""
    paper: float | None
    """Appendix A.3 as printed."""
    cluster: float | None = optional()
    """The jackknife over the sites, with Student's t. It is there only if the design has `inference.cluster`."""


class Figures(WithGaps):
    """An estimator's operating characteristics; or, in `monte_carlo_error`, their standard errors."""

    bias: float | None
    """The mean estimate, minus the truth."""
    variance: float | None
    """Of the estimates."""
    mse: float | None
    """The mean squared error."""
    coverage: Coverage
    """Of Wald's interval."""
    mean_interval_width: float | None
    """Under the variance that the design chose."""
    power: float
    """The share of all runs whose interval excludes 0. A failed run counts as one that does not."""


class Characteristics(Figures):
    """How one estimator did."""

    succeeded: int
    """Runs that gave an estimate."""
    failed: dict[FailureReason, int]
    """The others, by reason."""
    monte_carlo_error: Figures
    """How much each figure would vary from seed to seed."""


class SimulatedWeights(ResultPart):
    """The source arm's weights."""

    quantiles: Quantiles
    """Each is the median, over the runs, of that quantile of a run's weights."""
    effective_sample_size: Quantiles
    """Its distribution over the runs."""


class PlaceboCharacteristics(ResultPart):
    """The placebo check."""

    gap: Characteristics
    """Against 0, so its power is how often the check raises the alarm."""
    anchored: Characteristics
    """Against the true effect."""


class AtOneSize(WithGaps):
    """All the runs at one set of arm sizes."""

    arm_sizes: ArmSizes
    """Of both trials."""
    estimators: dict[Estimator, Characteristics]
    """In the order requested."""
    weights: SimulatedWeights | None
    """If an estimator has weights."""
    placebo: PlaceboCharacteristics | None
    """If requested."""


class PowerCurve(WithGaps):
    """Power against the size of the trials."""

    wanted_power: float
    """As requested."""
    smallest_arm_size: int | None
    """The smallest listed flexible arm at which the first estimator reaches that power."""
    smallest_arm_sizes: dict[Estimator, int] = Field(default={})
    """The same for each estimator that reaches it at some listed size. Empty in older results."""
    points: list[AtOneSize]
    """By rising size."""


class SimulationResult(AtOneSize):
    """The operating characteristics of a design."""

    truth: float
    """The effect in switchers, integrated from the design."""
    truth_error: float
    """The standard error of that integration."""
    switch_probability: float
    """The true share of switchers."""
    design: Design
    """As requested, or as the preset expands."""
    replicates: int
    """Runs, for each arm size."""
    unavailable: dict[Estimator, ProblemDetails]
    """The estimators that the design's options rule out, and why."""
    power_curve: PowerCurve | None
    """With a list of arm sizes."""
    provenance: Provenance
    """What produced the result."""
