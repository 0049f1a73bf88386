"""The report's sentences. None calls an effect good or bad, since the outcome's direction is not known here."""

from doseswitch.analysis.fit.switchers import is_possible
from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.result.estimates import EffectEstimate
from doseswitch.analysis.result.whole import AnalysisResult
from doseswitch.reports.tables.means import ratios
from doseswitch.reports.text import words
from doseswitch.reports.text.names import Names

PAPER = (
    "Van Lancker, Vandebosch and Vansteelandt, “Efficient, Doubly Robust Estimation of the Effect of Dose Switching "
    "for Switchers in a Randomised Clinical Trial”"
)


def answer(request: AnalysisRequest, result: AnalysisResult) -> str:
    """The primary estimate in words."""
    names = Names.of(request, result)
    first = result.estimates[request.estimators[0]]
    counts = result.diagnostics.counts
    target, source = names.arms
    scale = first.std_error
    change = f"an estimated {words.number(abs(first.estimate), scale)} {'lower' if first.estimate < 0 else 'higher'}"
    figures = (
        f"(difference {words.number(first.estimate, scale)}, {words.level(first.ci.level)} confidence interval "
        f"{words.interval(first.ci, scale)})"
    )
    if counts.switchers is None:
        return (
            f"In the {counts.target_trial:,} patients of the target trial, {names.measure}{names.when} would be "
            f"{change} on {target} than on {source} {figures}{_standardised_means(first)}.{_ratios(names, first)}"
            f"{_target_arm_alone(names, result, scale)}"
        )
    # With dropouts, some who would have switched were never seen to.
    number = "" if request.visits or request.outcome.censored else f"{counts.switchers:,} "
    return (
        f"In the {number}patient{'s' * (number != '1 ')} on {target} who switched, {names.measure}{names.when} was "
        f"{change} than it would have been had they stayed on {source} {figures}{_switchers_means(names, first)}."
        f"{_ratios(names, first)}"
    )


def _standardised_means(first: EffectEstimate) -> str:
    """θ₁ and θ₂. Both are estimates for the whole target trial, and neither is what an arm was seen to average."""
    parts = first.components
    target, transported = (
        words.number(mean.estimate, first.std_error) for mean in (parts.target_mean, parts.transported_mean)
    )
    return f": {target} against {transported}"


def _target_arm_alone(names: Names, result: AnalysisResult, scale: float) -> str:
    arm_mean = result.diagnostics.target_arm_mean
    if arm_mean is None:
        return ""
    figure = words.number(arm_mean.estimate, scale)
    return f" Among those who were on {names.arms[0]}, {names.unadjusted} was {figure}."


def _switchers_means(names: Names, first: EffectEstimate) -> str:
    if first.switchers is None:
        return ""
    means = first.switchers.actual.estimate, first.switchers.had_they_stayed.estimate
    actual, stayed = (words.number(mean, first.std_error) for mean in means)
    doubt = "" if all(is_possible(mean, names.request.outcome) for mean in means) else ", which cannot be"
    if names.kind in ("risk", "rate"):
        return f": their {names.kind} was {actual}, and would have been {stayed}{doubt}"
    free = " free of the event" if names.request.outcome.censored else ""
    return f": they averaged {actual}{free}, and would have averaged {stayed}{doubt}"


def _ratios(names: Names, first: EffectEstimate) -> str:
    said = [
        f"{name} is {words.number(own.estimate)} ({words.interval(own.ci)})"
        for name, own in ratios(names, first).items()
    ]
    return f" The {', and the '.join(said)}." if said else ""
