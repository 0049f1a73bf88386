"""The result of an analysis."""

from pydantic import Field

from doseswitch.analysis.addons.catalogue import Sensitivity
from doseswitch.analysis.result.base import Provenance, ResultPart
from doseswitch.analysis.result.diagnostics import Diagnostics
from doseswitch.analysis.result.estimates import EffectEstimate
from doseswitch.analysis.result.models import ModelSummaries
from doseswitch.analysis.result.visits import Visit
from doseswitch.analysis.result.warnings import AnalysisWarning
from doseswitch.errors import ProblemDetails
from doseswitch.stats.recipes import Estimator


class AnalysisResult(ResultPart):
    """The effect in switchers, and how far to trust it."""

    estimates: dict[Estimator, EffectEstimate]
    """In the order requested."""
    unavailable: dict[Estimator, ProblemDetails]
    """The requested estimators that could not be computed, and why."""
    models: ModelSummaries
    """Coefficient tables and fit statistics."""
    diagnostics: Diagnostics
    """Counts, weights, overlap, balance and influence."""
    sensitivity: Sensitivity
    """The checks of the first estimator that were requested."""
    visits: list[Visit] = Field(default=[])
    """In their order, if the request has any. `estimates` are those of the last."""
    warnings: list[AnalysisWarning]
    """Read these first."""
    provenance: Provenance
    """What produced the result."""
