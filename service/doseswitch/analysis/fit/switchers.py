"""The switchers' own means, and their ratios."""

import numpy as np
from scipy.special import logit

from doseswitch.analysis.core_request import Outcome
from doseswitch.analysis.fit.estimates import Reporter
from doseswitch.analysis.result.estimates import Ratio, Switchers
from doseswitch.stats.inference.influence import Estimate

# A mean this near the end of its range, beside the size of the means, is at it.
_ROUNDING = 1e-9


def report_switchers(actual: Estimate, effect: Estimate, reporter: Reporter) -> Switchers | None:
    """The switchers' mean outcome `actual`, their mean had they stayed on the low dose, and the ratios of the two.

    None if either mean has no standard error, as when a jackknife refit has no switcher with an outcome.
    """
    outcome = reporter.request.outcome
    stayed = actual - effect
    if not (reporter.has_error(actual) and reporter.has_error(stayed)):
        return None
    is_risk = outcome.is_risk
    means = {"actual": reporter.bounded(actual, is_risk), "had_they_stayed": reporter.bounded(stayed, is_risk)}
    ratio = None
    odds_ratio = None
    reason = f"A ratio of {outcome.family} means has no meaning."
    if possible_range(outcome):
        values = [float(actual.value[0]), float(stayed.value[0])]
        reason = "One of the two means is at the end of its range, or beyond it; with clusters, in some refit."
        if all(is_possible(value, outcome) for value in values) and min(values) > _ROUNDING * max(values):
            ratio = _ratio(actual, stayed, reporter, odds=False)
            if is_risk and max(values) < 1 - _ROUNDING:
                odds_ratio = _ratio(actual, stayed, reporter, odds=True)
    reasons = {} if is_risk else {"odds_ratio": "Only a risk has odds."}
    return Switchers.explained(reason, reasons, **means, ratio=ratio, odds_ratio=odds_ratio)


def possible_range(outcome: Outcome) -> tuple[float, float] | None:
    """The least and the most that a mean of this outcome can be. None if it has no bounds."""
    if outcome.family == "gaussian":
        return None
    if outcome.is_risk:
        return 0, 1
    if outcome.model_family == "poisson":
        return 0, np.inf
    # A restricted mean time cannot pass its horizon.
    return 0, outcome.horizon or np.inf


def is_possible(mean: float, outcome: Outcome) -> bool:
    """Whether a mean lies in the outcome's possible range, allowing for rounding."""
    least, most = possible_range(outcome) or (-np.inf, np.inf)
    return least - _ROUNDING * min(most, 1) <= mean <= most * (1 + _ROUNDING)


def _ratio(actual: Estimate, stayed: Estimate, reporter: Reporter, *, odds: bool) -> Ratio | None:
    """The ratio of the means, or of their odds, with the delta method's interval on the log scale."""

    def logarithm(mean: Estimate) -> Estimate:
        if odds:
            return mean.transformed(logit, lambda risk: 1 / (risk * (1 - risk)))
        return mean.transformed(np.log, np.reciprocal)

    with np.errstate(all="ignore"):
        difference = logarithm(actual) - logarithm(stayed)
        if not reporter.has_error(difference):
            return None
        found = reporter.quantity(difference)
        estimate, lower, upper = np.exp([found.estimate, found.ci.lower, found.ci.upper])
    if not np.isfinite(upper):
        return None
    # A copy of the interval keeps the moments of the logarithm, which is the scale on which imputed copies are pooled.
    return Ratio(estimate=estimate, ci=found.ci.model_copy(update={"lower": float(lower), "upper": float(upper)}))
