"""Analyse the copies one at a time, and pool their answers. Only the first copy is described."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from doseswitch.analysis.addons.base import Addon
from doseswitch.analysis.addons.catalogue import findings_for
from doseswitch.analysis.answers import Answers, report_answers
from doseswitch.analysis.checks.plan import Plan
from doseswitch.analysis.describe.found import as_warnings
from doseswitch.analysis.describe.target_arm_mean import NO_ARM_MEAN, report_target_arm_mean
from doseswitch.analysis.describe.warnings import outcome_fit_warnings
from doseswitch.analysis.fit.fits import Fits, fit_study
from doseswitch.analysis.imputation.chained import ChainedCopies
from doseswitch.analysis.imputation.copies import Copies, CopyName
from doseswitch.analysis.imputation.filled import tallies_of
from doseswitch.analysis.imputation.parts import EstimatePool, PartPool, Pool, WarningsPool, pool_for
from doseswitch.analysis.imputation.stacked import StackedCopies
from doseswitch.analysis.outcome_kind import OutcomeParts
from doseswitch.analysis.result.base import WithGaps
from doseswitch.analysis.result.estimates import BoundedQuantity, EffectEstimate
from doseswitch.analysis.result.imputation import ImputationSummary
from doseswitch.analysis.result.warnings import AnalysisWarning
from doseswitch.analysis.thresholds import MONTE_CARLO_SHARE
from doseswitch.columns.table import Table
from doseswitch.errors import ProblemDetails
from doseswitch.stats.recipes import Estimator
from doseswitch.work.checkpoints import stretch

_FROM_ONE_COPY = ["models", "diagnostics", "baseline", "observed"]
_OF_SOURCES_FROM_ONE_COPY = ["sources.trials.weights", "sources.trials.overlap"]


class ArmMean(WithGaps):
    """The one diagnostic that is pooled, since the report shows it beside θ₁."""

    target_arm_mean: BoundedQuantity | None


@dataclass(frozen=True)
class Pooled:
    """All that comes from more copies than the first."""

    copies: Copies
    answers: Answers
    arm_mean: ArmMean
    summary: ImputationSummary
    fit_warnings: list[AnalysisWarning]
    """About the outcome fits, each from the first copy that has it."""
    warnings: list[AnalysisWarning]
    """About the imputation itself."""


def open_copies(plan: Plan, table: Table) -> Copies | None:
    """The copies that the request asks to pool, if any. Raises RefusalError if they cannot be found or made."""
    options = plan.request.imputation
    if options is None:
        return None
    if options.column:
        return StackedCopies(plan, table, options.column)
    assert options.count is not None
    assert options.seed is not None
    return ChainedCopies(plan, table, options.count, options.seed)


def fit_copy(copies: Copies, place: int, addons: Mapping[str, Addon]) -> Fits:
    """Fit one copy. Raises RefusalError, which names the copy, if the job must fail."""
    with stretch(place / copies.count, (place + 0.5) / copies.count):
        study = copies.study(place)
        with copies.name(place).blamed():
            fits = fit_study(study)
            for addon in addons.values():
                addon.require(fits)
    return fits


def pool_copies(copies: Copies, first: Fits, addons: Mapping[str, Addon]) -> Pooled:
    """Pool the answers of all the copies. `first` is the first one's fits, and no other's are kept."""
    findings = findings_for(addons, first, first.primary.reporter({}))
    addons = {name: addon.settled(findings) for name, addon in addons.items()}
    answers = _AnswersPool(first.primary.study.plan.request.estimators[0], addons)
    arm_mean = PartPool("diagnostics")
    fit_warnings = WarningsPool()
    tallies = tallies_of(copies.trials) if isinstance(copies, ChainedCopies) else []

    for place in range(copies.count):
        fits = fit_copy(copies, place, addons) if place else first
        primary = fits.primary
        copy = copies.name(place)
        with stretch((place + 0.5) / copies.count, (place + 1) / copies.count), copy.blamed():
            reported = report_answers(fits, addons, primary.reporter({}))
        answers.add(reported, copy)
        arm_mean.add(ArmMean.explained(NO_ARM_MEAN, target_arm_mean=report_target_arm_mean(primary)), copy)
        fit_warnings.add(outcome_fit_warnings(primary.study, primary.models), copy)
        for tally in tallies:
            tally.add(primary.study)

    effect = answers.first_estimate.interval
    pooled_answers = answers.pooled()
    # With no p-value the outcome is fitted exactly, and the copies differ by rounding alone.
    varies = next(iter(pooled_answers.estimates.values())).p_value is not None
    error = effect.rubin.monte_carlo_error if varies else 0.0
    times_tolerated = error / (MONTE_CARLO_SHARE * effect.std_error) if error else 0.0
    filled = [gaps for tally in tallies for gaps in tally.by_arm()]
    summary = ImputationSummary(
        count=copies.count,
        missing_information=effect.rubin.missing_information if varies else 0.0,
        monte_carlo_error=error,
        copies_needed=max(2, math.ceil(copies.count * times_tolerated**2)),
        diagnostics_copy=copies.name(0).label,
        from_one_copy=_FROM_ONE_COPY + (_OF_SOURCES_FROM_ONE_COPY if "sources" in addons else []),
        filled=filled,
        filled_values=[values for tally in tallies for values in tally.beside_seen()],
        copies_are_alike=isinstance(copies, ChainedCopies) and not filled,
    )
    warnings = as_warnings(found for tally in tallies for found in tally.warnings())
    if summary.copies_needed > summary.count:
        warnings.append(_few_copies(summary))
    pooled_arm_mean = arm_mean.pooled()
    assert isinstance(pooled_arm_mean, ArmMean)
    return Pooled(copies, pooled_answers, pooled_arm_mean, summary, fit_warnings.pooled(), warnings)


def _few_copies(summary: ImputationSummary) -> AnalysisWarning:
    return AnalysisWarning(
        code="few_copies",
        message=f"Another set of {summary.count} copies would move the estimate by about "
        f"{summary.monte_carlo_error:.2g}, which is over {MONTE_CARLO_SHARE:.0%} of its standard error. The interval "
        f"allows for that. For a result that is steady, use at least {summary.copies_needed} copies.",
    )


class _AnswersPool:
    """The answers of the copies so far. An estimator that any copy lacks is unavailable."""

    def __init__(self, first_estimator: Estimator, addons: Mapping[str, Addon]) -> None:
        self._first_estimator = first_estimator
        self._addons = addons
        self._estimates: dict[Estimator, EstimatePool] = {}
        self._unavailable: dict[Estimator, ProblemDetails] = {}
        self._outcome_parts: dict[str, Pool] = {}
        self._addon_parts: dict[str, Pool] = {}
        self._kept_reports = defaultdict[str, list[Any]](list)

    @property
    def first_estimate(self) -> EstimatePool:
        return self._estimates[self._first_estimator]

    def add(self, answers: Answers, copy: CopyName) -> None:
        for estimator, problem in answers.unavailable.items():
            self._unavailable.setdefault(estimator, copy.blame(problem.as_error()).details())
        for estimator, estimate in answers.estimates.items():
            self._estimates.setdefault(estimator, EstimatePool("estimates")).add(estimate, copy)
        for name, part in vars(answers.outcome_parts).items():
            _add_to(self._outcome_parts, name, part, copy)
        for name, reported in answers.addons.items():
            if self._addons[name].pools_itself:
                self._kept_reports[name].append(reported)
            else:
                _add_to(self._addon_parts, name, reported, copy)

    def pooled(self) -> Answers:
        estimates = {}
        for estimator, pool in self._estimates.items():
            if estimator not in self._unavailable:
                estimates[estimator] = EffectEstimate.model_validate(pool.pooled())
        outcome_parts = OutcomeParts(**{name: pool.pooled() for name, pool in self._outcome_parts.items()})
        reported = {name: pool.pooled() for name, pool in self._addon_parts.items()}
        for name, reports in self._kept_reports.items():
            reported[name] = self._addons[name].pool(reports, estimates[self._first_estimator])
        return Answers(estimates, self._unavailable, outcome_parts, reported)


def _add_to(pools: dict[str, Pool], name: str, part: Any, copy: CopyName) -> None:
    if name not in pools:
        pools[name] = pool_for(name, part)
    pools[name].add(part, copy)
