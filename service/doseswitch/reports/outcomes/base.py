"""The words, table columns and sections that each kind of outcome supplies to the report."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.result.diagnostics import Counts
from doseswitch.analysis.result.estimates import Fieller, Interval
from doseswitch.analysis.result.observed import ObservedOutcomes
from doseswitch.analysis.result.whole import AnalysisResult
from doseswitch.reports.text import words
from doseswitch.reports.text.names import DisplayNames

if TYPE_CHECKING:
    from doseswitch.reports.section import Section

ObservedColumns = Mapping[str, Callable[[ObservedOutcomes], str]]
"""Columns of the table of observed outcomes: each heading, with what writes its cell for an arm."""


@dataclass(frozen=True)
class OutcomeWording(ABC):
    """How the report speaks of one request's outcome. In the docstrings, … shows where a phrase goes."""

    names: DisplayNames
    counts: Counts

    loses_switches: ClassVar[bool] = False
    """Whether a patient can leave before switching."""
    lost_label: ClassVar[str] = "No outcome, so others were weighted for them"
    """The line of the flow of patients for those who were analysed with no outcome."""
    left_out_unit: ClassVar[str] = "Rows"
    """As in "… were left out where the outcome is missing"."""
    missing_at_random_given: ClassVar[str] = "the baseline covariates"
    """As in "They are missing at random, given …"."""
    dropout_model_title: ClassVar[str] = words.MODELS["observed"]
    """The heading of the coefficients of `models.observed`."""
    dropout_model_unit: ClassVar[str] = "patients"
    """What the rows of that model are."""

    @property
    def request(self) -> AnalysisRequest:
        """The request that is being reported."""
        return self.names.request

    @property
    def has_dropouts(self) -> bool:
        """Whether an analysed patient of a compared arm has no outcome. If none has, nothing is said of dropouts."""
        return self.counts.without_outcome > 0

    @property
    def sees_every_switch(self) -> bool:
        """False if patients left who might have switched, so that the share who switched is an estimate."""
        return not (self.loses_switches and self.has_dropouts)

    # Figures on the outcome's scale. A risk is in percent, and so a difference of risks in percentage points.

    def figure(self, value: float | None, scale: float | None = None) -> str:
        """A mean, an effect or a standard error, to the digits of `scale`."""
        return words.number(value, scale, percent=self.request.outcome.is_risk)

    def limits(self, limits: Interval | Fieller | None, scale: float | None = None) -> str:
        """The interval of such a figure."""
        return words.interval(limits, scale, percent=self.request.outcome.is_risk)

    @property
    def unit(self) -> str | None:
        """That of the outcome, or of its exposure, if it is known."""
        return self.request.outcome.unit

    @property
    def effect_unit(self) -> str:
        """As in "an estimated 5.03… lower", with a space before it. It may be empty."""
        outcome = self.request.outcome
        if outcome.is_risk:
            return " percentage points"
        return f" {self.unit}" if self.unit and not outcome.exposure else ""

    @property
    def mean_unit(self) -> str:
        """As in "they averaged 12.3…"."""
        return "%" if self.request.outcome.is_risk else self.effect_unit

    @property
    def in_units(self) -> str:
        """The end of a caption for effects, such as ", in percentage points". It may be empty."""
        return f", in{self.effect_unit}" if self.effect_unit else ""

    @property
    def ticks(self) -> dict[str, Any]:
        """The options of an axis on the outcome's scale. A plot's data stay as the result has them."""
        return words.PERCENT_TICKS if self.request.outcome.is_risk else {}

    # The outcome in a sentence.

    @property
    @abstractmethod
    def statistic(self) -> str:
        """What a figure such as θ₁ is, in a word or two: "mean", "risk" or "rate", for example."""

    @property
    @abstractmethod
    def measure(self) -> str:
        """That statistic with the outcome's name, such as "mean CHG"."""

    @property
    def when(self) -> str:
        """When the outcome is taken, such as " at Week 8", with a space before it. It may be empty."""
        return ""

    @property
    def average_suffix(self) -> str:
        """What follows "they averaged 12.3 days", with a space before it. It may be empty."""
        return ""

    @property
    def unadjusted(self) -> str:
        """What an arm's figure is called when no model is behind it."""
        return f"the observed {self.statistic}"

    @property
    def modelled_outcome(self) -> str:
        """As in "The outcome, …, was modelled by linear regression"."""
        return self.names.outcome

    @property
    def effect_title(self) -> str:
        """The title of an axis that shows the effect."""
        population = "switchers" if self.request.switched else "the target trial"
        unit = f" ({self.effect_unit.strip()})" if self.effect_unit else ""
        return f"Difference in {words.shortened(self.measure, 90)}, in {population}{words.shortened(unit, 30)}"

    @property
    def mean_title(self) -> str:
        """The title of an axis that shows the means."""
        return words.shortened(self.measure, 70) + (" (%)" if self.request.outcome.is_risk else "")

    # The estimand.

    @property
    @abstractmethod
    def variable(self) -> str:
        """The estimand's variable, as a sentence."""

    @property
    def switch_window(self) -> str:
        """As in "who would switch… if given the flexible dose", with a space before it. It may be empty."""
        return ""

    @property
    @abstractmethod
    def lost_patients_strategy(self) -> str | None:
        """The estimand's sentence on patients who were lost, or None if nothing is estimated for them."""

    @abstractmethod
    def assumptions(self) -> Iterator[tuple[str, str]]:
        """The name and the text of each assumption that this kind of outcome adds."""

    # The table of observed outcomes.

    @property
    @abstractmethod
    def observed_subject(self) -> str:
        """As in "Observed outcomes: …"."""

    @property
    def lost_heading(self) -> str:
        """The heading of the column that counts the patients who have no outcome."""
        return "No outcome"

    @abstractmethod
    def observed_columns(self, scale: float) -> ObservedColumns:
        """The columns that summarise an arm's outcomes. `scale` sets the digits of a mean, as in `words.number`."""

    # Parts of the report that only this kind of outcome has.

    def sections(self, result: AnalysisResult) -> "list[Section[Any]]":
        """The sections that stand under the estimates, before those of the add-ons."""
        return []


def events_cell(row: ObservedOutcomes) -> str:
    """An arm's number of events, for the table of observed outcomes."""
    return words.NONE if row.events is None else f"{row.events:,}"
