"""The working models, and the searches for them."""

from typing import Literal

from pydantic import Field

from doseswitch.analysis.result.base import ResultPart, WithGaps
from doseswitch.stats.search.term_tests import SkipReason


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
    """An outcome model with its weights: π / (1 − π) in the source arm, and any for dropouts."""

    n: int
    """Patients with a positive weight."""
    coefficients: list[Coefficient]
    """With robust (HC0) standard errors that take the weights as given."""
    aliased: list[str]
    """Columns dropped because the patients with a positive weight cannot tell them from earlier ones."""


class SearchStep(ResultPart):
    """One decision of a search."""

    action: Literal["add", "start", "remove", "not_added", "not_removed"]
    """`start` puts an interaction into the model that backward elimination starts from, untested."""
    term: str
    """The whole term."""
    p_value: float | None
    """F test if gaussian, else likelihood ratio. Null for `start`."""


class SkippedTerm(ResultPart):
    """A term that the search could not consider."""

    term: str
    """The whole term."""
    reason: SkipReason | Literal["marginality"]
    """A code that later releases keep."""
    detail: str
    """The reason in words."""


class SearchRecord(ResultPart):
    """How a model was chosen."""

    formula: str
    """The chosen model."""
    candidates: list[str]
    """The main effects that could enter."""
    steps: list[SearchStep]
    """The search's decisions, in order."""
    skipped: list[SkippedTerm]
    """The terms that could not be considered, and why."""


class FittedCurvePoint(ResultPart):
    """One point of a flexible model's curve, on the scale of the link."""

    value: float
    """Of the covariate. It is a round number, and no patient's own value."""
    estimate: float
    """The curve's height, straight part included, above its mean over the fitted patients."""
    lower: float
    """The pointwise band, at the request's confidence level."""
    upper: float
    """The pointwise band."""


class PenalisedGroup(ResultPart):
    """Columns that a flexible model adds to its formula, under one penalty."""

    term: str
    """The covariate of a curve, or `products`."""
    kind: Literal["curve", "products"]
    """One covariate's departure from a straight line, or the products of pairs of covariates."""
    columns: int
    """How many they are, and so the most degrees of freedom that they could spend."""
    effective_df: float
    """The effective degrees of freedom that they spend in the unweighted fit. Near 0, the data did not want them."""
    penalty: float
    """λ, chosen by marginal likelihood and then held fixed."""
    curve: list[FittedCurvePoint] = Field(default=[])
    """Over the middle 90% of the fitted patients. Empty for products, and where the fit does not determine it."""
    pairs: list[str] = Field(default=[])
    """For products: the pairs, such as `AGE:SEX`."""
    pairs_left_out: int = 0
    """For products: how many further pairs the bound on their number left out."""


class ModelSummary(WithGaps):
    """A working model's unweighted fit, as the paper's appendix prints it."""

    formula: str
    """As requested, or as the search chose it."""
    search: SearchRecord | None
    """If the model was searched for."""
    family: str
    """With its canonical link; or `cox`, for a model of censoring, whose likelihood is the partial one."""
    n: int
    """Patients in the fit."""
    coefficients: list[Coefficient]
    """With model-based standard errors. Of a flexible model, the formula's own columns in the penalised fit."""
    flexible: list[PenalisedGroup] = Field(default=[])
    """What a flexible model adds to its formula. Empty for any other model."""
    aliased: list[str]
    """Columns dropped because the fitted patients cannot tell them from earlier ones."""
    reference_levels: dict[str, str]
    """Each factor's reference level."""
    knots: dict[str, list[float]]
    """Each spline's knots, from boundary to boundary."""
    residual_df: int
    """Patients less coefficients. In a flexible model, less the effective degrees of freedom too, and rounded."""
    log_likelihood: float | None
    """The maximised log likelihood."""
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


class OutcomeModelSummary(ModelSummary):
    """An outcome model, unweighted and weighted."""

    weighted: WeightedFit | None
    """The fit behind `doubly_robust`, if that has weights."""


class ObservedSummaries(WithGaps):
    """The models for having an outcome."""

    target_arm: ModelSummary | None
    """In the target arm."""
    source_arm: ModelSummary | None
    """In the source arm."""


class ModelSummaries(WithGaps):
    """The working models."""

    target_outcome: OutcomeModelSummary
    """h, fitted on the target arm."""
    source_outcome: OutcomeModelSummary
    """m, fitted on the source arm."""
    selection: ModelSummary | None
    """π, fitted on every patient of both trials."""
    switching: ModelSummary | None
    """Fitted on the target arm."""
    observed: ObservedSummaries | None
    """Behind the weights for dropouts."""
