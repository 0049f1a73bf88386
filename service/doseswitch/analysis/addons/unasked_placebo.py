"""The placebo check, run unasked when both trials have an arm so named. It changes no figure, and fails no job."""

from dataclasses import dataclass, replace

import numpy as np

from doseswitch.analysis.checks.plan import Variant
from doseswitch.analysis.core_request import Contrast
from doseswitch.analysis.describe.warnings import about_few_events, about_outcome_fits
from doseswitch.analysis.fit.fits import Fitted
from doseswitch.analysis.result.amounts import difference_in_words
from doseswitch.analysis.result.estimates import Quantity
from doseswitch.analysis.result.warnings import AnalysisWarning
from doseswitch.analysis.study.study import Study
from doseswitch.analysis.thresholds import UNASKED_TEST_LEVEL
from doseswitch.columns.column import Column
from doseswitch.columns.levels import spell
from doseswitch.columns.placebo_names import paired_placebos
from doseswitch.errors import RefusalError, count, quoted, refusal
from doseswitch.stats.estimators import estimate_effect
from doseswitch.stats.recipes import RECIPES

# With fewer outcomes in an arm, the normal approximation would raise false alarms.
FEWEST_OUTCOMES = 10


@dataclass(frozen=True)
class UnaskedPlacebo:
    """What the check found."""

    gap: Quantity | None = None
    warning: AnalysisWarning | None = None
    """`placebo_gap`, if the arms differ."""
    obstacle: str = ""
    """Why there is no gap, as a sentence."""
    ignores_clusters: bool = False
    """Whether the interval is that of independent patients, though the request has clusters."""
    is_fragile: bool = False
    """Whether the arms' outcome models are separated, or have too few events."""


def unasked_placebo(primary: Fitted) -> UnaskedPlacebo:
    """Transport the placebo arm as the low-dose arm was, if both trials have one."""
    arms = _placebo_arms(primary.study)
    if arms is None:
        return UnaskedPlacebo(obstacle="No pair of arms, one in each trial, is named as the same placebo.")
    try:
        fitted = _fit_gap(primary, arms)
        if fitted is None:
            return UnaskedPlacebo(obstacle=f"A placebo arm has fewer than {FEWEST_OUTCOMES} outcomes.")
        gap, p_value = _tested(fitted)
        is_significant = p_value < UNASKED_TEST_LEVEL
        # The jackknife costs a refit for each cluster. It seldom settles what independent patients leave open.
        whole_effect = float(primary.effect.difference.value[0])
        ignores_clusters = primary.jackknife is not None
        if primary.jackknife and (is_significant or not gap.ci.holds(whole_effect)):
            fitted = Fitted.of(primary.study.plan.request.estimators[0], fitted.study, fitted.models, primary.jackknife)
            gap, p_value = _tested(fitted)
            is_significant &= p_value < UNASKED_TEST_LEVEL
            ignores_clusters = False
    except RefusalError:
        return UnaskedPlacebo(obstacle="The placebo arms give no estimate under the same models.")
    warning = _warning(primary, fitted, arms, p_value) if is_significant else None
    doubts = [*about_outcome_fits(fitted.study, fitted.models), *about_few_events(fitted.models)]
    return UnaskedPlacebo(gap, warning, ignores_clusters=ignores_clusters, is_fragile=bool(doubts))


def _tested(fitted: Fitted) -> tuple[Quantity, float]:
    """The gap between the placebo arms, and its p-value. Raises RefusalError if its standard error is 0."""
    figures = fitted.reporter({}).tested(fitted.effect.effect, fitted.effect)
    p_value = figures.pop("p_value")
    if p_value is None:
        raise refusal("not_estimable", "The placebo arms' outcomes do not vary.")
    return Quantity(**figures), float(p_value)


def _warning(primary: Fitted, fitted: Fitted, arms: Contrast, p_value: float) -> AnalysisWarning:
    unused = int((primary.study.cohort.with_arms(arms).compared & ~fitted.study.cohort.compared).sum())
    without = f", leaving out {count(unused, 'patient')} with a gap" if unused else ""
    names = " and ".join(dict.fromkeys(quoted(spell(level)) for level in (arms.target, *arms.sources)))
    cohort = fitted.study.cohort
    trials = "Both trials have"
    if cohort.several_sources:
        with_placebo = sum(bool(cohort.in_source_arm[in_trial].any()) for in_trial in cohort.several_sources)
        trials = f"The target trial and {count(with_placebo, 'source trial')} have"
    gap = difference_in_words(primary.study.plan.request.outcome, float(fitted.effect.effect.value[0]))
    return AnalysisWarning(
        code="placebo_gap",
        message=f"{trials} a placebo arm, {names}, and those differ by {gap} "
        f"after transport (p = {p_value:.2g}{without}). The trials may not be exchangeable, and the estimate "
        "is then biased. Set sensitivity.placebo to get the estimate that is anchored on these arms.",
    )


def _placebo_arms(study: Study) -> Contrast | None:
    """The two trials' placebo arms, if both have one. The source arm may be one, but the target arm may not."""
    cohort = study.cohort
    name = study.plan.request.arm.column
    column = cohort.table[name]
    if column.may_identify:
        return None
    target_arms = column.take(np.flatnonzero(cohort.in_target_trial & ~cohort.in_target_arm)).present_levels()
    pairs = []
    for in_trial in cohort.source_trials:
        pair = paired_placebos(target_arms, column.take(np.flatnonzero(in_trial)).present_levels())
        if pair is not None:
            pairs.append(pair)
    if not pairs:
        return None
    target_placebo = pairs[0][0]
    source_placebos = dict.fromkeys(source for target, source in pairs if target == target_placebo)
    return Contrast(column=name, target=target_placebo, source=list(source_placebos))


def _fit_gap(primary: Fitted, arms: Contrast) -> Fitted | None:
    """The first estimator on the placebo arms, for independent patients. None if those arms are too small."""
    study = _placebo_study(primary.study, arms)
    outcomes = min(study.fitted_by("target_outcome").sum(), study.fitted_by("source_outcome").sum())
    if outcomes < FEWEST_OUTCOMES:
        return None
    estimator = study.plan.request.estimators[0]
    models = primary.models.of(study.trials)
    unpredictable = [
        fault.patients[0]
        for fault in estimate_effect(models, RECIPES[estimator]).faults
        if fault.code == "not_estimable" and fault.patients is not None and not fault.with_history
    ]
    if unpredictable:
        # A rare level that one placebo arm lacks should not silence the check. The gap among the rest is 0 too.
        predictable = Column("predictable", "logical", 1.0 - np.any(unpredictable, axis=0))
        study = replace(study, grouping=predictable, level=1)
        models = models.of(study.trials)
    return Fitted.of(estimator, study, models, None)


def _placebo_study(study: Study, arms: Contrast) -> Study:
    """The study of the placebo arms. A patient with a gap leaves it, since the request made no provision for one."""
    request = study.plan.request
    # The other variances are too narrow to keep the test's level.
    request = request.model_copy(update={"inference": request.inference.model_copy(update={"variance": "hc3"})})
    if request.missing.outcome == "refuse":
        request = request.model_copy(update={"missing": request.missing.model_copy(update={"outcome": "drop"})})
    lacks_a_covariate = ~study.cohort.everyone
    for model, design in study.designs.items():
        if model in ("source_outcome", "observed"):
            lacks_a_covariate |= np.any([lacks_a_covariate, *design.undefined.values()], axis=0)
    lenient = replace(study, plan=replace(study.plan, request=request))
    return lenient.of(Variant("", study.plan.models, arms), leaving_out=lacks_a_covariate)
