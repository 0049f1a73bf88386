"""The dropout shift: the effect if those with no outcome differ from their predictions, by δ₁ and δ₂ in the two arms.

It is (θ₁ + δ₁·a₁ − θ₂ − δ₂·a₂) / π^S, where a₁ and a₂ are their shares of those arms.
"""

from typing import Annotated

import numpy as np
from pydantic import Field

from doseswitch.analysis.addons.base import Addon, Checking, Findings
from doseswitch.analysis.checks.plan import Variant
from doseswitch.analysis.fit.estimates import REASONS
from doseswitch.analysis.fit.fits import Fitted
from doseswitch.analysis.result.base import ResultPart, WithGaps
from doseswitch.analysis.result.estimates import Fieller, Quantity
from doseswitch.formulas.fields import optional
from doseswitch.stats.glm.families import BINOMIAL
from doseswitch.stats.recipes import RECIPES
from doseswitch.stats.rounding import round_step

STEPS_EACH_WAY = 4
# In standard deviations of the outcome. No reader would believe a larger shift.
_NARROWEST = 1
_WIDEST = 3

Shifts = Annotated[list[Annotated[float, Field(ge=-1e100, le=1e100)]], Field(min_length=1, max_length=41)]


class DropoutShiftCell(WithGaps, Quantity):
    """The effect under one pair of shifts."""

    target: float
    """δ₁, in the outcome's units."""
    source: float
    """δ₂."""
    p_value: float | None
    """Two-sided."""
    fieller: Fieller | None
    """With a switch column."""


class DropoutShift(ResultPart):
    """How unlike their predictions the dropouts must be to change the conclusion."""

    target_share: float
    """a₁: the share of the target arm with no outcome. Under `history_adjusted`, only switchers count in either."""
    source_share: float
    """a₂: that of the source arm, under the estimator's weights."""
    grid: list[DropoutShiftCell]
    """δ₂ varies fastest."""


class DropoutShiftOptions(Addon):
    """By default each list has nine shifts around 0, reaching at least one standard deviation of the outcome."""

    target: Shifts | None = optional()
    """The δ₁, for the target arm."""
    source: Shifts | None = optional()
    """The δ₂, for the source arm."""

    def check(self, checking: Checking) -> dict[str, Variant]:
        """Refuse the add-on unless the analysis predicts the missing outcomes. It needs no variant."""
        if not checking.kind.predicts_missing_outcomes(checking.request):
            detail = 'A dropout shift needs predictions for dropouts. Set missing.outcome to "weight" or "sequential".'
            checking.problems.add("unsupported_combination", detail, "/sensitivity/dropout_shift")
        return {}

    def report(self, findings: Findings) -> DropoutShift:
        """Estimate the dropouts' share of each arm, and the effect under each pair of shifts."""
        primary = findings.fits.primary
        reporter = findings.reporter
        effect = primary.effect
        missing = (~primary.study.outcomes.observed[None]).astype(float)
        recipe = RECIPES[reporter.request.estimators[0]]
        shares = primary.study.trials.outcome.missing_shares
        in_target = primary.measure(lambda models, variances: shares(models, recipe, missing, variances)[0])
        in_source = primary.measure(lambda models, variances: shares(models, recipe, missing, variances)[1])
        limits = reporter.quantity(effect.difference).ci
        margin = min(abs(limits.lower), abs(limits.upper))
        usual = _usual_shifts(primary, margin, in_target.value[0] + in_source.value[0])

        def cell(target: float, source: float) -> DropoutShiftCell:
            figures = reporter.ratio(effect.corrected_by(in_source.scaled(source) - in_target.scaled(target)), effect)
            return DropoutShiftCell.explained("", REASONS, target=target, source=source, **figures)

        return DropoutShift(
            target_share=in_target.value[0],
            source_share=in_source.value[0],
            grid=[cell(target, source) for target in self.target or usual for source in self.source or usual],
        )

    def settled(self, findings: Findings) -> "DropoutShiftOptions":
        """With the default shifts of one copy."""
        grid = self.report(findings).grid
        target = self.target or list(dict.fromkeys(cell.target for cell in grid))
        source = self.source or list(dict.fromkeys(cell.source for cell in grid))
        return self.model_copy(update={"target": target, "source": source})


def _usual_shifts(primary: Fitted, margin: float, shares: float) -> list[float]:
    """Round numbers, out to where opposite shifts in the two arms use up the margin and change the conclusion."""
    outcomes = primary.study.outcomes
    values = outcomes.values if outcomes.exposure is None else outcomes.values / outcomes.exposure
    spread = values[outcomes.observed].std() or 1.0
    reach = np.clip(1.5 * margin / shares if shares else 0, _NARROWEST * spread, _WIDEST * spread)
    least = min(reach, 1 if primary.study.trials.outcome.family is BINOMIAL else reach) / STEPS_EACH_WAY
    step = round_step(least, (1, 2, 2.5, 5, 10))
    return [float(f"{step * place:.6g}") for place in range(-STEPS_EACH_WAY, STEPS_EACH_WAY + 1)]
