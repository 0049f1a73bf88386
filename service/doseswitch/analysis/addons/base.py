"""What an add-on may do at each stage. Each is its part of the request, with some of these methods."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from doseswitch.analysis.checks.models import ModelReader, ModelSpecs
from doseswitch.analysis.checks.plan import Variant
from doseswitch.analysis.core_request import CoreRequest, GivenModel
from doseswitch.analysis.fit.estimates import Reporter
from doseswitch.analysis.fit.figures import EffectOf, Figure
from doseswitch.analysis.fit.fits import Fits
from doseswitch.analysis.result.warnings import AnalysisWarning
from doseswitch.columns.column import Column
from doseswitch.errors import Problems
from doseswitch.formulas.fields import RequestPart
from doseswitch.stats.estimators import Effect


@dataclass(frozen=True)
class Checking:
    """The checks so far. Whatever had a problem is absent from `roles` and `models`."""

    request: CoreRequest
    roles: Mapping[str, Column]
    """By pointer, such as `/arm/column`."""
    reader: ModelReader
    models: ModelSpecs
    problems: Problems


@dataclass(frozen=True)
class Findings:
    fits: Fits
    reporter: Reporter
    """It has each figure's bootstrap, by name."""
    measured_biases: Sequence[float]
    """The values of all add-ons' `biases`."""


class Addon(RequestPart):
    biases: ClassVar[Sequence[str]] = ()
    """Those of its figures that measure a bias of the transported mean. The others estimate the effect."""
    libraries: ClassVar[Sequence[str]] = ()
    """Those that it alone computes with, whose versions the result records."""

    @property
    def figure_names(self) -> Sequence[str]:
        """All that `figures` may give. No two add-ons share one."""
        return ()

    @property
    def given_models(self) -> Sequence[GivenModel]:
        """Its own working models, which must go with the request's other options."""
        return ()

    @property
    def repeats(self) -> int:
        """How many times over it has each replicate estimated, for the limit on a bootstrap's cost."""
        return 1

    def check(self, checking: Checking) -> Mapping[str, Variant]:
        """Add its problems, and name the variants that are to be fitted."""
        return {}

    def require(self, fits: Fits) -> None:
        """Raise RefusalError if the job is to fail, before any replicate is drawn."""

    def figures(self, primary: Effect, effect_of: EffectOf) -> Mapping[str, Figure]:
        """What the bootstrap and the simulations recompute."""
        return {}

    @abstractmethod
    def report(self, findings: Findings) -> Any:
        """Its part of the result."""

    def warnings(self, reported: Any) -> Iterator[AnalysisWarning]:
        """From what `report` gave."""
        yield from ()
