"""What to look at before trusting an estimate."""

from typing import Literal

from pydantic import Field

from doseswitch.analysis.result.base import ResultPart, WithGaps
from doseswitch.analysis.result.estimates import BoundedQuantity, Histogram
from doseswitch.analysis.result.switching import SwitchingRecord
from doseswitch.analysis.result.visits import AttendanceCounts

MISSING_LEVEL = "(missing)"
LeftOutReason = Literal[
    "other_trial", "not_randomised", "missing_trial_or_arm", "missing_outcome", "missing_covariate", "original_data"
]


class ArmCount(ResultPart):
    """One arm of one trial."""

    trial: str
    """The trial's level."""
    arm: str
    """The arm's level."""
    role: Literal["target", "source", "other"]
    """Other arms lend their covariates only."""
    patients: int
    """Patients analysed."""


class LeftOutOfArm(ResultPart):
    """The rows of one arm that were left out for one reason."""

    trial: str
    """The trial's level, or `(missing)`."""
    arm: str
    """The arm's level, or `(missing)`."""
    rows: int
    """The number of rows."""


class LeftOut(ResultPart):
    """Rows left out for one reason. Each row is counted once, under the first reason that applies."""

    reason: LeftOutReason
    """A code that later releases keep."""
    rows: int
    """The number of rows."""
    detail: str
    """The reason in words."""
    arms: list[LeftOutOfArm] = Field(default=[])
    """The same by trial and arm. Empty for other trials, and if the arm's levels could identify patients."""


class CovariateGaps(ResultPart):
    """The gaps in one covariate, in one arm of one trial."""

    covariate: str
    """A column."""
    trial: str
    """The trial's level."""
    arm: str
    """The arm's level."""
    patients: int
    """All those of the arm."""
    gaps: int
    """Those who have no value."""


class ClusterCounts(ResultPart):
    """The clusters of `inference.cluster`."""

    column: str
    """As the dataset names it."""
    total: int
    """The number of clusters, G."""
    target_trial: int
    """With a patient of the target trial."""
    source_trial: int
    """With a patient of the source trial."""
    shared: int
    """With patients of both. A code that occurs in both trials is one cluster."""


class Counts(WithGaps):
    """Where every row of the dataset went."""

    rows: int
    """Rows in the dataset. With `imputation.column`, those of one copy and of copy 0."""
    analysed: int
    """Those less the rows left out. With visits, this and every count below is of patients."""
    target_trial: int
    """Patients analysed in the target trial."""
    source_trial: int
    """Patients analysed in the source trial."""
    target_arm: int
    """Patients analysed in the target arm."""
    source_arm: int
    """Patients analysed in the source arm."""
    switchers: int | None
    """In the target arm."""
    outcomes_weighted_for: int
    """Patients of the compared arms who have no outcome, under `missing.outcome: weight` or through censoring."""
    arms: list[ArmCount]
    """By trial and arm."""
    left_out: list[LeftOut]
    """By reason."""
    visits: AttendanceCounts | None = None
    """Dropouts and missed visits, if the request has visits."""
    clusters: ClusterCounts | None = None
    """If the request has any."""
    covariate_gaps: list[CovariateGaps] = Field(default=[])
    """If patients were left out for a missing covariate: the gaps by covariate, trial and arm, before anybody was."""

    @property
    def without_outcome(self) -> int:
        """The analysed patients of the compared arms who have no outcome at the end."""
        if self.visits:
            return self.visits.target_arm.dropouts + self.visits.source_arm.dropouts
        return self.outcomes_weighted_for

    def left_out_for(self, reason: LeftOutReason) -> int:
        """The rows that were left out for this reason."""
        return sum(left.rows for left in self.left_out if left.reason == reason)


class Quantiles(ResultPart):
    """Quantiles of a distribution, interpolated linearly as R does by default."""

    min: float
    """The smallest value."""
    p05: float
    """The 5th percentile."""
    p25: float
    """The lower quartile."""
    median: float
    """The median."""
    p75: float
    """The upper quartile."""
    p95: float
    """The 95th percentile."""
    max: float
    """The largest value."""


class WeightSummary(ResultPart):
    """The source arm's weights as m uses them, with any for dropouts; neither scaled nor clipped."""

    effective_sample_size: float
    """(Σw)² / Σw²: how many equally weighted patients they are worth."""
    quantiles: Quantiles
    """Of the weights."""
    largest_share: float
    """The largest weight over their sum."""
    zero: int
    """Patients with weight 0."""
    histogram: Histogram
    """From 0 to the largest weight."""

    @property
    def patients(self) -> int:
        """How many have a weight. Those with no outcome have none."""
        return sum(self.histogram.counts)


class Distribution(ResultPart):
    """π within one trial."""

    n: int
    """Patients with a value of π."""
    mean: float
    """Its mean."""
    quantiles: Quantiles
    """Its quantiles."""
    histogram: list[int]
    """Patients in each of 20 equal bins from 0 to 1."""


class Overlap(WithGaps):
    """The probability π of being in the target trial. Like distributions mean like trials."""

    target: Distribution | None
    """In the target trial."""
    source: Distribution | None
    """In the source trial."""


class CovariateBalance(WithGaps):
    """The target trial against the source arm, on one covariate or one level of it."""

    covariate: str
    """A column, or an expression that a model uses."""
    level: str | None
    """For a factor; the means are then shares."""
    target_mean: float | None
    """In the target trial."""
    source_mean: float | None
    """In the source arm."""
    weighted_source_mean: float | None
    """In the weighted source arm."""
    before: float | None
    """The standardised difference, target minus source, before weighting."""
    after: float | None
    """The same after weighting, over the same unweighted standard deviation."""


class InfluentialRow(ResultPart):
    """A row that moves the first estimator's effect."""

    row: int
    """Its place in the dataset; 1 is the first row under the header."""
    group: Literal["target_arm", "source_arm", "target_trial", "source_trial"]
    """A compared arm, or else the trial."""
    influence: float
    """About how far the estimate would fall without this row."""
    variance_share: float
    """Its share of the variance."""


class Diagnostics(WithGaps):
    """What to look at before trusting the estimate."""

    counts: Counts
    """Where every row went."""
    weights: WeightSummary | None
    """The source arm's weights."""
    overlap: Overlap | None
    """π in each trial."""
    balance: list[CovariateBalance]
    """Every covariate of every model, and those in `describe`."""
    influential: list[InfluentialRow]
    """The ten rows of largest influence, largest first."""
    target_arm_mean: BoundedQuantity | None = None
    """The target arm's own figure, with no model, to hold beside θ₁: the mean of the outcomes that were seen, events
    over exposure, or Kaplan and Meier's risk or restricted mean."""
    switching: SwitchingRecord | None = None
    """With `early_adjusted` or `history_adjusted`."""
