"""The switchers' own means, and their ratios."""

import numpy as np
from scipy.special import logit

from doseswitch.analysis.core_request import Outcome
from doseswitch.analysis.fit.estimates import Reporter
from doseswitch.analysis.result.estimates import Interval, Ratio, Switchers
from doseswitch.stats.inference.influence import Estimate

# A mean this near the end of its range, beside the size of the means, is at it.
_ROUNDING = 1e-9


def report_switchers(actual: Estimate, effect: Estimate, reporter: Reporter) -> Switchers | None:
    """None if a refit has no switcher with an outcome."""
    stayed, outcome = actual - effect, reporter.request.outcome
    if not all(map(reporter.has_error, (actual, stayed))):
        return None
    is_risk = outcome.model_family == "binomial"
    means = {"actual": reporter.bounded(actual, is_risk), "had_they_stayed": reporter.bounded(stayed, is_risk)}
    ratio = odds_ratio = None
    reason = f"A ratio of {outcome.family} means has no meaning."
    if possible_range(outcome):
        values = [float(own.value[0]) for own in (actual, stayed)]
        reason = "One of the two means is at the end of its range, or beyond it; with clusters, in some refit."
        if all(is_possible(value, outcome) for value in values) and min(values) > _ROUNDING * max(values):
            ratio = _ratio(actual, stayed, reporter, odds=False)
            if is_risk and max(values) < 1 - _ROUNDING:
                odds_ratio = _ratio(actual, stayed, reporter, odds=True)
    reasons = {} if is_risk else {"odds_ratio": "Only a risk has odds."}
    return Switchers.explained(reason, reasons, **means, ratio=ratio, odds_ratio=odds_ratio)


def possible_range(outcome: Outcome) -> tuple[float, float] | None:
    if outcome.family == "gaussian":
        return None
    return 0, {"binomial": 1, "poisson": np.inf}.get(outcome.model_family, outcome.horizon or np.inf)


def is_possible(mean: float, outcome: Outcome) -> bool:
    least, most = possible_range(outcome) or (-np.inf, np.inf)
    return least - _ROUNDING * min(most, 1) <= mean <= most * (1 + _ROUNDING)


def _ratio(actual: Estimate, stayed: Estimate, reporter: Reporter, *, odds: bool) -> Ratio | None:
    with np.errstate(all="ignore"):
        above, below = (
            own.transformed(logit, lambda p: 1 / (p * (1 - p))) if odds else own.transformed(np.log, np.reciprocal)
            for own in (actual, stayed)
        )
        if not reporter.has_error(difference := above - below):
            return None
        found = reporter.quantity(difference)
        estimate, lower, upper = np.exp([found.estimate, found.ci.lower, found.ci.upper])
    if not np.isfinite(upper):
        return None
    return Ratio(estimate=estimate, ci=Interval(lower=lower, upper=upper, level=found.ci.level))
