"""Whether several estimates of the effect differ by more than chance."""

from doseswitch.analysis.result.base import WithGaps


class Heterogeneity(WithGaps):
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
    denominator_df: int | None = None
    """With clusters, G − df."""
