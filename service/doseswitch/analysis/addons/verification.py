"""The second program: the first estimate and its sandwich error, computed again."""

from doseswitch.analysis.addons.base import Addon, Findings
from doseswitch.analysis.result.base import WithGaps
from doseswitch.errors import refusal


class Verification(WithGaps):
    """How far the two programs agree."""

    agrees: bool
    """If not, the warning `verification_failed` comes first."""
    largest_relative_difference: float | None
    """Over all that was checked."""
    checked: list[str]
    """What was computed twice."""


class Verify(Addon):
    def report(self, findings: Findings) -> Verification:
        raise refusal("unsupported_combination", "The second program does not cover this request.", "/verify")
