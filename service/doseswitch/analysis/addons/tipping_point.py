"""The tipping point: the effect if the transported mean is off by δ."""

from typing import Annotated

import numpy as np
from pydantic import Field

from doseswitch.analysis.addons.base import Addon, Findings
from doseswitch.analysis.fit.estimates import REASONS
from doseswitch.analysis.fit.figures import DIFFERENCE
from doseswitch.analysis.result.base import WithGaps
from doseswitch.analysis.result.estimates import BootstrapSummary, Fieller, Interval, Quantity
from doseswitch.arrays import Floats
from doseswitch.formulas.fields import optional

CURVE_POINTS = 41


class ShiftedEffect(WithGaps, Quantity):
    """The effect, (θ₁ − θ₂ − δ) / π^S, if the true mean on the low dose is θ₂ + δ."""

    shift: float
    """δ, in the outcome's units."""
    p_value: float | None
    """Two-sided."""
    fieller: Fieller | None
    """It holds 0 for exactly the `null_compatible_shifts`; Wald's interval does so only nearly."""


class TippingPoint(WithGaps):
    """How wrong transportability must be to change the conclusion."""

    null_compatible_shifts: Interval
    """The δ under which no effect is not rejected: θ₁ − θ₂ ± z·SE."""
    shift_to_zero: float
    """The δ at which the estimate is 0."""
    bootstrap: BootstrapSummary | None
    """Of θ₁ − θ₂: its intervals are the bootstrap's null-compatible shifts."""
    curve: list[ShiftedEffect]
    """By rising δ."""


class TippingPointOptions(Addon):
    """How wrong the transported mean must be to change the conclusion."""

    shifts: (
        Annotated[list[Annotated[float, Field(ge=-1e100, le=1e100)]], Field(min_length=1, max_length=201)] | None
    ) = optional()
    """The δ of the curve. By default 41, reaching past 0 and the shifts that are compatible with no effect."""

    def report(self, findings: Findings) -> TippingPoint:
        """Compute the effect at each shift δ, and the shifts that are compatible with no effect."""
        primary = findings.fits.primary.effect
        reporter = findings.reporter
        difference = reporter.quantity(primary.difference)
        shifts = self.shifts or _reaching_past([0, difference.ci.lower, difference.ci.upper, *findings.measured_biases])

        def shifted(shift: float) -> ShiftedEffect:
            bias = primary.effect.constant(shift)
            figures = reporter.ratio(primary.corrected_by(bias), primary)
            return ShiftedEffect.explained("", REASONS, shift=shift, **figures)

        return TippingPoint.explained(
            "",
            REASONS,
            null_compatible_shifts=difference.ci,
            shift_to_zero=difference.estimate,
            bootstrap=reporter.bootstraps.get(DIFFERENCE),
            curve=[shifted(shift) for shift in sorted(shifts)],
        )

    def settled(self, findings: Findings) -> "TippingPointOptions":
        """With the default shifts of one copy, widened, since the pooled interval lies a little apart from its own."""
        if self.shifts:
            return self
        curve = self.report(findings).curve
        return self.model_copy(update={"shifts": _reaching_past([curve[0].shift, curve[-1].shift]).tolist()})


def _reaching_past(marks: list[float]) -> Floats:
    """Evenly spaced shifts that cover the marks, with a quarter of their range to spare on each side."""
    room = np.ptp(marks) / 4 or 1.0
    even = np.linspace(min(marks) - room, max(marks) + room, CURVE_POINTS)
    # Slid along so that one point is the primary analysis itself.
    return np.asarray(even - even[np.abs(even).argmin()])
