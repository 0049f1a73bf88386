"""The report's sentences. None calls an effect good or bad, since the outcome's direction is not known here."""

from collections.abc import Iterator, Sequence
from itertools import chain

from doseswitch.analysis.core_request import StepwiseModel
from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.result.models import ModelSummary
from doseswitch.analysis.result.whole import AnalysisResult
from doseswitch.columns.levels import Level, spell
from doseswitch.reports import words
from doseswitch.simulation.result import SimulationResult

PAPER = (
    "Van Lancker, Vandebosch and Vansteelandt, “Efficient, Doubly Robust Estimation of the Effect of Dose Switching "
    "for Switchers in a Randomised Clinical Trial”"
)
_REGRESSIONS = {"gaussian": "linear", "binomial": "logistic", "poisson": "Poisson"}
_VARIANCES = {
    "hc3": "the sandwich variance of the stacked estimating equations, with the HC3 correction for leverage",
    "sandwich": "the sandwich variance of the stacked estimating equations",
    "paper": "the influence function in the paper's appendix A.3",
}


def measure(request: AnalysisRequest) -> str:
    outcome = request.outcome
    if outcome.family == "binomial":
        return f"the probability of {outcome.column} = {spell(1 if outcome.event is None else outcome.event)}"
    return (
        f"the rate of {outcome.column} per unit of {outcome.exposure}" if outcome.exposure else f"mean {outcome.column}"
    )


def level_name(column: str, level: Level) -> str:
    """A bare code means nothing without its column."""
    name = spell(level)
    return name if sum(map(str.isalpha, name)) > 1 else f"{column} = {name}"


def trial_names(request: AnalysisRequest) -> list[str]:
    return [level_name(request.trial.column, level) for level in (request.trial.target, request.trial.source)]


def arm_names(request: AnalysisRequest) -> list[str]:
    names = [level_name(request.arm.column, level) for level in (request.arm.target, request.arm.source)]
    if names[0] == names[1]:
        return [f"{arm} in {trial}" for arm, trial in zip(names, trial_names(request), strict=True)]
    return names


def effect_title(request: AnalysisRequest) -> str:
    who = "switchers" if request.switched else "the target arm"
    return f"Difference in {words.shortened(measure(request), 90)}, in {who}"


def answer(request: AnalysisRequest, result: AnalysisResult) -> str:
    first, counts = result.estimates[request.estimators[0]], result.diagnostics.counts
    (target, source), scale = arm_names(request), first.std_error
    who, otherwise = f"the {counts.target_arm:,} patients on {target}", f"on {source}"
    if counts.switchers is not None:
        # With dropouts, some who would have switched were never seen to.
        number = "" if request.visits else f"{counts.switchers:,} "
        who, otherwise = f"the {number}patients on {target} who switched", f"had they stayed on {source}"
    when = f" at {level_name(request.visits.column, request.visits.order[-1])}" if request.visits else ""
    return (
        f"In {who}, {measure(request)}{when} was an estimated {words.number(abs(first.estimate), scale)} "
        f"{'lower' if first.estimate < 0 else 'higher'} than it would have been {otherwise} (difference "
        f"{words.number(first.estimate, scale)}, {words.level(first.ci.level)} confidence interval "
        f"{words.interval(first.ci, scale)})."
    )


def methods(request: AnalysisRequest, result: AnalysisResult, of_addons: Sequence[str]) -> str:
    sentences = _estimation(request, result), _options(request, result), of_addons, _uncertainty(request, result)
    return " ".join(chain(*sentences))


def _terms(model: ModelSummary | None) -> str:
    if model is None:
        return "the requested terms"
    return "an intercept alone" if len(model.coefficients) == 1 else f"the terms {model.formula}"


def _estimation(request: AnalysisRequest, result: AnalysisResult) -> Iterator[str]:
    first, (target, source), models = request.estimators[0], arm_names(request), result.models
    yield (
        f"The effect in {'switchers' if request.switched else 'the target arm'} was estimated with the "
        f"{words.ESTIMATORS[first].lower()} estimator of {PAPER}."
    )
    offset = f", with log({request.outcome.exposure}) as offset" if request.outcome.exposure else ""
    yield (
        f"The outcome, {request.outcome.column}, was modelled by {_REGRESSIONS[request.outcome.family]} "
        f"regression{offset}: among patients on {target} with {_terms(models.target_outcome)}, and among those on "
        f"{source} with {_terms(models.source_outcome)}."
    )
    if first != "regression":
        odds, terms = "odds of being in the target trial", _terms(models.selection)
        if column := getattr(request.models.selection, "known_probability", None):
            yield f"The latter fit was weighted by the known {odds}, from {column}."
        elif request.weights.method == "calibrated":
            yield f"The latter fit used weights calibrated to the target trial's means, with {terms}."
        else:
            yield f"The latter fit was weighted by the {odds}, from a logistic regression with {terms}."
    over = "both trials, weighted by the selection probability" if first == "semiparametric" else "the target trial"
    yield f"Predictions were averaged over all patients of {over}."
    if models.switching:
        yield (
            "Their difference was divided by the switch probability, standardised over the target trial by a "
            f"logistic regression with {_terms(models.switching)}."
        )
    elif request.switched:
        yield "Their difference was divided by the share of the target arm who " + (
            "would have switched had nobody left." if request.visits else "switched."
        )


def _options(request: AnalysisRequest, result: AnalysisResult) -> Iterator[str]:
    for name, model in request.models:
        if isinstance(model, StepwiseModel):
            options, interactions = model.stepwise, model.stepwise.interactions
            then = (
                f", then {interactions.direction} selection of interactions up to order {interactions.order} at "
                f"{words.level(interactions.alpha or options.alpha)}"
                if interactions
                else ""
            )
            how = f"forward selection at {words.level(options.alpha)}{then}"
            yield f"The {name.replace('_', ' ')} model was chosen by {how}."
    if request.missing.outcome == "weight":
        yield (
            "Missing outcomes were assumed missing at random, and handled by inverse probability weighting, with a "
            f"logistic regression on {request.models.observed} in each arm that had any."
        )
    for left in result.diagnostics.counts.left_out:
        yield f"{'Patients' if request.visits else 'Rows'} were left out where {left.detail} ({left.rows:,})."


def _uncertainty(request: AnalysisRequest, result: AnalysisResult) -> Iterator[str]:
    yield (
        f"Two-sided {words.level(request.inference.level)} Wald intervals use "
        f"{_VARIANCES[request.inference.variance]}"
        f"{', and ignore the model search' if any(w.code == 'model_search' for w in result.warnings) else ''}."
    )
    if bootstrap := request.inference.bootstrap:
        kind = "Bayesian bootstrap" if bootstrap.method == "bayesian" else "bootstrap"
        yield (
            f"A {kind} within trial and arm, with {bootstrap.replicates:,} replicates (seed {bootstrap.seed}), "
            f"refitted every model{' and repeated each search' if bootstrap.reselect else ''}."
        )
    yield f"The software was doseswitch {result.provenance.service_version}."


def simulation_answer(result: SimulationResult) -> str:
    name, own = next(iter(result.estimators.items()))
    coverage, curve = getattr(own.coverage, result.design.inference.variance), result.power_curve
    arm = f"{result.arm_sizes.flexible:,} patients in the flexible arm"
    start = f"With {arm} and a true effect of {words.number(result.truth)},"
    if own.bias is None:
        return f"{start} the {words.ESTIMATORS[name].lower()} estimator could hardly ever be computed."
    size = ""
    if curve:
        wanted, smallest = words.level(curve.wanted_power), curve.smallest_arm_size
        size = f"; no size tried reaches {wanted}"
        if smallest:
            size = f"; the smallest size tried that reaches {wanted} is {smallest:,}"
    return (
        f"{start} the {words.ESTIMATORS[name].lower()} estimator has a bias of "
        f"{words.number(own.bias, 10 * (own.monte_carlo_error.bias or 0))}, {words.percent(coverage)} coverage and "
        f"{words.percent(own.power)} power{size}."
    )


def simulation_warnings(result: SimulationResult) -> Iterator[str]:
    inference = result.design.inference
    for key, own in result.estimators.items():
        name, errors = words.ESTIMATORS[key], own.monte_carlo_error
        if own.failed:
            reasons = ", ".join(f"{reason.replace('_', ' ')}: {runs:,}" for reason, runs in own.failed.items())
            yield f"{name}: some runs gave no estimate ({reasons}). Plan larger arms, more overlap or smaller models."
        covered, error = (getattr(part.coverage, inference.variance) for part in (own, errors))
        if covered is not None and covered + 3 * error < inference.level:
            yield (
                f"{name}: the interval covers the truth in only {words.percent(covered)} of runs, so its power "
                f"misleads. {'Mend' if inference.variance == 'hc3' else 'Use hc3, mend'} the working models, or plan "
                "more overlap."
            )
    for key, problem in result.unavailable.items():
        yield f"{words.ESTIMATORS[key]} was not simulated. {problem.detail}"
