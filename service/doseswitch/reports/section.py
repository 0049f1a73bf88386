"""What an add-on, or a kind of outcome, may add to the report, the plots and the text summary."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Generic, Protocol, TypeVar

from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.result.estimates import BootstrapSummary, EffectEstimate, Interval
from doseswitch.analysis.result.whole import AnalysisResult
from doseswitch.reports.outcomes.base import OutcomeWording
from doseswitch.reports.plots.marks import Spec
from doseswitch.reports.text.names import DisplayNames

Reported = TypeVar("Reported")


class Estimated(Protocol):
    """Any part of a result that has an estimate with its inference. A field is None where the estimate failed."""

    @property
    def estimate(self) -> float | None:
        """The point estimate."""

    @property
    def std_error(self) -> float | None:
        """Its standard error."""

    @property
    def ci(self) -> Interval | None:
        """Its confidence interval."""

    @property
    def p_value(self) -> float | None:
        """The two-sided p-value for no effect."""


@dataclass(frozen=True)
class ForestRow:
    """One estimate in a forest plot. The `primary` one has a larger square."""

    label: str
    estimated: Estimated | None
    primary: bool = False
    error_code: str = ""
    """It is shown in place of the figures, if there is no estimate."""


@dataclass(frozen=True)
class Section(ABC, Generic[Reported]):
    """How one optional part of a result is shown. A subclass needs a `template`, `method` and `summary`."""

    wording: OutcomeWording
    result: AnalysisResult
    reported: Reported
    """The part of the result that this section shows."""

    template: ClassVar[str]
    """Jinja. It sees `section`, `reported`, `primary`, `names` and `drawings`, and imports macros from parts.html."""
    is_sensitivity: ClassVar[bool] = True
    """Whether it stands under "Sensitivity". If not, it stands under "Estimates"."""
    forest_heading: ClassVar[str] = ""
    """The heading of its rows in the main forest plot. With none, they stand among the estimators."""

    @property
    def request(self) -> AnalysisRequest:
        """The request that is being reported."""
        return self.wording.request

    @property
    def names(self) -> DisplayNames:
        """The columns and arms as a reader knows them."""
        return self.wording.names

    @property
    def primary(self) -> EffectEstimate:
        """The estimate of the request's first estimator."""
        return self.result.estimates[self.request.estimators[0]]

    @abstractmethod
    def method(self) -> str:
        """The section's sentences in the methods paragraph."""

    @abstractmethod
    def summary(self) -> Iterator[str]:
        """The section's lines in the text summary."""

    def alarm(self) -> str | None:
        """What a reader must see before the answer itself, if anything."""
        return None

    def has_warnings(self) -> bool:
        """Whether it repeats the analysis with warnings, so that the report must not say that there were none."""
        return False

    def plots(self) -> Mapping[str, Callable[[], Spec]]:
        """What makes each of the section's plots, by the plot's name."""
        return {}

    def forest_rows(self) -> Sequence[ForestRow]:
        """The rows that it adds to the main forest plot."""
        return ()

    def forest_legend(self) -> Sequence[str]:
        """The lines under the main forest plot that explain those rows."""
        return ()

    def bootstraps(self) -> Mapping[str, BootstrapSummary | None]:
        """The rows that it adds to the table of the bootstrap, by label."""
        return {}


def summary_row(name: str, estimated: Estimated) -> str:
    """A line of the text summary: the name, estimate, standard error, interval and p-value, in fixed columns."""
    assert estimated.ci is not None
    interval = f"{estimated.ci.lower:.3f} to {estimated.ci.upper:.3f}"
    p_value = "none" if estimated.p_value is None else f"{estimated.p_value:.3g}"
    return f"{name:<16}{estimated.estimate:>10.3f}{estimated.std_error:>12.3f}{interval:>22}{p_value:>10}"


def failed_summary_row(name: str, error_code: str) -> str:
    """The line of the text summary for an estimate that failed."""
    return f"{name:<16}{error_code:>20}"
