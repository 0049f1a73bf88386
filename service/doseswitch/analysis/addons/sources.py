"""Several source trials: the first estimator from each alone, and whether they agree.

Each source transports the same low dose to the same patients. If they disagree, at least one is not exchangeable with
the target trial.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import reduce
from operator import sub

import numpy as np

from doseswitch.analysis.addons.base import Addon, Findings
from doseswitch.analysis.core_request import Outcome
from doseswitch.analysis.describe.diagnostics import summarise_probabilities, summarise_weights
from doseswitch.analysis.describe.warnings import outcome_fit_warnings
from doseswitch.analysis.fit.estimates import REASONS, Reporter
from doseswitch.analysis.fit.fits import Fits, Fitted
from doseswitch.analysis.fit.heterogeneity import heterogeneity_of
from doseswitch.analysis.result.amounts import difference_in_words
from doseswitch.analysis.result.base import ResultPart, WithGaps
from doseswitch.analysis.result.diagnostics import Distribution, WeightSummary
from doseswitch.analysis.result.estimates import Interval, Quantity
from doseswitch.analysis.result.heterogeneity import Heterogeneity
from doseswitch.analysis.result.warnings import AnalysisWarning
from doseswitch.analysis.study.study import Study
from doseswitch.analysis.thresholds import TINY_ARM, UNASKED_TEST_LEVEL
from doseswitch.arrays import Bools
from doseswitch.errors import ProblemDetails, RefusalError, count, listing, refusal
from doseswitch.stats.inference.influence import Estimate
from doseswitch.stats.inference.uncertainty import ClusterJackknife
from doseswitch.work.checkpoints import for_each

_NO_TEST = (
    f"Fewer than two source trials have an estimate with a variance and {TINY_ARM} outcomes on the low dose, or the "
    "clusters are no more than those trials."
)


class SourceCounts(ResultPart):
    """The analysed patients of one source trial."""

    source_trial: int
    """In any arm."""
    source_arm: int
    """In the source arm."""
    with_outcome: int
    """Those of the source arm who have an outcome."""


class SourceTrial(WithGaps):
    """One source trial: the first estimator with it alone, and its part in the pooled estimate."""

    trial: str
    """The trial's level."""
    counts: SourceCounts
    """Who is in it."""
    estimate: float | None = None
    """The effect, from this trial alone."""
    std_error: float | None = None
    """Under the variance that the request chose."""
    ci: Interval | None = None
    """The confidence interval."""
    p_value: float | None = None
    """Two-sided."""
    degrees_of_freedom: int | float | None = None
    """With clusters, one less than the number that hold patients of this trial or of the target trial. If copies
    were pooled, Rubin's."""
    error: ProblemDetails | None = None
    """Set if and only if the trial gives no estimate alone. Its patients are not taken out of the pooled estimate."""
    warnings: list[AnalysisWarning]
    """About its size and its own outcome fits."""
    weight_share: float | None
    """In the pooled estimate, its share of the source arm's total weight."""
    weights: WeightSummary | None
    """Those weights of its patients."""
    overlap: Distribution | None
    """The pooled π, among its patients in any arm."""
    gap: Quantity | None = None
    """Its estimate, minus the mean of the others' in the test of heterogeneity."""


class Sources(WithGaps):
    """The source trials, one by one."""

    trials: list[SourceTrial]
    """In the order of `trial.source`."""
    heterogeneity: Heterogeneity | None
    """Whether their estimates differ by more than chance. It allows for their sharing the target trial."""


class EachSource(Addon):
    """The add-on behind a list in `trial.source`."""

    def report(self, findings: Findings) -> Sources:
        """Estimate the effect from each source trial alone, and test whether the estimates differ."""
        effects = {}

        def report_trial(place: int) -> SourceTrial:
            study = findings.fits.primary.study
            in_trial = study.cohort.source_trials[place]
            fitted = _fit_alone(findings.fits, in_trial)
            trial = _describe(findings, _name(study, place), in_trial, fitted)
            # A few outcomes give a variance that is too small to keep the test's level.
            if isinstance(fitted, Fitted) and trial.p_value is not None and trial.counts.with_outcome >= TINY_ARM:
                effects[trial.trial] = fitted.effect.effect
            return trial

        trials = for_each(range(len(findings.reporter.request.trial.sources)), report_trial)
        test = heterogeneity_of(effects, findings.reporter)
        gaps = _gaps(effects, findings.reporter) if test else {}
        trials = [_with_gap(trial, gaps.get(trial.trial)) for trial in trials]
        return Sources.explained(_NO_TEST, trials=trials, heterogeneity=test)

    def warnings(self, reported: Sources, outcome: Outcome) -> Iterator[AnalysisWarning]:
        """Warn if the sources disagree, or if one could not be compared with the others."""
        test = reported.heterogeneity
        if test and test.p_value < UNASKED_TEST_LEVEL:
            estimates = [
                f"{difference_in_words(outcome, source.estimate)} from {source.trial}"
                for source in reported.trials
                if source.estimate is not None and source.trial in test.levels
            ]
            yield AnalysisWarning(
                code="sources_disagree",
                message=f"The source trials give different answers: {listing(estimates)} (p = {test.p_value:.2g}). At "
                "least one is not exchangeable with the target trial, or its low dose is another treatment, so the "
                "pooled estimate may be biased. Add the covariates in which they differ, or report each source.",
            )
        failed = [source for source in reported.trials if source.error]
        if failed:
            yield AnalysisWarning(code="failed_sources", message=" ".join(_about_failed(failed)))


def _gaps(effects: Mapping[str, Estimate], reporter: Reporter) -> dict[str, Quantity]:
    """For each of two source trials or more, its effect minus the mean of the others'."""
    others = len(effects) - 1
    gaps = {}
    for name, effect in effects.items():
        shares = [other.scaled(1 / others) for other_name, other in effects.items() if other_name != name]
        gaps[name] = reporter.quantity(reduce(sub, shares, effect))
    return gaps


def _with_gap(trial: SourceTrial, gap: Quantity | None) -> SourceTrial:
    if gap is None:
        return trial.model_copy(update={"absent": trial.absent | {"gap": "It is in no test of heterogeneity."}})
    return trial.model_copy(update={"gap": gap})


def _about_failed(failed: list[SourceTrial]) -> Iterator[str]:
    """Sentences on the trials that give no estimate alone, and on what each still does to the pooled estimate."""
    names = listing([source.trial for source in failed])
    yield (
        f"There is no estimate from {names} alone, so nothing checks that it agrees with the other sources. "
        "`sources.trials` says why, in `error`."
    )
    for source in failed:
        if source.counts.source_arm == 0:
            yield f"The pooled estimate has nobody from the source arm of {source.trial}."
        elif source.counts.with_outcome == 0:
            yield f"{source.trial} has no outcome to give, but its patients still affect the pooled estimate."
        else:
            yield f"{source.trial} is in the pooled estimate."
    if any(source.counts.source_arm for source in failed):
        yield (
            "If a trial's follow-up is too short, the other sources stand in for it, which can bias the pooled "
            "estimate: leave that trial out of trial.source."
        )


def _name(study: Study, place: int) -> str:
    """The level of the trial at this place in `trial.source`, as the dataset spells it."""
    trials = study.plan.request.trial
    column = study.dataset[trials.column].as_levels()
    return column.spell(column.value_of(trials.sources[place]))


def _fit_alone(fits: Fits, in_trial: Bools) -> Fitted | RefusalError:
    """The first estimator with only the source trial that `in_trial`, (n,), marks; or why it has no estimate."""
    primary = fits.primary
    if not primary.study.cohort.several_sources:
        return primary
    if primary.study.fitted_by("source_outcome")[in_trial].sum() == 1:
        # The estimate would also give that patient's outcome away.
        return refusal(
            "not_estimable", "Its source arm has a single outcome, which gives no variance.", "/trial/source"
        )
    try:
        return primary.again(primary.study.with_one_source(in_trial))
    except RefusalError as refused:
        return refused


def _describe(findings: Findings, name: str, in_trial: Bools, fitted: Fitted | RefusalError) -> SourceTrial:
    """One trial's entry in the result. `fitted` is from `_fit_alone`."""
    study = findings.fits.primary.study
    reporter = findings.reporter
    counts = SourceCounts(
        source_trial=int(in_trial.sum()),
        source_arm=int(study.cohort.in_source_arm[in_trial].sum()),
        with_outcome=int(study.fitted_by("source_outcome")[in_trial].sum()),
    )
    pooled = _part_in_pooled(findings.fits, in_trial)
    unweighted = findings.fits.weighting.reason or "None of its patients has a weight."
    reasons = dict.fromkeys(pooled, unweighted)
    if isinstance(fitted, RefusalError):
        blank = dict.fromkeys(("estimate", "std_error", "ci", "p_value", "degrees_of_freedom"))
        return SourceTrial.explained(
            "See `error`.", reasons, trial=name, counts=counts, **blank, error=fitted.details(), warnings=[], **pooled
        )

    warnings = outcome_fit_warnings(fitted.study, fitted.models)
    if counts.with_outcome < TINY_ARM:
        message = f"Its source arm has only {count(counts.with_outcome, 'outcome')}. Do not use the interval."
        warnings.append(AnalysisWarning(code="tiny_arm", message=message))
    degrees_of_freedom = reporter.uncertainty.degrees_of_freedom(fitted.effect.effect)
    if degrees_of_freedom is not None:
        # The other sources' clusters have no part in this estimate, so they must not count in the jackknife's factor.
        reporter = replace(reporter, uncertainty=ClusterJackknife(degrees_of_freedom + 1))
    figures = reporter.ratio(fitted.effect.effect, fitted.effect)
    return SourceTrial.explained(
        "The trial has an estimate.",
        REASONS | reasons,
        trial=name,
        counts=counts,
        **{field: figures[field] for field in ("estimate", "std_error", "ci", "p_value")},
        degrees_of_freedom=degrees_of_freedom,
        error=None,
        warnings=warnings,
        **pooled,
    )


def _part_in_pooled(fits: Fits, in_trial: Bools) -> dict[str, object]:
    """A trial's weights and overlap in the pooled analysis, as fields of `SourceTrial`."""
    weighting = fits.weighting
    part: dict[str, object] = dict.fromkeys(("weight_share", "weights", "overlap"))
    if weighting.probability is not None:
        probability = weighting.probability[in_trial]
        part["overlap"] = summarise_probabilities(probability[~np.isnan(probability)])
    if weighting.weights is not None:
        weighted_rows = fits.primary.models.weighted_source_outcome.on_data.fit.model.rows
        weights = weighting.weights[in_trial[weighted_rows]]
        part["weight_share"] = float(weights.sum() / weighting.weights.sum())
        part["weights"] = summarise_weights(weights) if weights.any() else None
    return part
