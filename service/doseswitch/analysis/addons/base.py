"""The interface of an add-on: an optional analysis, such as subgroups, that builds on the primary one.

An add-on is its part of the request. It overrides the methods of the stages that it takes part in, which run in this
order: `check`, `require`, `figures`, `report` and `warnings`. With imputed copies, `settled` comes before `report`, and
`pool` after it.
"""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from doseswitch.analysis.checks.models import ModelReader, ModelSpecs
from doseswitch.analysis.checks.plan import Variant
from doseswitch.analysis.core_request import CoreRequest, GivenModel, Outcome
from doseswitch.analysis.fit.estimates import Reporter
from doseswitch.analysis.fit.figures import EffectOf, Figure
from doseswitch.analysis.fit.fits import Fits
from doseswitch.analysis.outcome_kind import OutcomeKind
from doseswitch.analysis.result.estimates import EffectEstimate
from doseswitch.analysis.result.warnings import AnalysisWarning
from doseswitch.columns.column import Column
from doseswitch.errors import Problems
from doseswitch.formulas.fields import RequestPart
from doseswitch.stats.estimators import Effect


@dataclass(frozen=True)
class Checking:
    """The state of a request's checks. Whatever had a problem is absent from `roles` and `models`."""

    request: CoreRequest
    kind: OutcomeKind
    roles: Mapping[str, Column]
    """The columns that the request gives a role, by pointer, such as `/arm/column`."""
    reader: ModelReader
    models: ModelSpecs
    problems: Problems


@dataclass(frozen=True)
class Findings:
    """What an add-on's report is made from: the fits to the data, and the finished bootstrap."""

    fits: Fits
    reporter: Reporter
    """It has each figure's bootstrap, by name."""
    measured_biases: Sequence[float]
    """The values of all add-ons' `biases`."""


class Addon(RequestPart):
    """An optional analysis. A subclass declares its request fields, and must at least implement `report`."""

    biases: ClassVar[Sequence[str]] = ()
    """Those of its figures that measure a bias of the transported mean. The others estimate the effect."""
    libraries: ClassVar[Sequence[str]] = ()
    """The libraries that it alone computes with, whose versions the result records."""
    pools_itself: ClassVar[bool] = False
    """Whether `pool` combines its reports on imputed copies. Otherwise each figure is pooled by Rubin's rules."""

    @property
    def figure_names(self) -> Sequence[str]:
        """The name of every figure that `figures` may give. No two add-ons share one."""
        return ()

    @property
    def given_models(self) -> Sequence[GivenModel]:
        """The working models that the add-on asks for, which must go with the request's other options."""
        return ()

    @property
    def repeats(self) -> int:
        """How many estimates the add-on makes in each replicate, for the limit on a bootstrap's cost."""
        return 1

    def check(self, checking: Checking) -> Mapping[str, Variant]:
        """Add the add-on's problems to `checking`, and return the variants that are to be fitted, by name."""
        return {}

    def require(self, fits: Fits) -> None:
        """Raise RefusalError if the job is to fail, before any replicate is drawn."""

    def figures(self, primary: Effect, effect_of: EffectOf) -> Mapping[str, Figure]:
        """The add-on's estimates by name. The bootstrap and the simulations recompute them in each replicate."""
        return {}

    @abstractmethod
    def report(self, findings: Findings) -> Any:
        """Build the add-on's part of the result."""

    def settled(self, findings: Findings) -> "Addon":
        """Itself, with any default that depends on the data fixed, so that all imputed copies give the same figures."""
        return self

    def pool(self, reports: Sequence[Any], effect: EffectEstimate) -> Any:
        """Its part of a pooled result, from its report on each copy and the pooled first estimate."""
        raise NotImplementedError

    def warnings(self, reported: Any, outcome: Outcome) -> Iterator[AnalysisWarning]:
        """The warnings that the whole result should carry, given what `report` returned."""
        yield from ()
