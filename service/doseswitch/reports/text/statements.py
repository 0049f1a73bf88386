"""The answer in words. It never calls an effect good or bad, since the outcome's direction is not known here."""

from doseswitch.analysis.fit.switchers import is_possible
from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.result.estimates import EffectEstimate, Fieller, Interval
from doseswitch.analysis.result.whole import AnalysisResult
from doseswitch.reports.outcomes.base import OutcomeWording
from doseswitch.reports.outcomes.catalogue import wording_of
from doseswitch.reports.tables.means import ratios
from doseswitch.reports.text import words

PAPER = (
    "Van Lancker, Vandebosch and Vansteelandt, “Efficient, Doubly Robust Estimation of the Effect of Dose Switching "
    "for Switchers in a Randomised Clinical Trial”"
)


def answer(request: AnalysisRequest, result: AnalysisResult) -> str:
    """The primary estimate in a few sentences, with which the report and the text summary open."""
    wording = wording_of(request, result)
    primary = result.estimates[request.estimators[0]]
    counts = result.diagnostics.counts
    target, source = wording.names.arms

    scale = primary.std_error
    measure = f"{wording.measure}{wording.when}"
    direction = "lower" if primary.estimate < 0 else "higher"
    change = f"an estimated {wording.figure(abs(primary.estimate), scale)}{wording.effect_unit} {direction}"
    limits = primary.fieller if primary.fieller and uses_fieller(result, primary) else primary.ci
    difference = f"difference {wording.figure(primary.estimate, scale)}{wording.effect_unit}"
    figures = f"({difference}, {_interval(wording, limits, scale)})"
    doubt = "" if limits.excludes_zero else " The interval includes 0, so the data are compatible with no effect."
    if counts.switchers is None:
        return (
            f"In the {counts.target_trial:,} patients of the target trial, {measure} would be {change} on {target} "
            f"than on {source} {figures}{_standardised_means(wording, primary)}.{doubt}{_ratios(wording, primary)}"
            f"{_target_arm_alone(wording, result, scale)}"
        )
    return (
        f"In the {_patients(wording, counts.switchers)} on {target} who switched, {measure} was {change} than it "
        f"would have been had they stayed on {source} {figures}{_switchers_means(wording, primary)}.{doubt}"
        f"{_ratios(wording, primary)}"
    )


def uses_fieller(result: AnalysisResult, primary: EffectEstimate) -> bool:
    """Whether the answer has Fieller's interval, as it does when a warning tells the reader to use that."""
    return primary.fieller is not None and any(warning.code == "few_switchers" for warning in result.warnings)


def _interval(wording: OutcomeWording, limits: Interval | Fieller, scale: float) -> str:
    name = f"{words.level(limits.level)} confidence interval"
    if isinstance(limits, Fieller):
        name = f"Fieller's {name}"
        if not limits.bounded:
            excluded = f": any value {wording.limits(limits, scale)}" if limits.excluded else ""
            return f"{name} unbounded{excluded}"
    return f"{name} {wording.limits(limits, scale)}"


def _mean(wording: OutcomeWording, value: float, scale: float) -> str:
    return wording.figure(value, scale) + wording.mean_unit


def _patients(wording: OutcomeWording, switchers: int) -> str:
    """The switchers are counted only if all were seen. With dropouts, the estimate covers some who never were."""
    if not wording.sees_every_switch:
        return "patients"
    return "1 patient" if switchers == 1 else f"{switchers:,} patients"


def _standardised_means(wording: OutcomeWording, primary: EffectEstimate) -> str:
    """θ₁ and θ₂. Both are estimates for the whole target trial, and neither is what an arm was seen to average."""
    target_mean = _mean(wording, primary.components.target_mean.estimate, primary.std_error)
    transported_mean = _mean(wording, primary.components.transported_mean.estimate, primary.std_error)
    return f": {target_mean} against {transported_mean}"


def _target_arm_alone(wording: OutcomeWording, result: AnalysisResult, scale: float) -> str:
    arm_mean = result.diagnostics.target_arm_mean
    if arm_mean is None:
        return ""
    figure = _mean(wording, arm_mean.estimate, scale)
    return f" Among those who were on {wording.names.arms[0]}, {wording.unadjusted} was {figure}."


def _switchers_means(wording: OutcomeWording, primary: EffectEstimate) -> str:
    if primary.switchers is None:
        return ""
    means = (primary.switchers.actual.estimate, primary.switchers.had_they_stayed.estimate)
    actual, stayed = (_mean(wording, mean, primary.std_error) for mean in means)
    are_possible = all(is_possible(mean, wording.request.outcome) for mean in means)
    doubt = "" if are_possible else ", which cannot be"
    if wording.statistic in ("risk", "rate"):
        return f": their {wording.statistic} was {actual}, and would have been {stayed}{doubt}"
    return f": they averaged {actual}{wording.average_suffix}, and would have averaged {stayed}{doubt}"


def _ratios(wording: OutcomeWording, primary: EffectEstimate) -> str:
    clauses = [
        f"{name} is {words.number(ratio.estimate)} ({words.interval(ratio.ci)})"
        for name, ratio in ratios(wording, primary).items()
    ]
    return f" The {', and the '.join(clauses)}." if clauses else ""
