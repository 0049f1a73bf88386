"""The result of an analysis."""

from pydantic import Field

from doseswitch.analysis.addons.catalogue import AddonResults
from doseswitch.analysis.result.base import Provenance, WithGaps
from doseswitch.analysis.result.checks import Check
from doseswitch.analysis.result.diagnostics import Diagnostics
from doseswitch.analysis.result.estimates import EffectEstimate
from doseswitch.analysis.result.events import CurvePoint
from doseswitch.analysis.result.imputation import ImputationSummary
from doseswitch.analysis.result.models import ModelSummaries
from doseswitch.analysis.result.observed import Baseline, ObservedOutcomes
from doseswitch.analysis.result.visits import Visit
from doseswitch.analysis.result.warnings import AnalysisWarning
from doseswitch.errors import ProblemDetails
from doseswitch.stats.recipes import Estimator


class CoreResult(WithGaps):
    """All but the add-ons' parts."""

    estimates: dict[Estimator, EffectEstimate]
    """In the order requested."""
    unavailable: dict[Estimator, ProblemDetails]
    """The requested estimators that could not be computed, and why."""
    models: ModelSummaries
    """Coefficient tables and fit statistics."""
    diagnostics: Diagnostics
    """Counts, weights, overlap, balance and influence."""
    visits: list[Visit] = Field(default=[])
    """In their order, if the request has any. `estimates` are those of the last."""
    curve: list[CurvePoint] = Field(default=[])
    """For a time to an event: θ₁ and θ₂ as risks, at up to 50 horizons that end at the request's."""
    baseline: Baseline | None = None
    """Baseline characteristics by trial and arm, and after weighting."""
    observed: list[ObservedOutcomes] = Field(default=[])
    """Outcomes and dropouts by arm."""
    imputation: ImputationSummary | None = None
    """If imputed copies were pooled."""
    labels: dict[str, str] = Field(default={})
    """The label of each column that was used and has one, from the request or else from the data."""
    warnings: list[AnalysisWarning]
    """Read these first."""
    checks: list[Check] = Field(default=[])
    """Each assumption, with the evidence on it. Empty in a result that an earlier release stored."""
    provenance: Provenance
    """What produced the result."""

    @property
    def differing_copies(self) -> ImputationSummary | None:
        """`imputation`, unless it had nothing to fill. Only then need a reader hear which copy a figure is of."""
        return None if self.imputation is None or self.imputation.copies_are_alike else self.imputation


class AnalysisResult(AddonResults, CoreResult):
    """The effect in switchers, and how far to trust it."""
