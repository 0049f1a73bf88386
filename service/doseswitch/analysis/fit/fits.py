"""Fit the data themselves: each estimator, and each variant."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from doseswitch.analysis.fit.estimates import Reporter, compute_effect
from doseswitch.analysis.fit.search import Choices, ChosenModels, Searcher
from doseswitch.analysis.fit.weighting import Weighting, find_weighting
from doseswitch.analysis.result.estimates import EffectEstimate
from doseswitch.analysis.result.models import SearchRecord
from doseswitch.analysis.study.arrays import Study, prepare_study
from doseswitch.errors import ProblemDetails, RefusalError
from doseswitch.stats.estimators import Effect
from doseswitch.stats.recipes import Estimator, ModelName
from doseswitch.stats.working_models import WorkingModels


@dataclass(frozen=True)
class Fitted:
    """The first estimator, on one study."""

    study: Study
    models: WorkingModels
    effect: Effect

    @classmethod
    def of(cls, study: Study, models: WorkingModels) -> "Fitted":
        return cls(study, models, compute_effect(study.plan.request.estimators[0], study, models))


@dataclass(frozen=True)
class Fits:
    searcher: Searcher
    """Its study has the plan as it was asked for, and every candidate's column."""
    choices: Choices
    primary: Fitted
    estimates: Mapping[Estimator, EffectEstimate]
    unavailable: Mapping[Estimator, ProblemDetails]
    variants: Mapping[str, Fitted | RefusalError]

    @property
    def searches(self) -> Mapping[ModelName, SearchRecord]:
        """Those of the primary analysis."""
        return self.choices.made[0].records

    @cached_property
    def weighting(self) -> Weighting:
        return find_weighting(self.primary.study, self.primary.models)

    def effect_of(self, variant: str) -> Effect | None:
        fitted = self.variants.get(variant)
        return fitted.effect if isinstance(fitted, Fitted) else None


def fit_study(study: Study) -> Fits:
    """Raises RefusalError if the first estimator cannot be computed."""
    searcher = Searcher(study)
    choices = searcher.choose(study.cohort.each_once, explain=True)
    settled = choices.settle(study.plan)
    if choices.searched:  # afresh, since a gap in a candidate that was not chosen is no reason to drop a patient
        study = prepare_study(settled, study.dataset)
    primary = Fitted.of(study, WorkingModels(study.trials, study.cohort.each_once))
    estimates, unavailable = _estimate_each(primary)
    variants = {
        name: _fit_variant(name, primary) if isinstance(choice, ChosenModels) else choice
        for name, choice in choices.variants.items()
    }
    return Fits(searcher, choices, primary, estimates, unavailable, variants)


def _estimate_each(primary: Fitted) -> tuple[dict[Estimator, EffectEstimate], dict[Estimator, ProblemDetails]]:
    """Only the figures of the other estimators are kept. Their influence values are large, and not needed again."""
    request = primary.study.plan.request
    (first, *others), reporter = request.estimators, Reporter(request, primary.models.counts, {})
    estimates, unavailable = {first: reporter.effect(primary.effect)}, {}
    for estimator in others:
        try:
            estimates[estimator] = reporter.effect(compute_effect(estimator, primary.study, primary.models))
        except RefusalError as refused:
            unavailable[estimator] = refused.details()
    return estimates, unavailable


def _fit_variant(name: str, primary: Fitted) -> Fitted | RefusalError:
    try:
        study = primary.study.of(primary.study.plan.variants[name])
        return Fitted.of(study, primary.models.of(study.trials))
    except RefusalError as refused:
        return refused
