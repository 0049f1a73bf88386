"""The checks of the first estimator."""

from doseswitch.analysis.result.base import ResultPart, WithGaps
from doseswitch.analysis.result.estimates import BootstrapSummary, Fieller, Interval, Quantity, TestedQuantity
from doseswitch.analysis.result.models import SearchRecord
from doseswitch.analysis.result.warnings import AnalysisWarning
from doseswitch.errors import ProblemDetails
from doseswitch.stats.recipes import ModelName


class GridCell(WithGaps):
    """The first estimator under one combination of models."""

    primary: bool
    """Whether this is the primary analysis. Exactly one cell is."""
    target_outcome: str
    """The formula, as given or chosen."""
    source_outcome: str
    """The formula, as given or chosen."""
    selection: str | None
    """The formula, as given or chosen; or `known:` and a column."""
    searches: dict[ModelName, SearchRecord]
    """For the models that were searched for."""
    estimate: float | None
    """The effect."""
    std_error: float | None
    """Under the variance that the request chose."""
    ci: Interval | None
    """The confidence interval."""
    p_value: float | None
    """Two-sided."""
    fieller: Fieller | None
    """With a switch column."""
    effective_sample_size: float | None
    """Of the weighted source arm."""
    bootstrap: BootstrapSummary | None
    """If requested."""
    warnings: list[AnalysisWarning]
    """About this cell's outcome fits."""
    error: ProblemDetails | None
    """Set if and only if the cell has no estimate."""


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


class Anchored(TestedQuantity):
    """(θ₁ − θ₂ − gap) / π^S."""

    fieller: Fieller | None
    """With a switch column."""


class Placebo(ResultPart):
    """The two placebo arms as a test of transportability."""

    gap: TestedQuantity
    """The target trial's placebo mean, minus that transported from the source trial. It should be 0."""
    anchored: Anchored
    """The effect, if the low dose's transported mean is off by as much as the placebo's."""
    target_patients: int
    """With an outcome, in the target trial's placebo arm."""
    source_patients: int
    """With an outcome, in the source trial's placebo arm."""
    without_outcome: int
    """Placebo patients with none. They lend their covariates only."""
    warnings: list[AnalysisWarning]
    """About the placebo arms' outcome fits."""


class Sensitivity(WithGaps):
    """Each part is null unless it was requested."""

    models: list[GridCell] | None
    """The last list of the request varies fastest. If no combination is the primary analysis, that comes first."""
    tipping_point: TippingPoint | None
    """The effect over a range of biases."""
    placebo: Placebo | None
    """The placebo check."""
