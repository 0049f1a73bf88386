"""What a caller gets. No number is NaN or infinite: a figure that does not exist is null, with its reason."""

import math
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field

from doseswitch.errors import ProblemDetails
from doseswitch.stats.influence import Variance
from doseswitch.stats.recipes import Estimator

RESULT_FORMAT_VERSION = 1

WarningCode = Literal[
    "aliased_columns",
    "ambiguous_missing",
    "extreme_probabilities",
    "few_switchers",
    "full_leverage",
    "ill_conditioned",
    "merged_levels",
    "no_variation",
    "numbers_as_categories",
    "outcome_separation",
    "repeated_patients",
    "residual_imbalance",
    "rows_left_out",
    "selection_separation",
    "thin_effective_sample",
    "tiny_arm",
]


class ResultPart(BaseModel):
    model_config = ConfigDict(
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        json_schema_serialization_defaults_required=True,
    )


class WithGaps(ResultPart):
    absent: dict[str, str] = Field(default_factory=dict)
    """For each field that is null, the reason."""

    @classmethod
    def explained(cls, reason: str, reasons: dict[str, str] | None = None, /, **fields: Any) -> Self:
        """Turn what is not finite into null, and give each null its entry in `reasons`, or else `reason`."""
        gaps = [
            name
            for name, value in fields.items()
            if value is None or (isinstance(value, float) and not math.isfinite(value))
        ]
        absent = {name: (reasons or {}).get(name, reason) for name in gaps} | fields.pop("absent", {})
        return cls(**fields | dict.fromkeys(gaps), absent=absent)


class Interval(ResultPart):
    """A Wald confidence interval."""

    lower: float
    """The lower limit."""
    upper: float
    """The upper limit."""
    level: float
    """The confidence level."""


class Quantity(ResultPart):
    """An estimate and its uncertainty."""

    estimate: float
    """The point estimate."""
    std_error: float
    """Under the variance that the request chose."""
    ci: Interval
    """The confidence interval."""


class Components(ResultPart):
    """The parts of (θ₁ − θ₂) / π^S."""

    target_mean: Quantity
    """θ₁: the mean outcome of the target trial's patients on the flexible dose."""
    transported_mean: Quantity
    """θ₂: their mean outcome had they stayed on the low dose."""
    difference: Quantity
    """θ₁ − θ₂: the effect in the whole target arm."""
    switch_probability: Quantity
    """π^S: the share of the target arm that switched; exactly 1 with no switch column."""


class StdErrors(ResultPart):
    """The standard error under each variance."""

    hc3: float
    """The sandwich, corrected for leverage."""
    sandwich: float
    """From the stacked estimating equations."""
    paper: float | None
    """Appendix A.3 as printed. Only for `doubly_robust` with no exposure."""


class EffectEstimate(WithGaps, Quantity):
    """One estimator's effect: the switchers' mean outcome, minus their mean had they stayed on the low dose."""

    variance: float
    """The square of `std_error`."""
    variance_method: Variance
    """Which of `std_errors` is `std_error`."""
    p_value: float | None
    """Two-sided, against no effect."""
    std_errors: StdErrors
    """All that exist, whichever was chosen."""
    components: Components
    """The parts of the estimate."""


class Coefficient(WithGaps):
    """One column of a model."""

    term: str
    """Such as `AGE`, or `ETHNIC[UNKNOWN]:YBL`."""
    estimate: float | None
    """On the scale of the link."""
    std_error: float | None
    """Its standard error."""
    p_value: float | None
    """A t test in an unweighted gaussian model, otherwise a z test."""


class WeightedFit(ResultPart):
    """The source outcome model with weights π / (1 − π), as `doubly_robust` and `semiparametric` use it."""

    n: int
    """Patients with a positive weight."""
    coefficients: list[Coefficient]
    """With robust (HC0) standard errors that take the weights as given."""
    aliased: list[str]
    """Columns dropped because the patients with a positive weight cannot tell them from earlier ones."""


class ModelSummary(WithGaps):
    """A working model's unweighted fit, as the paper's appendix prints it."""

    formula: str
    """As requested."""
    family: str
    """With its canonical link."""
    n: int
    """Patients in the fit."""
    coefficients: list[Coefficient]
    """With model-based standard errors."""
    aliased: list[str]
    """Columns dropped because the fitted patients cannot tell them from earlier ones."""
    reference_levels: dict[str, str]
    """Each factor's reference level."""
    knots: dict[str, list[float]]
    """Each spline's knots, from boundary to boundary."""
    residual_df: int
    """Patients less coefficients."""
    log_likelihood: float | None
    """At the fit."""
    aic: float | None
    """Akaike's criterion. As in R, a gaussian model's variance counts as a parameter."""
    deviance: float | None
    """For a gaussian model, the residual sum of squares."""
    r_squared: float | None
    """Gaussian only."""
    adjusted_r_squared: float | None
    """Gaussian only."""
    residual_std_error: float | None
    """Gaussian only."""
    f_statistic: float | None
    """Gaussian only: the test against the intercept alone."""
    f_p_value: float | None
    """Gaussian only."""


class SourceModelSummary(ModelSummary):
    """The source outcome model, unweighted as `regression` uses it, and weighted."""

    weighted: WeightedFit | None
    """The weighted fit."""


class ModelSummaries(WithGaps):
    """The working models."""

    target_outcome: ModelSummary
    """h, fitted on the target arm."""
    source_outcome: SourceModelSummary
    """m, fitted on the source arm."""
    selection: ModelSummary | None
    """π, fitted on every patient of both trials."""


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


class LeftOut(ResultPart):
    """Rows left out for one reason. Each row is counted once, under the first reason that applies."""

    reason: Literal["other_trial", "missing_trial_or_arm", "missing_outcome", "missing_covariate"]
    """Stable."""
    rows: int
    """How many."""
    detail: str
    """The reason in words."""


class Counts(WithGaps):
    """Where every row of the dataset went."""

    rows: int
    """Rows in the dataset."""
    analysed: int
    """Those less the rows left out."""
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
    arms: list[ArmCount]
    """By trial and arm."""
    left_out: list[LeftOut]
    """By reason."""


class Quantiles(ResultPart):
    """Interpolated linearly, as R does by default."""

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
    """The source arm's weights π / (1 − π), neither scaled nor clipped."""

    effective_sample_size: float
    """(Σw)² / Σw²: how many equally weighted patients they are worth."""
    quantiles: Quantiles
    """Of the weights."""
    largest_share: float
    """The largest weight over their sum."""
    zero: int
    """Patients with weight 0."""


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
    """Every covariate of every model."""
    influential: list[InfluentialRow]
    """The ten rows of largest influence, largest first."""


class AnalysisWarning(ResultPart):
    """A reason for caution."""

    code: WarningCode
    """Stable. Later releases may add codes."""
    message: str
    """What was seen, and what to do."""


class Provenance(ResultPart):
    """With the request, enough to get this result again."""

    dataset_sha256: str
    """Of the uploaded bytes."""
    service_version: str
    """Of the worker that computed the result."""
    libraries: dict[str, str]
    """The versions of Python and of the numerical libraries."""
    seeds: dict[str, int]
    """Empty when nothing random was drawn."""
    result_format_version: int
    """The version of this schema."""


class AnalysisResult(ResultPart):
    """The effect in switchers, and how far to trust it."""

    estimates: dict[Estimator, EffectEstimate]
    """In the order requested."""
    unavailable: dict[Estimator, ProblemDetails]
    """The requested estimators that could not be computed, and why."""
    models: ModelSummaries
    """Coefficient tables and fit statistics."""
    diagnostics: Diagnostics
    """Counts, weights, overlap, balance and influence."""
    warnings: list[AnalysisWarning]
    """Read these first."""
    provenance: Provenance
    """What produced the result."""
