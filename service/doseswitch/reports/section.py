"""What an add-on may add to the report, the plots and the summary."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Generic, Protocol, TypeVar

from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.result.estimates import BootstrapSummary, EffectEstimate, Interval
from doseswitch.analysis.result.whole import AnalysisResult
from doseswitch.reports.plots.marks import Spec
from doseswitch.reports.text.names import Names

Reported = TypeVar("Reported")


class Estimated(Protocol):
    @property
    def estimate(self) -> float | None: ...
    @property
    def std_error(self) -> float | None: ...
    @property
    def ci(self) -> Interval | None: ...
    @property
    def p_value(self) -> float | None: ...


@dataclass(frozen=True)
class ForestRow:
    label: str
    found: Estimated | None
    primary: bool = False
    why: str = ""
    """The error's code, if there is no estimate."""


@dataclass(frozen=True)
class Section(ABC, Generic[Reported]):
    request: AnalysisRequest
    result: AnalysisResult
    own: Reported
    """The add-on's part of the result."""

    template: ClassVar[str]
    """Jinja. It sees `section`, `own`, `first`, `names` and `figures`, and imports its macros from parts.html."""
    is_sensitivity: ClassVar[bool] = True
    """If not, it stands under the estimates."""
    forest_heading: ClassVar[str] = ""
    """With none, its rows stand among the estimators."""

    @cached_property
    def names(self) -> Names:
        return Names.of(self.request, self.result)

    @property
    def first(self) -> EffectEstimate:
        return self.result.estimates[self.request.estimators[0]]

    @abstractmethod
    def method(self) -> str:
        """Its sentence in the methods paragraph."""

    @abstractmethod
    def summary(self) -> Iterator[str]:
        """Lines for a terminal."""

    def alarm(self) -> str | None:
        """What a reader must see before the answer itself."""
        return None

    def plots(self) -> Mapping[str, Callable[[], Spec]]:
        return {}

    def forest_rows(self) -> Sequence[ForestRow]:
        return ()

    def forest_legend(self) -> Sequence[str]:
        return ()

    def bootstraps(self) -> Mapping[str, BootstrapSummary | None]:
        """More rows for the table of the bootstrap, by label."""
        return {}


def summary_row(name: str, found: Estimated) -> str:
    assert found.ci is not None
    interval = f"{found.ci.lower:.3f} to {found.ci.upper:.3f}"
    p_value = "none" if found.p_value is None else f"{found.p_value:.3g}"
    return f"{name:<16}{found.estimate:>10.3f}{found.std_error:>12.3f}{interval:>22}{p_value:>10}"
