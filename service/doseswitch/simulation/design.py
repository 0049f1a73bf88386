"""A pair of trials, as a caller describes it."""

from typing import Annotated, Literal

from pydantic import Discriminator, Field, Tag

from doseswitch.analysis.core_request import ConfidenceLevel, Estimators, Weighting
from doseswitch.formulas.fields import RequestPart, optional
from doseswitch.stats.inference.influence import Variance
from doseswitch.stats.recipes import PAPERS_ESTIMATORS

MAX_ARM_SIZE = 200_000
MAX_COVARIATES = 100

Name = Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_]{0,31}$")]
Number = Annotated[float, Field(ge=-1e12, le=1e12, strict=True)]
Spread = Annotated[float, Field(gt=0, le=1e12, strict=True)]
Probability = Annotated[float, Field(ge=0, le=1, strict=True)]
Correlation = Annotated[float, Field(ge=-1, le=1, strict=True)]
ArmSize = Annotated[int, Field(ge=2, le=MAX_ARM_SIZE, strict=True)]
OtherArmSize = Annotated[int, Field(ge=0, le=MAX_ARM_SIZE, strict=True)]


def _one_of(kind: type, this: str, other: str) -> Discriminator:
    return Discriminator(lambda value: this if isinstance(value, kind) else other)


Expression = Annotated[
    Annotated[str, Tag("(text)")] | Annotated[Number, Tag("(number)")], _one_of(str, "(text)", "(number)")
]


class ArmSizes(RequestPart):
    """Patients in each arm."""

    flexible: ArmSize
    """The target arm."""
    target_placebo: OtherArmSize = 0
    """The flexible-dose trial's placebo arm."""
    low_dose: ArmSize
    """The source arm."""
    source_placebo: OtherArmSize = 0
    """The fixed-dose trial's placebo arm."""
    high_dose: OtherArmSize = 0
    """The fixed-dose trial's other arms, which lend their covariates only."""

    @property
    def total(self) -> int:
        return sum(size for _, size in self)

    def scaled_to(self, flexible: int) -> "ArmSizes":
        return self.model_copy(update={arm: -(-size * flexible // self.flexible) for arm, size in self})


class Normal(RequestPart):
    """A normal covariate."""

    distribution: Literal["normal"]
    """Its kind."""
    name: Name
    """For formulas and expressions."""
    mean: Number = 0.0
    """Its mean."""
    sd: Spread = 1.0
    """Its standard deviation."""

    @property
    def names(self) -> list[str]:
        return [self.name]


class CorrelatedNormal(RequestPart):
    """Several covariates that are jointly normal."""

    distribution: Literal["correlated_normal"]
    """Their kind."""
    names: list[Name] = Field(min_length=2, max_length=MAX_COVARIATES)
    """For formulas and expressions."""
    means: list[Number]
    """One for each name."""
    sds: list[Spread]
    """One for each name."""
    correlation: Annotated[
        Annotated[list[list[Correlation]], Tag("(matrix)")] | Annotated[Correlation, Tag("(number)")],
        _one_of(list, "(matrix)", "(number)"),
    ]
    """One for every pair, or the whole matrix."""


class Bernoulli(RequestPart):
    """A covariate that is 0 or 1."""

    distribution: Literal["bernoulli"]
    """Its kind."""
    name: Name
    """For formulas and expressions."""
    probability: Probability
    """Of 1."""

    @property
    def names(self) -> list[str]:
        return [self.name]


class Categorical(RequestPart):
    """A factor."""

    distribution: Literal["categorical"]
    """Its kind."""
    name: Name
    """For formulas and expressions."""
    probabilities: dict[Annotated[str, Field(min_length=1, max_length=100)], Probability] = Field(
        min_length=2, max_length=50
    )
    """By level. They sum to 1."""

    @property
    def names(self) -> list[str]:
        return [self.name]


Distribution = Normal | CorrelatedNormal | Bernoulli | Categorical
Covariates = Annotated[
    list[Annotated[Distribution, Field(discriminator="distribution")]], Field(max_length=MAX_COVARIATES)
]


class SimulatedOutcome(RequestPart):
    """Means on the outcome's own scale, as expressions in the covariates. They hold in both trials."""

    family: Literal["gaussian", "binomial", "poisson"] = "gaussian"
    """Of the outcome, and of its working models."""
    low_dose: Expression
    """For a patient who stays on the low dose."""
    switched: Expression
    """For a patient who switches."""
    placebo: Expression | None = optional()
    """Needed for the placebo check."""
    sd: Spread | None = optional()
    """For `gaussian`: the noise around the mean. By default 1."""
    dropout: Expression | None = optional()
    """The probability that the outcome is missing."""


class EarlyResponse(RequestPart):
    """A normal measurement on the low dose, before anyone switches. The rule calls it EARLY."""

    mean: Expression = 0.0
    """In the covariates."""
    sd: Spread = 1.0
    """The noise around the mean."""
    correlation: Correlation
    """Of that noise with the outcome's; for a binomial or poisson outcome, with a normal variable behind it."""


class Switching(RequestPart):
    """Either `probability`, or `early_response` and `rule`."""

    probability: Expression | None = optional()
    """Of switching, in the covariates."""
    early_response: EarlyResponse | None = optional()
    """What the protocol looks at."""
    rule: str | None = optional()
    """Who switches, such as `EARLY > -0.25 * YBL`."""


class SimulatedVisits(RequestPart):
    """Earlier visits of a gaussian outcome, whose mean grows in equal steps to that of the last."""

    count: int = Field(ge=2, le=12, strict=True)
    """After baseline."""
    correlation: Annotated[float, Field(gt=-1, lt=1, strict=True)]
    """Of one visit's noise with the next one's."""
    switch_after: int = Field(default=1, ge=0, strict=True)
    """The visit after which switchers switch."""
    dropout: Expression = 0.0
    """The probability of leaving before each visit but the first: in the covariates, the outcome at the visit before,
    PREVIOUS, the number of the VISIT, and FLEXIBLE, which is 1 in the flexible-dose trial."""


class SimulatedModels(RequestPart):
    """The working models, as formulas."""

    target_outcome: str
    """h."""
    source_outcome: str
    """m."""
    selection: str | None = optional()
    """π. If patients are randomised between the trials, leave it out, and it is known."""
    switching: str | None = optional()
    """As in an analysis."""
    observed: str | None = optional()
    """As in an analysis. For `sequential`, it may use PREVIOUS."""


class SimulatedInference(RequestPart):
    """Behind the power and the interval's width. Coverage is given under every variance."""

    level: ConfidenceLevel = 0.95
    """The confidence level; power is that of the two-sided test."""
    variance: Variance = "hc3"
    """As in an analysis."""


class SimulatedMissing(RequestPart):
    """What the analysis does about dropouts."""

    outcome: Literal["drop", "weight", "sequential"]
    """As in an analysis. With visits, `drop` and `weight` see the last one alone."""


class SimulatedPlacebo(RequestPart):
    """The placebo check."""

    model: str | None = optional()
    """As in an analysis."""

    def obstacle(self, design: "Design") -> str | None:
        sizes = design.arm_sizes
        if sizes.target_placebo and sizes.source_placebo and design.outcome.placebo is not None:
            return None
        return "The placebo check needs both placebo arms, and outcome.placebo."

    def as_analysed(self) -> dict[str, object]:
        return self.model_dump() | {"arm": "placebo"}


class SimulatedSensitivity(RequestPart):
    """Checks of the first estimator."""

    # Each add-on that can be simulated has its name in an analysis, `obstacle` and `as_analysed`.
    placebo: SimulatedPlacebo | None = optional()
    """Give `{}` to simulate the gap and the anchored estimate too."""


class Design(RequestPart):
    """How the data arise, and how they will be analysed."""

    arm_sizes: ArmSizes
    """Of both trials."""
    covariates: Covariates = Field(default=[])
    """In the target trial. Separate entries are independent."""
    source_covariates: Covariates = Field(default=[])
    """Entries that replace those of the same names in the source trial."""
    randomised: bool = Field(default=False, strict=True)
    """Patients are randomised between the two trials, so that the probability of each is known."""
    outcome: SimulatedOutcome
    """The true outcome model."""
    switching: Switching | None = optional()
    """Left out, the whole flexible arm has the `switched` mean, and the effect is that in the whole arm."""
    visits: SimulatedVisits | None = optional()
    """For dropout that depends on how the patient is doing."""
    models: SimulatedModels
    """The analysis's working models."""
    estimators: Estimators = Field(default=list(PAPERS_ESTIMATORS))
    """As in an analysis: one that the options rule out goes to `unavailable`, unless it is the first."""
    inference: SimulatedInference = SimulatedInference()
    """The level and the variance."""
    weights: Weighting = Weighting()
    """As in an analysis."""
    missing: SimulatedMissing | None = optional()
    """It goes with `outcome.dropout`, or with `visits`."""
    sensitivity: SimulatedSensitivity = SimulatedSensitivity()
    """By default, none."""
