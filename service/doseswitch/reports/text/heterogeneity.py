"""A test of heterogeneity in words."""

from doseswitch.analysis.result.estimates import EffectEstimate
from doseswitch.analysis.result.heterogeneity import Heterogeneity
from doseswitch.reports.text import words

POOLED_TEST = "Wald's test, pooled over the imputed copies by the rule D₁ of Li, Raghunathan and Rubin"


def heterogeneity_text(test: Heterogeneity | None, primary: EffectEstimate, *, is_pooled: bool) -> str:
    """The statistic, its degrees of freedom and its p-value. With clusters it is given as an F statistic."""
    if test is None:
        return "Heterogeneity cannot be tested"
    if is_pooled:
        statistic = words.number(test.statistic, 1)
        return f"Heterogeneity: pooled Wald statistic {statistic} on {test.df} df, {words.p_is(test.p_value)}"
    name = "χ²"
    value = test.statistic
    df = f"{test.df}"
    if primary.degrees_of_freedom:
        name = "F"
        if test.denominator_df:
            # Hotelling's (1931) T², scaled so that it follows the F distribution.
            denominator_df = test.denominator_df
            covariance_df = denominator_df + test.df - 1
        else:
            # A stored result with no denominator_df compared statistic / df with F(df, clusters − 1).
            denominator_df = primary.degrees_of_freedom
            covariance_df = denominator_df
        value = test.statistic * denominator_df / (test.df * covariance_df)
        df = f"{test.df} and {denominator_df}"
    return f"Heterogeneity: {name} {words.number(value, 1)} on {df} df, {words.p_is(test.p_value)}"
