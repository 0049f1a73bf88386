"""Whether several estimates of the effect differ by more than chance."""

from doseswitch.analysis.result.base import Poolable, WithGaps


class Heterogeneity(WithGaps, Poolable):
    """Wald's test that the effects of some levels, or of some source trials, are equal."""

    levels: list[str]
    """Those that were compared. A subgroup needs an estimate, a variance and two patients or more in each arm, and
    cannot be `(missing)`. A source trial needs five outcomes."""
    statistic: float
    """Chi-squared."""
    df: int
    """One less than those levels."""
    p_value: float
    """From chi-squared. With G clusters it is Hotelling's: statistic · (G − df) / (df · (G − 1)) is F(df, G − df)."""
    denominator_df: int | float | None = None
    """With clusters, G − df. If copies were pooled, that of the F distribution of Li, Raghunathan and Rubin's D₁."""
