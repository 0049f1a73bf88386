"""The analysis of each visit."""

from pydantic import Field

from doseswitch.analysis.result.base import ResultPart, WithGaps
from doseswitch.analysis.result.estimates import Components, EffectEstimate, Quantity
from doseswitch.analysis.result.warnings import AnalysisWarning
from doseswitch.errors import ProblemDetails


class VisitCounts(WithGaps):
    """Patients at one visit."""

    target_arm: int
    """With an outcome at it, in the target arm."""
    source_arm: int
    """With an outcome at it, in the source arm."""
    switchers: int | None
    """Of the target arm, those known to have switched before it."""


class EarlyCheck(WithGaps, Quantity):
    """θ₁ − θ₂ while both arms are still on the low dose. If the trials are exchangeable, it is 0."""

    p_value: float | None
    """Two-sided."""


class Visit(WithGaps):
    """The first estimator at one visit, from that visit and the earlier ones alone."""

    visit: str | int | float | bool
    """As the request names it."""
    counts: VisitCounts
    """Who was seen."""
    components: Components | None
    """Null only with an error."""
    effect: EffectEstimate | None
    """Null before anyone has switched."""
    early_check: EarlyCheck | None
    """Only before anyone has switched."""
    warnings: list[AnalysisWarning]
    """About this visit's own fits."""
    error: ProblemDetails | None
    """Set if and only if the visit has no components."""

    @property
    def tested_gap(self) -> EarlyCheck | None:
        """The early check, if it has a p-value. One with none, as at baseline, tests nothing."""
        has_test = self.early_check is not None and self.early_check.p_value is not None
        return self.early_check if has_test else None


class Attendance(ResultPart):
    """One compared arm, over all the listed visits."""

    completers: int
    """Patients with an outcome at the last visit."""
    dropouts: int
    """The others."""
    missed_visits: int
    """Visits with no outcome, of patients who have one at a later visit."""


class OtherVisit(ResultPart):
    """A visit that the data holds and `visits.order` does not list, so that it was not used."""

    visit: str
    """As the data names it."""
    rows: int
    """Of analysed patients."""
    outcomes: int
    """How many of those rows have an outcome."""


class AttendanceCounts(ResultPart):
    """Where the visits went."""

    target_arm: Attendance
    """In the target arm."""
    source_arm: Attendance
    """In the source arm."""
    rows_at_other_visits: int
    """Rows of analysed patients at a visit that is not listed, such as baseline. They give no outcome."""
    other_visits: list[OtherVisit] = Field(default=[])
    """Up to 50 of those visits, with the most outcomes first. Rows with no visit are in none of them."""
