"""The estimand in the five attributes of ICH E9(R1), and what identifies it."""

from collections.abc import Iterator

from doseswitch.analysis.result.whole import AnalysisResult
from doseswitch.reports.outcomes.base import OutcomeWording
from doseswitch.stats.recipes import RECIPES

_RIGHT_MODELS = {
    "doubly_robust": "The source arm's outcome model or the selection model is correctly specified.",
    "semiparametric": "The selection model is correctly specified.",
    "regression": "The source arm's outcome model is correctly specified.",
    "early_adjusted": "The source arm's regressions are correctly specified; or else {weighting_is_right}, "
    "and the early history is itself alike in both trials.",
    "history_adjusted": "The source arm's regressions are correctly specified. This estimator is not doubly robust.",
}


def attributes(wording: OutcomeWording) -> dict[str, str]:
    """The definition of each of the estimand's attributes, by the attribute's name."""
    target, source = wording.names.arms
    if wording.request.switched:
        treatment = f"{target}, with the option to switch, against staying on {source} throughout."
    else:
        treatment = f"{target}, against {source}."
    return {
        "Treatment": treatment,
        "Population": _population(wording),
        "Variable": wording.variable,
        "Intercurrent events": " ".join(_intercurrent_events(wording)),
        "Population-level summary": f"The difference in {wording.statistic}s: on {target}, minus on {source}.",
    }


def _population(wording: OutcomeWording) -> str:
    request = wording.request
    text = f"The patients of the target trial, {wording.names.trials[0]}"
    if request.switched:
        text += f", who would switch{wording.switch_window} if given {wording.names.arms[0]}"
    text += "."

    lacking = []
    if wording.counts.left_out_for("missing_outcome"):
        lacking.append("the outcome")
    if wording.counts.left_out_for("missing_covariate"):
        lacking.append("a covariate")
    if lacking:
        text += f" Any who lack {' or '.join(lacking)} are left out, which narrows it."
    return text


def _intercurrent_events(wording: OutcomeWording) -> Iterator[str]:
    _, source = wording.names.arms
    if wording.request.switched:
        yield (
            "Switching defines the population (principal stratum strategy). Outcomes after it count as they were, and "
            f"are compared with those had the patient stayed on {source} (hypothetical strategy)."
        )
    else:
        yield "Any change of dose is part of the treatment (treatment policy strategy)."
    if wording.lost_patients_strategy:
        yield wording.lost_patients_strategy
    yield (
        "After any other event, such as stopping treatment or rescue medication, outcomes are used as the dataset has "
        "them: the treatment policy strategy, unless they were removed or replaced beforehand."
    )


def assumptions(wording: OutcomeWording, result: AnalysisResult) -> Iterator[tuple[str, str]]:
    """The name and the text of each assumption under which the analysis estimates the estimand."""
    request = wording.request
    _, source = wording.names.arms
    estimator = request.estimators[0]
    alike = (
        "baseline covariates and the same history before the switch"
        if RECIPES[estimator].history
        else "baseline covariates"
    )
    several_sources = len(request.trial.sources) > 1
    either_trial = "every trial" if several_sources else "either trial"
    both_trials = "all the trials" if several_sources else "both trials"
    source_trial = "at least one source trial" if several_sources else "the source trial"
    yield (
        "Transportability",
        f"Patients with the same {alike} have the same mean outcome on {source} in {either_trial}. The data cannot "
        "prove this.",
    )
    yield "Positivity", f"Every kind of patient in the target trial could have been in {source_trial}."
    option = ", and the option to switch changes nothing for those who stay" if request.switched else ""
    yield "Consistency", f"{source} is the same treatment in {both_trials}{option}."
    yield "Randomisation", "Within each trial, any arms were assigned at random."
    weighting_is_right = "the selection and dropout models are" if wording.has_dropouts else "the selection model is"
    yield "Models", _RIGHT_MODELS[estimator].format(weighting_is_right=weighting_is_right)
    yield from wording.assumptions()
    if wording.counts.left_out_for("missing_outcome"):
        yield (
            "Missing outcomes",
            "They are missing completely at random: those who were left out for having none are like the rest of "
            "their arm, in their covariates and their outcome. Missing at random given the covariates is not enough.",
        )
    elif request.missing.outcome != "refuse" and wording.has_dropouts:
        yield "Missing outcomes", f"They are missing at random, given {wording.missing_at_random_given}."
    if wording.counts.left_out_for("missing_covariate"):
        yield (
            "Missing covariates",
            "They are missing completely at random: those who were left out for a gap are like the rest of their arm.",
        )
    if result.imputation and result.imputation.filled:
        yield (
            "Missing covariates",
            "They are missing at random, given the trial, the arm, the other covariates, any switch and the outcome.",
        )
    elif request.imputation and request.imputation.column:
        yield "Imputed copies", "They are proper imputations, from a model whose assumptions this report cannot show."
    if request.inference.cluster:
        column = wording.names.column(request.inference.cluster)
        yield "Clusters", f"Patients with the same {column} may be alike, but clusters are independent."
