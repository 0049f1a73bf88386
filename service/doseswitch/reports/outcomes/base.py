"""The words, table columns and sections that each kind of outcome supplies to the report."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from doseswitch.analysis.request import AnalysisRequest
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

    sees_every_switch: ClassVar[bool] = True
    """False if a patient can leave before switching, so that the share who switched is an estimate."""
    switched_phrase: ClassVar[str] = "switched"
    """As in "Of the 110 patients in the target arm, 40 …"."""
    no_outcome_phrase: ClassVar[str] = "had no outcome"
    """As in "In the compared arms, 12 …, and others were weighted for them"."""
    left_out_unit: ClassVar[str] = "Rows"
    """As in "… were left out where the outcome is missing"."""
    missing_at_random_given: ClassVar[str] = "the baseline covariates"
    """As in "They are missing at random, given …"."""
    average_suffix: ClassVar[str] = ""
    """As in "they averaged 12.3…", with a space before it."""
    dropout_model_title: ClassVar[str] = words.MODELS["observed"]
    """The heading of the coefficients of `models.observed`."""
    dropout_model_unit: ClassVar[str] = "patients"
    """What the rows of that model are."""

    @property
    def request(self) -> AnalysisRequest:
        """The request that is being reported."""
        return self.names.request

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
        return f"Difference in {words.shortened(self.measure, 90)}, in {population}"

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
