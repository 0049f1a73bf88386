"""Multiple imputation: what was filled, and what the gaps cost."""

from doseswitch.analysis.result.base import ResultPart, WithGaps
from doseswitch.analysis.result.diagnostics import CovariateGaps


class FilledValues(WithGaps):
    """One covariate in one trial, or one level of it: the values that were seen, and those filled in all copies."""

    covariate: str
    """A column."""
    trial: str
    """The trial's level."""
    level: str | None
    """For a factor; the means are then shares."""
    seen_mean: float
    """Of the patients who have a value."""
    seen_sd: float | None
    """Their standard deviation."""
    filled_mean: float | None
    """Of the filled values. Null for fewer than five gaps."""
    filled_sd: float | None
    """Their standard deviation."""


class ImputationSummary(ResultPart):
    """The copies behind a pooled result. The missing information and its kin are those of the first estimate."""

    count: int
    """M, the number of copies that were pooled."""
    missing_information: float
    """Rubin's fraction of missing information."""
    monte_carlo_error: float
    """√(B / M): how much the estimate would vary from one set of copies to another, as a standard deviation."""
    copies_needed: int
    """The fewest with which that error would be at most a tenth of the standard error."""
    diagnostics_copy: str
    """The copy that `from_one_copy` describes, as do the per-patient file and every count of patients."""
    from_one_copy: list[str]
    """The parts of the result that are not pooled."""
    filled: list[CovariateGaps]
    """The gaps that were filled, by covariate, trial and arm. Empty if the copies were in the data."""
    filled_values: list[FilledValues]
    """The filled values beside the seen ones. Likewise."""
    copies_are_alike: bool = False
    """No covariate had a gap to fill, so every figure is that of the data as they are."""
