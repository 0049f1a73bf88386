"""What a caller asks for, apart from add-ons."""

import re
import secrets
from typing import Annotated, Literal

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
    ValidationInfo,
    field_validator,
)
from pydantic.json_schema import SkipJsonSchema

from doseswitch.formulas.fields import ColumnName, Label, Level, RequestPart, optional
from doseswitch.stats.inference.influence import Variance
from doseswitch.stats.inference.resampling import Method
from doseswitch.stats.recipes import PAPERS_ESTIMATORS, Estimator
from doseswitch.stats.search.stepwise import Direction

MAX_CANDIDATES = 100
MAX_DESCRIBED = 100
MAX_LABELS = 500
MAX_VISITS = 30
MAX_HISTORY = 10
MAX_COPIES = 1000
USUAL_COPIES = 20
_LEFT_SIDE = re.compile(r"^\s*(`[^`]*`|[\w.]+)\s*~\s*")

Alpha = Annotated[float, Field(gt=0, le=1, strict=True)]
# JavaScript callers keep no more digits than this.
Seed = Annotated[int, Field(ge=0, le=2**53, strict=True)]
Words = Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f]*\S[^\x00-\x1f]*$")]


def draw_seed() -> int:
    """A fresh seed, for a request that gives none."""
    return secrets.randbelow(2**31)


def _without_repeats(estimators: list[Estimator]) -> list[Estimator]:
    if len(set(estimators)) < len(estimators):
        raise ValueError("name each estimator once")
    return estimators


ConfidenceLevel = Annotated[float, Field(ge=0.5, le=0.999999, strict=True)]
Estimators = Annotated[list[Estimator], Field(min_length=1), AfterValidator(_without_repeats)]
Levels = Annotated[list[Level], Field(min_length=1, max_length=50)]
OneOrMoreLevels = Annotated[
    Annotated[Level, Tag("(level)")] | Annotated[Levels, Tag("(list)")],
    Discriminator(lambda value: "(list)" if isinstance(value, list) else "(level)"),
]


class Censored(RequestPart):
    """Whose time is that of their last contact, and not of the event."""

    column: ColumnName
    """ADaM's `CNSR`, or a flag of the event."""
    yes: OneOrMoreLevels
    """The level that marks a censored time, or several: 1 for `CNSR`, and 0 for a flag of the event."""
    no: Levels | None = optional()
    """The levels that mark the event. Needed only if there is more than one."""

    @property
    def levels(self) -> list[Level]:
        """The levels that mark a censored time, always as a list."""
        return self.yes if isinstance(self.yes, list) else [self.yes]


class Competing(RequestPart):
    """Whose time is that of another event, such as death, after which the event of interest cannot happen."""

    column: ColumnName
    """It may be the censoring flag itself. If it holds only the `yes` levels and blanks, a blank is no."""
    yes: OneOrMoreLevels
    """The level that marks a competing event, or several."""

    @property
    def levels(self) -> list[Level]:
        """`yes`, as a list."""
        return self.yes if isinstance(self.yes, list) else [self.yes]


class Outcome(RequestPart):
    """What was measured. It is needed in the two compared arms only."""

    column: ColumnName
    """The outcome's column."""
    family: Literal["gaussian", "binomial", "poisson", "time_to_event"] = "gaussian"
    """The effect is then a difference of means, of risks, of rates, or of `measure`."""
    event: Level | None = optional()
    """For `binomial`: the level that is the event. Without it the column must hold 0 and 1. For `time_to_event` and
    `poisson`: what the reports call the event, such as `relapse`."""
    unit: Words | None = optional()
    """What the reports call the unit of the time, of the exposure, or of a gaussian outcome, such as `days`."""
    exposure: ColumnName | None = optional()
    """For `poisson`: the column of time at risk. Rates are per unit of it."""
    censored: Censored | None = optional()
    """For `time_to_event`, whose `column` is the time."""
    horizon: Annotated[float, Field(gt=0, le=1e100, strict=True)] | None = optional()
    """For `time_to_event`: τ, in the time's units."""
    measure: Literal["risk", "restricted_mean"] | None = optional()
    """For `time_to_event`: the risk of an event by τ, which is the default, or the mean time free of it up to τ."""
    competing: Competing | None = optional()
    """For `time_to_event`: these patients are not censored, and never have the event. A risk is then the cumulative
    incidence, and a restricted mean is τ less the time lost to the event."""

    @property
    def event_level(self) -> Level | None:
        """The level of `column` that is the event. Only a binomial outcome has one."""
        return self.event if self.family == "binomial" else None

    @property
    def model_family(self) -> Literal["gaussian", "binomial", "poisson"]:
        """The GLM family of the outcome models. A risk by the horizon is binomial, and a restricted mean gaussian."""
        if self.family != "time_to_event":
            return self.family
        return "gaussian" if self.measure == "restricted_mean" else "binomial"

    @property
    def is_risk(self) -> bool:
        """Whether the means are probabilities, so that the effect is a risk difference."""
        return self.model_family == "binomial"

    @property
    def columns(self) -> list[str]:
        """The columns that make up the outcome. A patient with a gap in any of them has no outcome."""
        flag = self.censored.column if self.censored else None
        return [name for name in (self.column, self.exposure, flag) if name]


class Contrast(RequestPart):
    """A column, and which of its levels are the target and the source."""

    column: ColumnName
    """The column that tells them apart."""
    target: Level
    """The flexible-dose trial, or its flexible arm."""
    source: OneOrMoreLevels
    """The fixed-dose trial, or its low-dose arm. With lists, the source arm is the listed arms of all listed trials."""

    @property
    def sources(self) -> list[Level]:
        """`source`, as a list."""
        return self.source if isinstance(self.source, list) else [self.source]

    def levels(self, side: str) -> list[Level]:
        """Those of the "target" or of the "source"."""
        return [self.target] if side == "target" else self.sources


class Switched(RequestPart):
    """Who moved to the high dose. It is needed in the target arm only."""

    column: ColumnName
    """If it holds only the `yes` level and blanks, a blank is no."""
    yes: Level
    """The level that marks a switcher."""
    no: Levels | None = optional()
    """The levels that mark a patient who stayed. Needed only if there is more than one."""


class Visits(RequestPart):
    """For data with a row for each patient and visit. It needs `patient_id` and `missing.outcome: sequential`."""

    column: ColumnName
    """The column that names the visit."""
    order: list[Level] = Field(min_length=1, max_length=MAX_VISITS)
    """The visits after baseline, from first to last. The estimates are of the last."""
    history: Annotated[list[ColumnName], Field(max_length=MAX_HISTORY)] | None = optional()
    """The columns whose earlier values predict a later outcome. By default, the outcome."""


class KnownProbability(RequestPart):
    """Selection probabilities that are known by design."""

    known_probability: ColumnName
    """The column of each patient's probability of being in the target trial."""


class Interactions(RequestPart):
    """The search for interactions between the chosen main effects."""

    order: int = Field(default=2, ge=1, le=5, strict=True)
    """The most variables in one term."""
    direction: Direction = "backward"
    """`backward` starts from all of them and removes; `forward` adds."""
    alpha: Alpha | None = optional()
    """By default, that of the main effects."""


class StepwiseOptions(RequestPart):
    """Main effects enter by smallest p-value, while it is below `alpha`."""

    candidates: Annotated[
        Annotated[list[str], Field(max_length=MAX_CANDIDATES), Tag("(list)")]
        | Annotated[Literal["source_outcome"], Tag("(name)")],
        Discriminator(lambda value: "(name)" if isinstance(value, str) else "(list)"),
    ]
    """Main effects, such as `AGE` or `ns(AGE, 3)`. For `selection`, `source_outcome` takes those of that model."""
    keep: list[str] = Field(default=[], max_length=MAX_CANDIDATES)
    """Terms that are in the model whatever their p-value."""
    alpha: Alpha = 0.15
    """The significance level; the paper's by default."""
    interactions: Interactions | None = optional()
    """Leave it out for main effects only."""


class StepwiseModel(RequestPart):
    """A model that is searched for."""

    stepwise: StepwiseOptions
    """The candidates, and the rules of the search."""


class FlexibleModel(RequestPart):
    """A model that finds its own shape. It is our extension of the paper."""

    flexible: str
    """A formula. Its terms stay whole, and penalised curves and products of its covariates are added."""


def _formula_kind(value: object) -> str:
    if isinstance(value, FlexibleModel) or (isinstance(value, dict) and "flexible" in value):
        return "(flexible)"
    return "(stepwise)" if isinstance(value, dict | StepwiseModel) else "(formula)"


def _model_kind(value: object) -> str:
    if isinstance(value, KnownProbability) or (isinstance(value, dict) and "known_probability" in value):
        return "(known)"
    return _formula_kind(value)


GivenFormula = Annotated[
    Annotated[str, Tag("(formula)")] | Annotated[FlexibleModel, Tag("(flexible)")],
    Discriminator(lambda value: "(flexible)" if isinstance(value, dict | FlexibleModel) else "(formula)"),
]
WorkingModel = Annotated[
    Annotated[str, Tag("(formula)")]
    | Annotated[StepwiseModel, Tag("(stepwise)")]
    | Annotated[FlexibleModel, Tag("(flexible)")],
    Discriminator(_formula_kind),
]
# A flexible one is read only so that the checks can refuse it by name.
SwitchingModel = Annotated[
    Annotated[str, Tag("(formula)")]
    | Annotated[StepwiseModel, Tag("(stepwise)")]
    | Annotated[FlexibleModel, SkipJsonSchema(), Tag("(flexible)")],
    Discriminator(_formula_kind),
]
Selection = Annotated[
    Annotated[str, Tag("(formula)")]
    | Annotated[StepwiseModel, Tag("(stepwise)")]
    | Annotated[KnownProbability, Tag("(known)")]
    | Annotated[FlexibleModel, Tag("(flexible)")],
    Discriminator(_model_kind),
]
GivenModel = str | StepwiseModel | FlexibleModel | KnownProbability


class Models(RequestPart):
    """The working models: R formulas in baseline covariates, flexible models, or searches."""

    target_outcome: WorkingModel
    """h: the outcome in the target arm."""
    source_outcome: WorkingModel
    """m: the outcome in the source arm."""
    selection: Selection | None = optional()
    """π: being in the target trial. Only `regression` can do without it."""
    switching: SwitchingModel | None = optional()
    """Switching, in the target arm. π^S is then its mean over the target trial."""
    observed: str | None = optional()
    """Having an outcome, in each compared arm that has gaps. It goes with `missing.outcome: weight`. With visits it is
    optional, and `previous(X)` is X at the visit before. For a time to an event it is optional too: the terms of a Cox
    model of censoring, in place of Kaplan and Meier's weights."""


def _for_all_three(models: object) -> object:
    """One formula, or one flexible model, stands for h, m and π. A left side is the outcome's, so π goes without."""
    if isinstance(models, FlexibleModel):
        models = models.model_dump()
    selection: object
    match models:
        case str():
            selection = _LEFT_SIDE.sub("", models)
        case {"flexible": formula, **others}:
            if others or not isinstance(formula, str):
                raise ValueError("`flexible` takes a formula, and stands alone here. For more, name each model")
            selection = {"flexible": _LEFT_SIDE.sub("", formula)}
        case _:
            return models
    return {"target_outcome": models, "source_outcome": models, "selection": selection}


ModelsOrOne = Annotated[Models, BeforeValidator(_for_all_three, json_schema_input_type=Models | FlexibleModel | str)]


class Bootstrap(RequestPart):
    """Every model is refitted in each replicate."""

    replicates: int = Field(default=2000, ge=10, le=1_000_000, strict=True)
    """The number of resamples."""
    seed: Seed = Field(default_factory=draw_seed)
    """Left out, one is drawn and reported."""
    method: Method = "stratified"
    """Within trial and arm: `stratified` draws patients, and `bayesian` draws weights, so that it loses nobody."""
    reselect: bool = Field(default=False, strict=True)
    """Repeat each model search too."""


class Inference(RequestPart):
    """How uncertainty is reported."""

    level: ConfidenceLevel = 0.95
    """The confidence level."""
    variance: Variance = "hc3"
    """The variance behind `std_error`, `ci` and `p_value`."""
    bootstrap: Bootstrap | None = optional()
    """Adds bootstrap intervals beside the analytic ones."""
    cluster: ColumnName | None = optional()
    """The column of sites. Every standard error is then the jackknife's, and a bootstrap resamples these."""


class Weighting(RequestPart):
    """How the source arm is weighted."""

    method: Literal["logistic", "calibrated"] = "logistic"
    """The odds of the selection model; or weights under which its columns balance exactly."""


class Missing(RequestPart):
    """What to do where a needed value is missing."""

    outcome: Literal["refuse", "drop", "weight", "sequential"] = "refuse"
    """Patients of the compared arms with no outcome or exposure leave the analysis, or others are weighted for them.
    With `visits`, it is `sequential`."""
    covariates: Literal["refuse", "drop", "impute"] = "refuse"
    """`drop`: so do patients with no trial, no arm, or a gap in a covariate that the first estimator needs. `impute`:
    gaps in covariates are filled by chained equations, and the copies are pooled."""


class Imputation(RequestPart):
    """Multiple imputation. Each copy of the data is analysed, and the figures are pooled by Rubin's rules."""

    column: ColumnName | None = optional()
    """For copies that are stacked in the data: the column that numbers them. Rows of copy 0 are left out."""
    count: Annotated[int, Field(ge=2, le=MAX_COPIES, strict=True)] | None = optional()
    """With `missing.covariates: impute`: the number of copies to make. By default, 20."""
    seed: Seed | None = optional()
    """With `missing.covariates: impute`. Left out, one is drawn and reported."""


class CoreRequest(RequestPart):
    """All that the stages may know of a request."""

    dataset: Label
    """The id of a dataset, or `example` for the bundled synthetic trials."""
    name: Label | None = optional()
    """A label of your own."""
    patient_id: ColumnName | None = optional()
    """A column that must be unique within each trial; with `visits`, within each trial and visit."""
    outcome: Outcome
    """The outcome and its family."""
    trial: Contrast
    """The two trials. Rows of any other are left out and counted."""
    arm: Contrast
    """The compared arms, each within its trial. It may be the same column as `trial`."""
    switched: Switched | None = optional()
    """Leave it out for the effect in the whole target arm."""
    visits: Visits | None = optional()
    """Leave it out for data with a row for each patient."""
    models: ModelsOrOne
    """The working models. One formula, or one `flexible`, serves as h, m and π, and is echoed in full."""
    estimators: Estimators = Field(default=list(PAPERS_ESTIMATORS))
    """If the first cannot be computed the job fails; any other goes to `unavailable`."""
    inference: Inference = Inference()
    """The confidence level and the variance."""
    weights: Weighting = Weighting()
    """The kind of weights."""
    missing: Missing = Missing()
    """By default, a gap in a needed value is refused."""
    imputation: Imputation | None = Field(default=None, validate_default=True, exclude_if=lambda value: value is None)
    """To pool copies that are in the data, or to say how `missing.covariates: impute` makes them."""
    describe: Annotated[list[ColumnName], Field(max_length=MAX_DESCRIBED)] | None = optional()
    """More baseline columns for the balance and baseline tables. They change no estimate, and may have gaps."""
    labels: Annotated[dict[ColumnName, Words], Field(max_length=MAX_LABELS)] | None = optional()
    """What the reports call a column, in place of any label in the data. They change no figure."""

    @field_validator("imputation")
    @classmethod
    def _with_count_and_seed(cls, given: Imputation | None, info: ValidationInfo) -> Imputation | None:
        """Settle both when the request is read, so that it is stored with them and any worker makes the same copies."""
        missing = info.data.get("missing")
        options = given or Imputation()
        if missing is None or missing.covariates != "impute" or options.column:
            return given
        seed = draw_seed() if options.seed is None else options.seed
        return Imputation(count=options.count or USUAL_COPIES, seed=seed)
