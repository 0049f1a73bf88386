"""The estimand in the five attributes of ICH E9(R1), and what identifies it."""

from collections.abc import Iterator

from doseswitch.analysis.request import AnalysisRequest
from doseswitch.reports.text.names import Names

_RIGHT_MODELS = {
    "doubly_robust": "The source arm's outcome model or the selection model",
    "semiparametric": "The selection model",
    "regression": "The source arm's outcome model",
}


def attributes(names: Names) -> dict[str, str]:
    target, source = names.arms
    treatment = f"{target}, with the option to switch, against staying on {source} throughout."
    return {
        "Treatment": treatment if names.request.switched else f"{target}, against {source}.",
        "Population": _population(names),
        "Variable": _variable(names),
        "Intercurrent events": " ".join(_intercurrent_events(names.request, source)),
        "Population-level summary": f"The difference in {names.kind}s: on {target}, minus on {source}.",
    }


def _population(names: Names) -> str:
    request = names.request
    until = " before the event and the horizon" if request.outcome.censored else ""
    until = f" before the assessment{names.when}" if request.visits else until
    who = f" who would switch{until} if given {names.arms[0]}" if request.switched else ""
    text = f"The patients of the target trial, {names.trials[0]},{who}".removesuffix(",") + "."
    lacking = [
        what
        for what, mode in (("the outcome", request.missing.outcome), ("a covariate", request.missing.covariates))
        if mode == "drop"
    ]
    return text + (f" Any who lack {' or '.join(lacking)} are left out, which narrows it." if lacking else "")


def _variable(names: Names) -> str:
    outcome = names.request.outcome
    if outcome.censored:
        if names.kind == "risk":
            return f"Whether the event occurs at or before {names.horizon}."
        return f"The time to the event, cut off at {names.horizon}."
    if outcome.family == "binomial":
        return f"Whether {names.event}{names.when}."
    if outcome.exposure:
        return f"The count {names.outcome}, per unit of {names.column(outcome.exposure)}."
    return f"{'The count ' * (outcome.family == 'poisson')}{names.outcome}{names.when}."


def _intercurrent_events(request: AnalysisRequest, source: str) -> Iterator[str]:
    if request.switched:
        yield (
            "Switching defines the population (principal stratum strategy). Outcomes after it count as they were, and "
            f"are compared with those had the patient stayed on {source} (hypothetical strategy)."
        )
    else:
        yield "Any change of dose is part of the treatment (treatment policy strategy)."
    if request.outcome.censored:
        yield (
            "Whatever the data records as censoring, a competing event included, is handled as if it had not "
            "happened (hypothetical strategy)."
        )
    elif request.missing.outcome in ("weight", "sequential"):
        yield (
            "Where leaving the trial left no outcome, it is estimated as if the patient had gone on like similar "
            "patients who did not leave (hypothetical strategy)."
        )
    yield (
        "After any other event, such as stopping treatment or rescue medication, outcomes are used as the dataset has "
        "them: the treatment policy strategy, unless they were removed or replaced beforehand."
    )


def assumptions(names: Names) -> Iterator[tuple[str, str]]:
    """Each with its name."""
    request, source = names.request, names.arms[1]
    yield (
        "Transportability",
        f"Patients with the same baseline covariates have the same mean outcome on {source} in either trial. The data "
        "cannot prove this.",
    )
    yield "Positivity", "Every kind of patient in the target trial could have been in the source trial."
    option = ", and the option to switch changes nothing for those who stay" if request.switched else ""
    yield "Consistency", f"{source} is the same treatment in both trials{option}."
    yield "Randomisation", "Within each trial, any arms were assigned at random."
    yield "Models", f"{_RIGHT_MODELS[request.estimators[0]]} is correctly specified."
    if exposure := request.outcome.exposure:
        yield (
            "A constant rate",
            f"Each patient's rate of {names.outcome} is constant over time, so that rates over shorter and longer "
            f"{names.column(exposure)} can be compared.",
        )
    if request.outcome.censored:
        yield "Independent censoring", censoring_assumption(request)
    if request.missing.outcome == "drop":
        yield (
            "Missing outcomes",
            "They are missing completely at random: those who were left out for having none are like the rest of "
            "their arm, in their covariates and their outcome. Missing at random given the covariates is not enough.",
        )
    elif request.missing.outcome != "refuse":
        earlier = " and what was seen at the earlier visits" if request.visits else ""
        yield "Missing outcomes", f"They are missing at random, given the baseline covariates{earlier}."
    if request.missing.covariates == "drop":
        yield (
            "Missing covariates",
            "They are missing completely at random: those who were left out for a gap are like the rest of their arm.",
        )
    if cluster := request.inference.cluster:
        yield "Clusters", f"Patients with the same {names.column(cluster)} may be alike, but clusters are independent."


def censoring_assumption(request: AnalysisRequest) -> str:
    terms = f" and the censoring model's terms, {request.models.observed}" if request.models.observed else ""
    text = (
        f"Censoring is unrelated to the event time{' and to switching' * bool(request.switched)}, given the arm"
        f"{terms}. Double robustness does not cover a wrong censoring model."
    )
    biased = " If switchers are censored at another rate, the share who switched is biased, and with it the effect."
    return text + biased * bool(request.switched)
