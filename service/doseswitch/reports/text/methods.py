"""The methods paragraph, worded so that it can go into a study report."""

from collections.abc import Iterator, Sequence

from doseswitch.analysis.core_request import StepwiseModel
from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.result.models import ModelSummary
from doseswitch.analysis.result.whole import AnalysisResult
from doseswitch.errors import count
from doseswitch.reports.outcomes.base import OutcomeWording
from doseswitch.reports.tables.means import BOUNDED
from doseswitch.reports.text import words
from doseswitch.reports.text.names import DisplayNames
from doseswitch.reports.text.statements import PAPER, uses_fieller
from doseswitch.stats.recipes import RECIPES

_REGRESSIONS = {"gaussian": "linear", "binomial": "logistic", "poisson": "Poisson"}
_VARIANCES = {
    "hc3": "the sandwich variance of the stacked estimating equations, with the HC3 correction for leverage",
    "sandwich": "the sandwich variance of the stacked estimating equations",
    "paper": "the influence function in the paper's appendix A.3",
}


def methods(wording: OutcomeWording, result: AnalysisResult, section_sentences: Sequence[str]) -> str:
    """The paragraph: the estimator, the options, the sentences of the optional sections, and then the uncertainty."""
    sentences = [
        *_estimation(wording, result),
        *_searches(wording.request),
        *_flexible_models(result),
        *_missing_data(wording, result),
        *section_sentences,
        *_uncertainty(wording.names, result),
    ]
    return " ".join(sentence for sentence in sentences if sentence)


def jackknife(names: DisplayNames, result: AnalysisResult) -> str | None:
    """The cluster jackknife in words, to follow "intervals use", or None if there are no clusters."""
    clusters = result.diagnostics.counts.clusters
    if clusters is None:
        return None
    df = f"{count(clusters.total - 1, 'degree')} of freedom"
    if result.imputation:
        df = f"Barnard and Rubin's degrees of freedom, from the {clusters.total - 1:,} of each imputed copy"
    return (
        f"the jackknife, which refits every model without each of the {clusters.total:,} clusters of "
        f"{names.column(clusters.column)} in turn, and Student's t with {df}"
    )


def _terms(model: ModelSummary | None) -> str:
    if model is None:
        return "the requested terms"
    return "an intercept alone" if len(model.coefficients) == 1 else f"the terms {model.formula}"


def _estimation(wording: OutcomeWording, result: AnalysisResult) -> Iterator[str]:
    request = wording.request
    names = wording.names
    models = result.models
    estimator = request.estimators[0]
    target, source = names.arms

    population = "switchers" if request.switched else "the target trial"
    origin = "estimator, doseswitch's extension of the method of" if RECIPES[estimator].history else "estimator of"
    yield f"The effect in {population} was estimated with the {words.ESTIMATORS[estimator].lower()} {origin} {PAPER}."
    offset = f", with log({names.column(request.outcome.exposure)}) as offset" if request.outcome.exposure else ""
    yield (
        f"The outcome, {wording.modelled_outcome}, was modelled by {_REGRESSIONS[request.outcome.model_family]} "
        f"regression{offset}: among patients on {target} with {_terms(models.target_outcome)}, and among those on "
        f"{source} with {_terms(models.source_outcome)}."
    )
    if estimator != "regression":
        yield _weights(names, models.selection)
    if estimator == "semiparametric":
        trials = "all the trials" if len(request.trial.sources) > 1 else "both trials"
        yield f"Predictions were averaged over all patients of {trials}, weighted by the selection probability."
    else:
        yield "Predictions were averaged over all patients of the target trial."
    if models.switching:
        yield (
            "Their difference was divided by the switch probability, standardised over the target trial by a "
            f"logistic regression with {_terms(models.switching)}."
        )
    elif request.switched:
        switched = "switched" if wording.sees_every_switch else "would have switched had nobody left"
        yield f"Their difference was divided by the share of the target arm who {switched}."


def _weights(names: DisplayNames, selection: ModelSummary | None) -> str:
    request = names.request
    odds = "odds of being in the target trial"
    known_column = getattr(request.models.selection, "known_probability", None)
    if known_column:
        return f"The latter fit was weighted by the known {odds}, from {names.column(known_column)}."
    if request.weights.method == "calibrated":
        return f"The latter fit used weights calibrated to the target trial's means, with {_terms(selection)}."
    return f"The latter fit was weighted by the {odds}, from a logistic regression with {_terms(selection)}."


def _searches(request: AnalysisRequest) -> Iterator[str]:
    for name, model in request.models:
        if not isinstance(model, StepwiseModel):
            continue
        search = f"forward selection at {words.level(model.stepwise.alpha)}"
        interactions = model.stepwise.interactions
        if interactions:
            alpha = words.level(interactions.alpha or model.stepwise.alpha)
            search += f", then {interactions.direction} selection of interactions"
            search += f" up to order {interactions.order} at {alpha}"
        yield f"{words.MODELS_IN_PROSE[name].capitalize()} was chosen by {search}."


def _flexible_models(result: AnalysisResult) -> Iterator[str]:
    spent = [
        f"{sum(group.effective_df for group in summary.flexible):.1f} in {words.MODELS_IN_PROSE[name]}"
        for name, summary in result.models
        if isinstance(summary, ModelSummary) and summary.flexible
    ]
    if not spent:
        return
    yield (
        "As doseswitch's extension of that method, penalised terms were added to those: a natural cubic spline with "
        "five knots in each continuous covariate, and the products of pairs of covariates. Their effective degrees of "
        f"freedom were {', '.join(spent)}."
    )
    yield (
        "The penalties were chosen by marginal likelihood on each unweighted fit (Wood and Fasiolo, Biometrics, 2017), "
        "and were then held fixed in the weighted fits, the variance and any resampling."
    )


def _missing_data(wording: OutcomeWording, result: AnalysisResult) -> Iterator[str]:
    request = wording.request
    if request.missing.outcome == "weight" and wording.has_dropouts:
        yield (
            "Missing outcomes were assumed missing at random, and handled by inverse probability weighting, with a "
            f"logistic regression on {request.models.observed} in each arm that had any."
        )
    for left_out in result.diagnostics.counts.left_out:
        yield f"{wording.left_out_unit} were left out where {left_out.detail} ({left_out.rows:,})."


def _uncertainty(names: DisplayNames, result: AnalysisResult) -> Iterator[str]:
    request = names.request
    variance = jackknife(names, result) or _VARIANCES[request.inference.variance]
    has_searched = any(warning.code == "model_search" for warning in result.warnings)
    caveat = ", and ignore the model search" if has_searched else ""
    yield f"Two-sided {words.level(request.inference.level)} Wald intervals use {variance}{caveat}."

    components = result.estimates[request.estimators[0]].components
    if uses_fieller(result, result.estimates[request.estimators[0]]):
        yield "Since few patients switched, the interval that is reported for the effect is Fieller's."
    if components.switch_probability.bounded_ci or components.transported_mean.bounded_ci:
        yield BOUNDED

    bootstrap = request.inference.bootstrap
    if bootstrap:
        kind = "Bayesian bootstrap" if bootstrap.method == "bayesian" else "bootstrap"
        drawn = "of whole clusters" if result.diagnostics.counts.clusters else "within trial and arm"
        searches = " and repeated each search" if bootstrap.reselect else ""
        yield (
            f"A {kind} {drawn}, with {bootstrap.replicates:,} replicates (seed {bootstrap.seed}), "
            f"refitted every model{searches}."
        )
    yield f"The software was doseswitch {result.provenance.service_version}."
