"""What a check is made from, and what it gives."""

from collections.abc import Sequence
from dataclasses import dataclass

from doseswitch.analysis.addons.catalogue import UnaskedPlacebo
from doseswitch.analysis.describe.curvature import Curvature
from doseswitch.analysis.describe.departures import Departed
from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.result.checks import CheckStatus
from doseswitch.analysis.result.diagnostics import CovariateBalance
from doseswitch.analysis.result.estimates import EffectEstimate
from doseswitch.analysis.result.warnings import WarningCode
from doseswitch.analysis.result.whole import AnalysisResult

Verdict = tuple[CheckStatus, str]
"""A status and its detail. The detail names a request's fields only in backticks within parentheses, which a report
leaves out."""

NEEDS_VISITS = "It cannot be run on this kind of outcome. Run it on a score that was measured at visits (`visits`)."


@dataclass(frozen=True)
class Evidence:
    """A finished result, and what was tested unasked and so is not in it.

    A check fails only where a warning was raised, so that each threshold has one home.
    """

    request: AnalysisRequest
    result: AnalysisResult
    unasked_placebo: UnaskedPlacebo
    curvature: Curvature | None
    imbalances: Sequence[tuple[CovariateBalance, float]]
    """Each covariate that could bias the estimate, with its standardised difference."""
    departures: Sequence[Departed]
    """The patients whom the derive steps lost."""

    @property
    def primary(self) -> EffectEstimate:
        """The first estimator's effect."""
        return self.result.estimates[self.request.estimators[0]]

    @property
    def of_one_copy(self) -> str:
        """If copies were pooled, a sentence which says that a diagnostic is not, with a space before it."""
        imputation = self.result.differing_copies
        return f" That is in imputed copy {imputation.diagnostics_copy}." if imputation else ""

    @property
    def can_have_visits(self) -> bool:
        """Whether this outcome could be analysed by visit."""
        outcome = self.request.outcome
        return outcome.family != "time_to_event" and outcome.exposure is None

    def warns(self, *codes: WarningCode) -> bool:
        """Whether the result has a warning with any of these codes."""
        return any(warning.code in codes for warning in self.result.warnings)
