"""The methods paragraph."""

from collections.abc import Iterator, Sequence
from itertools import chain

from doseswitch.analysis.core_request import StepwiseModel
from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.result.models import ModelSummary
from doseswitch.analysis.result.whole import AnalysisResult
from doseswitch.errors import count
from doseswitch.reports.tables.means import BOUNDED
from doseswitch.reports.text import words
from doseswitch.reports.text.names import Names
from doseswitch.reports.text.statements import PAPER

_REGRESSIONS = {"gaussian": "linear", "binomial": "logistic", "poisson": "Poisson"}
_VARIANCES = {
    "hc3": "the sandwich variance of the stacked estimating equations, with the HC3 correction for leverage",
    "sandwich": "the sandwich variance of the stacked estimating equations",
    "paper": "the influence function in the paper's appendix A.3",
}


def methods(request: AnalysisRequest, result: AnalysisResult, of_addons: Sequence[str]) -> str:
    sentences = _estimation(request, result), _options(request, result), of_addons, _uncertainty(request, result)
    return " ".join(chain(*sentences))


def _terms(model: ModelSummary | None) -> str:
    if model is None:
        return "the requested terms"
    return "an intercept alone" if len(model.coefficients) == 1 else f"the terms {model.formula}"


def _estimation(request: AnalysisRequest, result: AnalysisResult) -> Iterator[str]:
    first, names, models = request.estimators[0], Names.of(request, result), result.models
    target, source = names.arms
    yield (
        f"The effect in {'switchers' if request.switched else 'the target trial'} was estimated with the "
        f"{words.ESTIMATORS[first].lower()} estimator of {PAPER}."
    )
    offset = f", with log({names.column(request.outcome.exposure)}) as offset" if request.outcome.exposure else ""
    outcome = names.outcome
    if request.outcome.censored:
        outcome = f"{'an event by' if names.kind == 'risk' else 'the time to the event cut off at'} {names.horizon}"
    yield (
        f"The outcome, {outcome}, was modelled by {_REGRESSIONS[request.outcome.model_family]} "
        f"regression{offset}: among patients on {target} with {_terms(models.target_outcome)}, and among those on "
        f"{source} with {_terms(models.source_outcome)}."
    )
    if first != "regression":
        odds, terms = "odds of being in the target trial", _terms(models.selection)
        if column := getattr(request.models.selection, "known_probability", None):
            yield f"The latter fit was weighted by the known {odds}, from {names.column(column)}."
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
            "would have switched had nobody left." if request.visits or request.outcome.censored else "switched."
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


def jackknife(request: AnalysisRequest, result: AnalysisResult) -> str | None:
    if (clusters := result.diagnostics.counts.clusters) is None:
        return None
    return (
        f"the jackknife, which refits every model without each of the {clusters.total:,} clusters of "
        f"{Names.of(request, result).column(clusters.column)} in turn, and Student's t with "
        f"{count(clusters.total - 1, 'degree')} of freedom"
    )


def _uncertainty(request: AnalysisRequest, result: AnalysisResult) -> Iterator[str]:
    clusters = result.diagnostics.counts.clusters
    variance = jackknife(request, result) or _VARIANCES[request.inference.variance]
    yield (
        f"Two-sided {words.level(request.inference.level)} Wald intervals use {variance}"
        f"{', and ignore the model search' if any(w.code == 'model_search' for w in result.warnings) else ''}."
    )
    first = result.estimates[request.estimators[0]]
    if first.components.switch_probability.bounded_ci or first.components.transported_mean.bounded_ci:
        yield BOUNDED
    if bootstrap := request.inference.bootstrap:
        kind = "Bayesian bootstrap" if bootstrap.method == "bayesian" else "bootstrap"
        drawn = "of whole clusters" if clusters else "within trial and arm"
        yield (
            f"A {kind} {drawn}, with {bootstrap.replicates:,} replicates (seed {bootstrap.seed}), "
            f"refitted every model{' and repeated each search' if bootstrap.reselect else ''}."
        )
    yield f"The software was doseswitch {result.provenance.service_version}."
