"""Estimates and their uncertainty."""

from typing import Literal

from doseswitch.analysis.result.base import Poolable, ResultPart, WithGaps
from doseswitch.stats.inference.intervals import FiellerShape
from doseswitch.stats.inference.resampling import Method
from doseswitch.stats.inference.uncertainty import VarianceMethod

# no_events stands only in stored results: a replicate with none counts whenever its estimate exists.
FailureReason = Literal["no_switchers", "no_events", "positivity_violation", "not_converged", "not_estimable"]


class Interval(Poolable):
    """A confidence interval: Wald's, unless its field says otherwise."""

    lower: float
    """The lower limit."""
    upper: float
    """The upper limit."""
    level: float
    """The confidence level."""

    def holds(self, value: float) -> bool:
        """Whether the value lies within the interval."""
        return self.lower <= value <= self.upper

    @property
    def excludes_zero(self) -> bool:
        """Whether 0 lies outside the interval."""
        return not self.holds(0)

    @property
    def side_of_zero(self) -> int:
        """1 if the whole interval is above 0, −1 if it is below, and otherwise 0."""
        return int(self.lower > 0) - int(self.upper < 0)

    @property
    def distance_to_zero(self) -> float:
        """How far the nearer limit is from 0, or 0 if the interval holds it."""
        return max(0.0, self.lower, -self.upper)


class Quantity(ResultPart):
    """An estimate and its uncertainty."""

    estimate: float
    """The point estimate."""
    std_error: float
    """Under the variance that the request chose."""
    ci: Interval
    """The confidence interval."""


class BoundedQuantity(WithGaps, Quantity):
    """An estimate that may be a risk or a share, and then has a second interval within 0 and 1."""

    bounded_ci: Interval | None = None
    """For a risk or a share: Wald's interval on the logit scale, which stays within 0 and 1."""


class Fieller(WithGaps, Poolable):
    """The effects θ for which the test of θ₁ − θ₂ − θ·π^S = 0 does not reject."""

    shape: FiellerShape
    """`bounded`, unless π^S cannot be told from 0."""
    bounded: bool
    """Whether `lower` and `upper` exist."""
    lower: float | None
    """The lower limit."""
    upper: float | None
    """The upper limit."""
    excluded: Interval | None
    """For `two_rays`: the only effects that are rejected."""
    level: float
    """The confidence level."""

    @property
    def excludes_zero(self) -> bool:
        """Whether an effect of 0 is rejected."""
        if self.lower is not None and self.upper is not None:
            return not self.lower <= 0 <= self.upper
        return self.excluded is not None and self.excluded.holds(0)


class Histogram(ResultPart):
    """Counts in equal bins."""

    edges: list[float]
    """One more than the bins."""
    counts: list[int]
    """In each bin."""
    outside: int
    """Far outliers, beyond the edges. They would flatten the rest."""


class BootstrapErrors(WithGaps):
    """How much each figure would vary from seed to seed, as a standard deviation."""

    std_error: float | None
    """Of the standard error."""
    percentile_lower: float | None
    """Of the percentile interval's lower limit."""
    percentile_upper: float | None
    """Of the percentile interval's upper limit."""
    bca_lower: float | None
    """Of the BCa interval's lower limit."""
    bca_upper: float | None
    """Of the BCa interval's upper limit."""


class BootstrapSummary(WithGaps):
    """The bootstrap of one estimate. With over 10% of the replicates failed, it has no error and no interval."""

    method: Method
    """As requested."""
    seed: int
    """As requested, or as drawn."""
    cluster: str | None = None
    """The column whose clusters were resampled, in place of patients."""
    reselect: bool
    """Whether the model searches were repeated."""
    replicates: int
    """As requested."""
    succeeded: int
    """The replicates that gave an estimate."""
    failed: dict[FailureReason, int]
    """The others, by reason."""
    std_error: float | None
    """The replicates' standard deviation."""
    percentile: Interval | None
    """The percentile interval."""
    bca: Interval | None
    """The bias-corrected and accelerated interval."""
    monte_carlo_error: BootstrapErrors | None
    """How much the standard error and the limits would vary from seed to seed."""
    histogram: Histogram | None
    """Of the replicates that succeeded."""


class TestedQuantity(WithGaps, Quantity):
    """An estimate with its test against 0."""

    p_value: float | None
    """Two-sided."""
    bootstrap: BootstrapSummary | None
    """If requested."""


class Components(ResultPart):
    """The parts of (θ₁ − θ₂) / π^S."""

    target_mean: BoundedQuantity
    """θ₁: the mean outcome of the target trial's patients on the flexible dose."""
    transported_mean: BoundedQuantity
    """θ₂: their mean outcome had they stayed on the low dose."""
    difference: Quantity
    """θ₁ − θ₂: the effect in the whole target arm."""
    switch_probability: BoundedQuantity
    """π^S: the share of the target arm that switched; exactly 1 with no switch column."""


class StdErrors(ResultPart):
    """The standard error under each variance."""

    hc3: float
    """The sandwich, corrected for leverage."""
    sandwich: float
    """From the stacked estimating equations."""
    paper: float | None
    """Appendix A.3 as printed. Only for `doubly_robust`, with no exposure and no option that adds equations."""
    cluster: float | None = None
    """The jackknife's, over the clusters of `inference.cluster`."""


class Ratio(ResultPart):
    """The switchers' mean, `actual`, over their mean on the low dose, `had_they_stayed`."""

    estimate: float
    """The point estimate."""
    ci: Interval
    """Wald's, on the log scale."""


class Switchers(WithGaps):
    """The two means whose difference is the effect. With no switch column they are θ₁ and θ₂."""

    actual: BoundedQuantity
    """The switchers' mean outcome, risk or rate."""
    had_they_stayed: BoundedQuantity
    """`actual` minus the effect."""
    ratio: Ratio | None
    """Of risks, of rates, or of restricted mean times."""
    odds_ratio: Ratio | None
    """For a risk."""


class EffectEstimate(TestedQuantity):
    """One estimator's effect: the switchers' mean outcome, minus their mean had they stayed on the low dose."""

    variance: float
    """The square of `std_error`."""
    variance_method: VarianceMethod
    """Which of `std_errors` is `std_error`."""
    fieller: Fieller | None
    """An interval that allows for a small share of switchers."""
    std_errors: StdErrors
    """All that exist, whichever was chosen."""
    components: Components
    """The parts of the estimate."""
    switchers: Switchers | None = None
    """What the switchers averaged, and what they would have."""
    degrees_of_freedom: int | float | None = None
    """With clusters, one less than their number. If copies were pooled, Rubin's, or with clusters Barnard and
    Rubin's. Every interval and p-value then uses Student's t."""
