"""A pair of trials, as a caller describes it."""

import math
from fractions import Fraction
from typing import Annotated, Literal

from pydantic import Discriminator, Field, Tag

from doseswitch.analysis.core_request import ConfidenceLevel, Estimators, GivenFormula, Weighting
from doseswitch.formulas.fields import RequestPart, optional
from doseswitch.stats.inference.influence import Variance
from doseswitch.stats.inference.uncertainty import VarianceMethod
from doseswitch.stats.recipes import PAPERS_ESTIMATORS

MAX_ARM_SIZE = 200_000
MAX_COVARIATES = 100
MAX_SITES = 1000

Name = Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_]{0,31}$")]
Number = Annotated[float, Field(ge=-1e12, le=1e12, strict=True)]
Spread = Annotated[float, Field(gt=0, le=1e12, strict=True)]
Probability = Annotated[float, Field(ge=0, le=1, strict=True)]
Correlation = Annotated[float, Field(ge=-1, le=1, strict=True)]
ArmSize = Annotated[int, Field(ge=2, le=MAX_ARM_SIZE, strict=True)]
OtherArmSize = Annotated[int, Field(ge=0, le=MAX_ARM_SIZE, strict=True)]
SiteCount = Annotated[int, Field(ge=1, le=MAX_SITES, strict=True)]


def _one_of(kind: type, this: str, other: str) -> Discriminator:
    """Choose a union's member by the value's type, so that an error speaks of that member alone."""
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
    def target_trial(self) -> int:
        """The patients of the flexible-dose trial."""
        return self.flexible + self.target_placebo

    @property
    def total(self) -> int:
        """The patients of both trials."""
        return sum(size for _, size in self)

    def scaled_to(self, flexible: int) -> "ArmSizes":
        """The same proportions around a flexible arm of another size. Each arm is rounded up."""
        scaled = {arm: math.ceil(Fraction(size * flexible, self.flexible)) for arm, size in self}
        return self.model_copy(update=scaled)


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
        """The covariates that this entry makes."""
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
        """The covariates that this entry makes."""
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
        """The covariates that this entry makes."""
        return [self.name]


Distribution = Normal | CorrelatedNormal | Bernoulli | Categorical
Covariates = Annotated[
    list[Annotated[Distribution, Field(discriminator="distribution")]], Field(max_length=MAX_COVARIATES)
]


class SimulatedOutcome(RequestPart):
    """The mean outcome on each treatment, as an expression in the covariates. It holds in both trials.

    A mean is on the outcome's own scale, such as a risk. For `time_to_event` it is a hazard, which is constant in time.
    """

    family: Literal["gaussian", "binomial", "poisson", "time_to_event"] = "gaussian"
    """The kind of outcome, as in an analysis."""
    low_dose: Expression
    """The mean of a patient who stays on the low dose."""
    switched: Expression
    """The mean of a patient who switches."""
    placebo: Expression | None = optional()
    """The mean on placebo. The placebo check needs it."""
    sd: Spread | None = optional()
    """For `gaussian`: the standard deviation of the noise around the mean. By default 1."""
    dropout: Expression | None = optional()
    """The probability that the outcome is missing."""
    horizon: Spread | None = optional()
    """For `time_to_event`: τ, in the hazards' unit of time. Follow-up ends there."""
    measure: Literal["risk", "restricted_mean"] | None = optional()
    """For `time_to_event`: the risk of an event by τ, which is the default, or the mean time free of it up to τ."""
    censoring: Expression | None = optional()
    """For `time_to_event`: the hazard of being lost to follow-up. It may use the covariates, and FLEXIBLE, which is 1
    in the flexible-dose trial. By default nobody is lost."""
    assessments: Annotated[int, Field(ge=1, le=100_000, strict=True)] | None = optional()
    """For `time_to_event`: the number of equally spaced assessments up to τ. Each time is then recorded at the next
    one, so that times tie. By default times are exact."""


class EarlyResponse(RequestPart):
    """A normal measurement on the low dose, before anyone switches. The rule calls it EARLY."""

    mean: Expression = 0.0
    """In the covariates."""
    sd: Spread = 1.0
    """The noise around the mean."""
    correlation: Correlation
    """Of that noise with the outcome's; for a binomial or poisson outcome, with a normal variable behind it."""


class Switching(RequestPart):
    """Who switches. Give `probability`; or `early_response` and `rule`; or, with visits, `rule` alone."""

    probability: Expression | None = optional()
    """The probability of switching, as an expression in the covariates."""
    early_response: EarlyResponse | None = optional()
    """What the protocol looks at."""
    rule: str | None = optional()
    """A condition, such as `EARLY > -0.25 * YBL`. Without `early_response` it is applied before each visit. It may
    then use the number of that VISIT, the score at the visit before, PREVIOUS, and the AVERAGE of the scores so far."""

    @property
    def follows_scores(self) -> bool:
        """Whether the rule is applied before each visit, to the scores that have been seen."""
        return self.rule is not None and self.early_response is None


class SimulatedVisits(RequestPart):
    """A gaussian score at several visits.

    A mean that uses VISIT, the visit's number, is the mean at that visit. Any other mean is that of the last visit,
    and is reached in equal steps. Under a rule on the scores, `outcome.switched` may also use SINCE_SWITCH, which is 1
    at the first visit after the switch.
    """

    count: int = Field(ge=2, le=12, strict=True)
    """The number of visits after baseline."""
    correlation: Annotated[float, Field(gt=-1, lt=1, strict=True)] | None = optional()
    """That of one visit's noise with the next one's. Left out, the noise is a random walk from baseline. Either way
    its standard deviation at the last visit is `outcome.sd`."""
    rating_sd: Spread | None = optional()
    """The standard deviation of each rating's own error, which is added to that noise. By default there is none."""
    switch_after: int = Field(default=1, ge=0, strict=True)
    """The visit after which switchers switch. A rule on the scores is applied after it, and after each later one."""
    dropout: Expression = 0.0
    """The probability of leaving before each visit but the first: in the covariates, the outcome at the visit before,
    PREVIOUS, the number of the VISIT, and FLEXIBLE, which is 1 in the flexible-dose trial."""
    missed: Expression | None = optional()
    """The probability that a visit's score goes unrecorded, though the patient stays: in the covariates, VISIT and
    FLEXIBLE."""
    responder: str | None = optional()
    """A condition on a visit's SCORE and the covariates, such as `SCORE <= -0.5 * YBL`. The outcome that is analysed is
    then binary, and the score is its history."""


class SimulatedSites(RequestPart):
    """Sites, whose patients share some of their noise. A patient's site is drawn at random, whatever their arm."""

    count: SiteCount
    """The number of sites in each trial."""
    source_count: SiteCount | None = optional()
    """The number in the source trial, if it differs."""
    shared: bool = Field(default=False, strict=True)
    """Both trials recruit at the same sites. By default each trial has its own."""
    size_ratio: float = Field(default=1.0, ge=1, le=1000, strict=True)
    """How many times more patients the largest site expects than the smallest. The others lie evenly between them on
    the log scale."""
    noise_share: Annotated[float, Field(ge=0, lt=1, strict=True)]
    """The share of the noise's variance that the sites explain: the intraclass correlation. For an outcome that is not
    gaussian, it is that of a normal variable behind it."""

    @property
    def total(self) -> int:
        """The number of different sites in both trials."""
        if self.shared:
            return self.count
        return self.count + (self.source_count or self.count)


class SimulatedModels(RequestPart):
    """The working models, as formulas. A flexible one chooses its penalties anew in each run."""

    target_outcome: GivenFormula
    """h: the outcome in the target arm."""
    source_outcome: GivenFormula
    """m: the outcome in the source arm."""
    selection: GivenFormula | None = optional()
    """π: being in the target trial. If patients are randomised between the trials, leave it out, and it is known."""
    switching: str | None = optional()
    """As in an analysis."""
    observed: str | None = optional()
    """As in an analysis. For `sequential`, it may use PREVIOUS. For `time_to_event`, it gives the terms of a Cox
    model of censoring."""


class SimulatedInference(RequestPart):
    """The interval whose power and width are reported. Coverage is given under every variance."""

    level: ConfidenceLevel = 0.95
    """The confidence level; power is that of the two-sided test."""
    variance: Variance = "hc3"
    """As in an analysis."""
    cluster: Annotated[bool, Field(strict=True)] | None = optional()
    """With `sites`: true gives the jackknife over the sites, as `inference.cluster` does in an analysis. By default
    the analysis ignores the sites."""

    @property
    def method(self) -> VarianceMethod:
        """The variance behind the power and the interval's width."""
        return "cluster" if self.cluster else self.variance


class SimulatedMissing(RequestPart):
    """What the analysis does about dropouts."""

    outcome: Literal["drop", "weight", "sequential"]
    """As in an analysis. With visits, `drop` and `weight` see the last one alone."""


class SimulatedPlacebo(RequestPart):
    """The placebo check."""

    model: str | None = optional()
    """As in an analysis."""

    def obstacle(self, design: "Design") -> str | None:
        """Why this design cannot have the check, if it cannot."""
        sizes = design.arm_sizes
        if sizes.target_placebo and sizes.source_placebo and design.outcome.placebo is not None:
            return None
        return "The placebo check needs both placebo arms, and outcome.placebo."

    def as_analysed(self) -> dict[str, object]:
        """The add-on as an analysis's request has it."""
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
    """For switching or dropout that depends on how the patient is doing."""
    sites: SimulatedSites | None = optional()
    """Left out, patients are independent."""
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

    @property
    def switches_on_scores(self) -> bool:
        """Whether a rule on the visits' scores decides who switches."""
        return self.switching is not None and self.switching.follows_scores

    @property
    def is_sequential(self) -> bool:
        """Whether the analysis reads every visit, and not only the last."""
        return self.missing is not None and self.missing.outcome == "sequential"

    @property
    def analysed_family(self) -> str:
        """The family of the outcome that is analysed, which for a responder is not that of the score."""
        if self.visits and self.visits.responder is not None:
            return "binomial"
        return self.outcome.family
