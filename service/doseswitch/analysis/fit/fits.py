"""Fit the data themselves: each estimator, and each variant."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from doseswitch.analysis.checks.combinations import variances_of
from doseswitch.analysis.fit.estimates import Reporter
from doseswitch.analysis.fit.faults import refuse_faults, that_matter
from doseswitch.analysis.fit.jackknife import Jackknife
from doseswitch.analysis.fit.search import Choices, Searcher
from doseswitch.analysis.fit.switchers import report_switchers
from doseswitch.analysis.fit.weighting import SourceWeighting, find_weighting
from doseswitch.analysis.result.estimates import BootstrapSummary, EffectEstimate
from doseswitch.analysis.result.models import SearchRecord
from doseswitch.analysis.study.study import Study, prepare_study
from doseswitch.errors import ProblemDetails, RefusalError, refusal
from doseswitch.stats.estimators import Effect, estimate_effect, switchers_mean
from doseswitch.stats.inference.influence import Estimate, Variance
from doseswitch.stats.inference.uncertainty import Sandwich
from doseswitch.stats.recipes import RECIPES, Estimator, ModelName
from doseswitch.stats.working_models import WorkingModels
from doseswitch.work.checkpoints import stretch


@dataclass(frozen=True)
class Fitted:
    """One estimator, on one study."""

    study: Study
    models: WorkingModels
    effect: Effect
    jackknife: Jackknife | None

    @classmethod
    def of(cls, estimator: Estimator, study: Study, models: WorkingModels, jackknife: Jackknife | None) -> "Fitted":
        """Estimate the effect. Raises RefusalError, in the caller's words, if there is none."""
        variances = variances_of(estimator, study.plan.request, study.plan.kind)
        recipe = RECIPES[estimator]
        study.check_covariates(estimator)
        study.plan.kind.check_estimable(study, estimator)
        effect = estimate_effect(models, recipe, variances)
        refuse_faults(that_matter(effect, study), study, models, recipe)
        figure = effect.difference if study.outcomes.before_switching else effect.effect
        if not all(np.isfinite(figure.variance(name, models.counts)[0]) for name in variances):
            detail = f"The variance of {estimator} overflows. Look for covariates far outside the arms' range."
            raise refusal("non_finite", detail, "/models")
        if jackknife:
            effect = jackknife.of_effect(effect, study, recipe)
        return cls(study, models, effect, jackknife)

    def again(self, study: Study) -> "Fitted":
        """The first estimator on another study of the same patients."""
        models = self.models.of(study.trials)
        return Fitted.of(study.plan.request.estimators[0], study, models, self.jackknife)

    def measure(self, compute: Callable[[WorkingModels, Sequence[Variance]], Estimate]) -> Estimate:
        """Anything else that the models give, with the same kinds of uncertainty as the effect."""
        estimate = compute(self.models, list(self.effect.effect.influence))
        if self.jackknife is None:
            return estimate
        with np.errstate(all="ignore"):
            return self.jackknife.of_estimate(estimate, self.study, lambda models: compute(models, ()))

    def reporter(self, bootstraps: Mapping[str, BootstrapSummary]) -> Reporter:
        """What turns estimates into figures, under the kind of uncertainty that the request chose."""
        request = self.study.plan.request
        counts = self.models.counts
        uncertainty = self.jackknife.uncertainty if self.jackknife else Sandwich(request.inference.variance, counts)
        return Reporter(request, uncertainty, counts, bootstraps)

    def report(self, reporter: Reporter) -> EffectEstimate:
        """The effect as a result has it. A single switcher's own mean would be their outcome, and is left out."""
        study = self.study
        if study.switched is not None and study.switched[study.fitted_by("target_outcome")].sum() < 2:
            return reporter.effect(self.effect, None)
        actual = self.effect.target_mean if study.switched is None else self.measure(switchers_mean)
        return reporter.effect(self.effect, report_switchers(actual, self.effect.effect, reporter))


@dataclass(frozen=True)
class Fits:
    """The primary analysis, every estimator's figures, and the way to each variant."""

    searcher: Searcher
    """Its study has the plan as it was asked for, and every candidate's column."""
    choices: Choices
    primary: Fitted
    estimates: Mapping[Estimator, EffectEstimate]
    unavailable: Mapping[Estimator, ProblemDetails]
    _last: dict[str, Fitted] = field(default_factory=dict)

    @property
    def searches(self) -> Mapping[ModelName, SearchRecord]:
        """Those of the primary analysis."""
        return self.choices.made[0].records

    @cached_property
    def weighting(self) -> SourceWeighting:
        """π and the source arm's weights, or the reason why there are none."""
        return find_weighting(self.primary.study, self.primary.models)

    def variant(self, name: str) -> Fitted | RefusalError:
        """Fitted when asked for, and not kept, since each is as large as the primary analysis."""
        choice = self.choices.variants.get(name)
        if isinstance(choice, RefusalError):
            return choice
        if name not in self._last:
            self._last.clear()
            try:
                self._last[name] = self.primary.again(self.primary.study.of(self.primary.study.variants[name]))
            except RefusalError as refused:
                return RefusalError(*refused.problems)  # whose traceback holds no arrays
        return self._last[name]

    def effect_of(self, variant: str) -> Effect | None:
        """A variant's effect. None if there is no such variant, or it has no estimate."""
        fitted = self.variant(variant) if variant in self.primary.study.variants else None
        return fitted.effect if isinstance(fitted, Fitted) else None


def fit_study(study: Study) -> Fits:
    """Raises RefusalError if the first estimator cannot be computed."""
    searcher = Searcher(study)
    with stretch(0, 0.9):
        (choices,) = searcher.choose(study.cohort.each_once, explain=True)
    settled = choices.settle(study.plan)
    if choices.searched:  # afresh, since a gap in a candidate that was not chosen is no reason to drop a patient
        study = prepare_study(settled, study.dataset)
    jackknife = Jackknife(study.clusters, study.trials) if study.clusters else None
    models = WorkingModels(study.trials, study.cohort.each_once)
    primary = Fitted.of(study.plan.request.estimators[0], study, models, jackknife)
    estimates, unavailable = _estimate_each(primary)
    return Fits(searcher, choices, primary, estimates, unavailable)


def _estimate_each(primary: Fitted) -> tuple[dict[Estimator, EffectEstimate], dict[Estimator, ProblemDetails]]:
    """Only the figures of the other estimators are kept. Their influence values are large, and not needed again."""
    requested = primary.study.plan.request.estimators
    first, *others = requested
    # The extensions rest on other assumptions than the paper's, so its estimator always stands beside them.
    if any(RECIPES[name].history for name in requested) and "doubly_robust" not in requested:
        others.append("doubly_robust")
    reporter = primary.reporter({})
    estimates = {first: primary.report(reporter)}
    unavailable = {}
    for name in others:
        try:
            estimates[name] = Fitted.of(name, primary.study, primary.models, primary.jackknife).report(reporter)
        except RefusalError as refused:
            unavailable[name] = refused.details()
    return estimates, unavailable
