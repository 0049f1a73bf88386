"""Effects that are too large to be true, since they put the switchers' mean on the low dose outside its range."""

import numpy as np

from doseswitch.analysis.core_request import Outcome
from doseswitch.analysis.describe.found import Found
from doseswitch.analysis.fit.fits import Fits, Fitted
from doseswitch.analysis.fit.switchers import is_possible, possible_range
from doseswitch.errors import listing
from doseswitch.stats.estimators import switchers_mean

_CAUSES = "by chance if its interval is wide, or else because the trials are not exchangeable"


def about_impossible_estimates(fits: Fits) -> Found:
    """Warn if any estimator's effect implies a mean that the outcome cannot have."""
    outcome = fits.primary.study.plan.request.outcome
    impossible = [
        f"{estimate.switchers.had_they_stayed.estimate:.3g} under {name}"
        for name, estimate in fits.estimates.items()
        if estimate.switchers and not is_possible(estimate.switchers.had_they_stayed.estimate, outcome)
    ]
    if not impossible:
        first = next(iter(fits.estimates.values()))
        if first.switchers is None:  # with a single switcher, no mean is reported
            yield from about_impossible_effect(fits.primary)
        return
    yield (
        "impossible_counterfactual",
        f"Had the switchers stayed, their mean would have been {listing(impossible)}, which is "
        f"{out_of_range(outcome)}, so no ratio is given. The effect is too large to be true: {_CAUSES}.",
    )


def about_impossible_effect(fitted: Fitted) -> Found:
    """Warn if one effect, such as a visit's or a subgroup's, implies a mean that the outcome cannot have.

    No mean is quoted, since it could be that of very few patients.
    """
    study = fitted.study
    outcome = study.plan.request.outcome
    if possible_range(outcome) is None or study.outcomes.before_switching:
        return
    actual = fitted.effect.target_mean if study.switched is None else switchers_mean(fitted.models, ())
    had_they_stayed = float(actual.value[0] - fitted.effect.effect.value[0])
    if np.isfinite(had_they_stayed) and not is_possible(had_they_stayed, outcome):
        yield (
            "impossible_counterfactual",
            f"Had the switchers stayed, their mean would have been {out_of_range(outcome)}. The effect is too large "
            f"to be true: {_CAUSES}.",
        )


def out_of_range(outcome: Outcome) -> str:
    """In words, what a mean of this outcome cannot be."""
    _, most = possible_range(outcome) or (0, np.inf)
    return "negative" if np.isinf(most) else f"outside 0 to {most:g}"
