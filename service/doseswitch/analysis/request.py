"""What a caller asks for."""

from typing import Annotated, Literal

from pydantic import (
    AfterValidator,
    Discriminator,
    Field,
    Tag,
)

from doseswitch.formulas.fields import ColumnName, Label, Level, RequestPart, optional
from doseswitch.stats.influence import Variance
from doseswitch.stats.recipes import RECIPES, Estimator


def _without_repeats(estimators: list[Estimator]) -> list[Estimator]:
    if len(set(estimators)) < len(estimators):
        raise ValueError("name each estimator once")
    return estimators


class Outcome(RequestPart):
    """What was measured. It is needed in the two compared arms only."""

    column: ColumnName
    """The outcome's column."""
    family: Literal["gaussian", "binomial", "poisson"] = "gaussian"
    """The effect is then a difference of means, of risks, or of rates."""
    event: Level | None = optional()
    """For `binomial`: the level that is the event. Without it the column must hold 0 and 1."""
    exposure: ColumnName | None = optional()
    """For `poisson`: the column of time at risk. Rates are per unit of it."""


class Contrast(RequestPart):
    """A column, and which of its levels are the target and the source."""

    column: ColumnName
    """The column that tells them apart."""
    target: Level
    """The flexible-dose trial, or its flexible arm."""
    source: Level
    """The fixed-dose trial, or its low-dose arm."""


class Switched(RequestPart):
    """Who moved to the high dose. It is needed in the target arm only."""

    column: ColumnName
    """If it holds only the `yes` level and blanks, a blank is no."""
    yes: Level
    """The level that marks a switcher."""
    no: Annotated[list[Level], Field(min_length=1, max_length=50)] | None = optional()
    """The levels that mark a patient who stayed. Needed only if there is more than one."""


class KnownProbability(RequestPart):
    """Selection probabilities that are known by design."""

    known_probability: ColumnName
    """The column of each patient's probability of being in the target trial."""


Selection = Annotated[
    Annotated[str, Tag("(formula)")] | Annotated[KnownProbability, Tag("(known)")],
    Discriminator(lambda value: "(known)" if isinstance(value, dict | KnownProbability) else "(formula)"),
]


class Models(RequestPart):
    """The working models, as R formulas in baseline covariates."""

    target_outcome: str
    """h: the outcome in the target arm."""
    source_outcome: str
    """m: the outcome in the source arm."""
    selection: Selection | None = optional()
    """π: being in the target trial. Only `regression` can do without it."""


class Inference(RequestPart):
    """How uncertainty is reported."""

    level: float = Field(default=0.95, ge=0.5, le=0.999999, strict=True)
    """The confidence level."""
    variance: Variance = "hc3"
    """The variance behind `std_error`, `ci` and `p_value`."""


class Weighting(RequestPart):
    """How the source arm is weighted."""

    method: Literal["logistic"] = "logistic"
    """The odds of the selection model."""


class Missing(RequestPart):
    """What to do where a needed value is missing."""

    outcome: Literal["refuse", "drop"] = "refuse"
    """`drop`: patients of the compared arms with no outcome or exposure leave the whole analysis."""
    covariates: Literal["refuse", "drop"] = "refuse"
    """`drop`: so do patients with no trial, no arm, or a gap in a covariate that the first estimator needs."""


class AnalysisRequest(RequestPart):
    """One analysis of one dataset that holds both trials, a row per patient."""

    dataset: Label
    """The id of a dataset, or `example` for the bundled synthetic trials."""
    name: Label | None = optional()
    """A label of your own."""
    patient_id: ColumnName | None = optional()
    """A column that must be unique within each trial."""
    outcome: Outcome
    """The outcome and its family."""
    trial: Contrast
    """The two trials. Rows of any other are left out and counted."""
    arm: Contrast
    """The compared arms, each within its trial. It may be the same column as `trial`."""
    switched: Switched | None = optional()
    """Leave it out for the effect in the whole target arm."""
    models: Models
    """The working models."""
    estimators: Annotated[list[Estimator], AfterValidator(_without_repeats)] = Field(
        default=list(RECIPES), min_length=1
    )
    """If the first cannot be computed the job fails; any other goes to `unavailable`."""
    inference: Inference = Inference()
    """The confidence level and the variance."""
    weights: Weighting = Weighting()
    """The kind of weights."""
    missing: Missing = Missing()
    """By default, a gap in a needed value is refused."""
