"""The second program: the first estimate and its standard errors, computed again."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from pydantic import Field

from doseswitch.analysis.addons.base import Addon, Checking, Findings
from doseswitch.analysis.checks.plan import Variant
from doseswitch.analysis.core_request import Outcome
from doseswitch.analysis.fit.fits import Fits
from doseswitch.analysis.result.base import ResultPart, WithGaps
from doseswitch.analysis.result.estimates import EffectEstimate
from doseswitch.analysis.result.warnings import AnalysisWarning
from doseswitch.analysis.study.study import Study
from doseswitch.errors import refusal
from doseswitch.second.cost import MOST_JACKKNIFE_SECONDS, MOST_ROWS, MOST_SECONDS, jackknife_seconds, nominal_seconds
from doseswitch.second.inputs import NoAnswerError, PatientData, Ridge
from doseswitch.second.pooling import pooled_estimate, pooled_std_error
from doseswitch.work.checkpoints import for_each

if TYPE_CHECKING:
    from doseswitch.second.program import Answer

TOLERANCE = 1e-6
# A figure this much smaller than the outcomes is 0 but for rounding, and is compared on that scale.
_NEAR_ZERO = 1e-6
_TOO_MANY_REFITS = (
    "The jackknife's standard error, which the intervals use, was not verified: the second program would need over "
    f"{MOST_JACKKNIFE_SECONDS} seconds for its refits. To have it verified, use fewer clusters or smaller models."
)


class Comparison(ResultPart):
    """One figure, from each program."""

    path: str
    """Its place in the result."""
    reported: float
    """By the first program, whose figures the result holds."""
    recomputed: float
    """By the second."""
    relative_difference: float
    """Their difference over the larger. An effect or a mean near 0 is measured against the standard error instead."""


class Verification(WithGaps):
    """How far the two programs agree."""

    agrees: bool
    """Every figure agrees to a relative 10⁻⁶. If not, the warning `verification_failed` comes first."""
    largest_relative_difference: float | None
    """Over all that was checked. Null if the second program has no answer."""
    checked: list[str]
    """What was computed twice, as paths in the result."""
    comparisons: list[Comparison] = Field(default=[])
    """The two values of each."""
    unchecked: dict[str, str] = Field(default={})
    """The path of the printed standard error and the reason, if that was not computed twice."""


class Verify(Addon):
    """The add-on behind a request's `verify`. It runs the program in `doseswitch.second`, and compares."""

    libraries: ClassVar[Sequence[str]] = ("statsmodels",)
    pools_itself: ClassVar[bool] = True

    def check(self, checking: Checking) -> Mapping[str, Variant]:
        """Refuse a dataset that is too large for the second program. It needs no variant."""
        rows = checking.reader.rows
        if rows > MOST_ROWS:
            detail = f"The second program takes up to {MOST_ROWS} rows, and the dataset has {rows}. Leave out verify."
            checking.problems.add("too_large", detail, "/verify")
        return {}

    def require(self, fits: Fits) -> None:
        """Fail the job if the second program would take too long on these models."""
        study = fits.primary.study
        seconds = nominal_seconds(_patients(study), study.plan.kind.pooled_dropout_columns(study))
        if seconds > MOST_SECONDS:
            detail = (
                f"The second program would need about {seconds:.0f} seconds, and the limit is {MOST_SECONDS}. Its time "
                "grows with the patients, the models' columns, the visits, and the distinct times of censoring. Leave "
                "out verify, or use it on smaller models."
            )
            raise refusal("too_large", detail, "/verify")

    def report(self, findings: Findings) -> Verification:
        """Compute the first estimate again, and compare the two programs figure by figure."""
        study = findings.fits.primary.study
        estimator = study.plan.request.estimators[0]
        first = findings.fits.estimates[estimator]
        place = f"estimates.{estimator}"
        try:
            answer = _second_answer(study, first)
            found = list(_compare(first, answer, place))
        except NoAnswerError as reason:
            absent = {"largest_relative_difference": f"The second program has no answer: {reason}."}
            return Verification(agrees=False, largest_relative_difference=None, checked=[], absent=absent)
        largest = max(comparison.relative_difference for comparison in found)
        return Verification(
            agrees=largest <= TOLERANCE,
            largest_relative_difference=largest,
            checked=[comparison.path for comparison in found],
            comparisons=found,
            unchecked={} if first.variance_method in answer.std_errors else {f"{place}.std_error": _TOO_MANY_REFITS},
        )

    def pool(self, reports: Sequence[Verification], effect: EffectEstimate) -> Verification:
        """Have the second program pool its own figures, and compare again. Each copy must agree too."""
        for report in reports:
            if not report.comparisons:
                return report
        by_path = [{comparison.path: comparison for comparison in report.comparisons} for report in reports]
        paths = [path for path in by_path[0] if all(path in copy for copy in by_path)]
        # The first figure is the effect itself, whose estimates in the copies go into every standard error.
        effects = [report.comparisons[0].recomputed for report in reports]
        found = [_compare_pooled([copy[path] for copy in by_path], effects, effect) for path in paths]
        largest = max(comparison.relative_difference for comparison in found)
        return Verification(
            agrees=largest <= TOLERANCE,
            largest_relative_difference=largest,
            checked=paths,
            comparisons=found,
            unchecked={path: reason for report in reports for path, reason in report.unchecked.items()},
        )

    def warnings(self, reported: Verification, outcome: Outcome) -> Iterator[AnalysisWarning]:
        """Warn if the programs disagree, if the second has no answer, or if a figure went unchecked."""
        for why in reported.unchecked.values():
            yield AnalysisWarning(code="verification_partial", message=why)
        if reported.agrees:
            return
        reason = reported.absent.get("largest_relative_difference")
        if reason:
            message = f"{reason} So the result is not verified. Try smaller models."
        else:
            figures = "; ".join(
                f"{figure.path} is {figure.reported:.9g} here, and {figure.recomputed:.9g} there"
                for figure in reported.comparisons
                if figure.relative_difference > TOLERANCE
            )
            message = (
                f"The second program disagrees, by a relative {reported.largest_relative_difference:.2g}: {figures}. "
                "Do not rely on this result. If a model is separated or ill conditioned, the data may not determine "
                "it: use a smaller model. Otherwise report this as a fault."
            )
        yield AnalysisWarning(code="verification_failed", message=message)


def _second_answer(study: Study, first: EffectEstimate) -> "Answer":
    """With the jackknife's error too, if there are clusters and their refits would not take too long."""
    with warnings.catch_warnings(action="ignore"):  # which also undoes the filters that statsmodels sets
        from doseswitch.second.program import compute, effect_without, jackknife_std_error

    patients = _patients(study)
    estimator = study.plan.request.estimators[0]
    answer = compute(patients, estimator, with_paper_variance=first.variance_method == "paper")
    clusters = study.clusters
    if (
        clusters is None
        or jackknife_seconds(patients, study.plan.kind.pooled_dropout_columns(study), clusters.count)
        > MOST_JACKKNIFE_SECONDS
    ):
        return answer
    refits = for_each(
        range(clusters.count), lambda cluster: effect_without(patients, estimator, clusters.owners == cluster)
    )
    return replace(answer, std_errors={**answer.std_errors, "cluster": jackknife_std_error(answer.effect, refits)})


def _compare(first: EffectEstimate, second: "Answer", place: str) -> Iterator[Comparison]:
    """Compare each figure of the two programs. One near 0 is measured against a floor, `least`, and not itself."""
    parts = first.components
    rounding = _NEAR_ZERO * second.outcome_size
    least_error = rounding / abs(second.share)
    least_effect = max(second.std_errors["sandwich"], least_error)
    least_mean = least_effect * abs(second.share)
    figures = {
        "estimate": (first.estimate, second.effect, least_effect),
        "std_errors.sandwich": (first.std_errors.sandwich, second.std_errors["sandwich"], least_error),
        "components.target_mean.estimate": (parts.target_mean.estimate, second.target_mean, least_mean),
        "components.transported_mean.estimate": (parts.transported_mean.estimate, second.transported_mean, least_mean),
        "components.switch_probability.estimate": (parts.switch_probability.estimate, second.share, 0),
    }
    if first.switchers:
        figures["switchers.actual.estimate"] = first.switchers.actual.estimate, second.actual, least_effect
    for method, std_error in second.std_errors.items():
        figures[f"std_errors.{method}"] = getattr(first.std_errors, method), std_error, least_error
    if first.variance_method in second.std_errors:
        figures["std_error"] = first.std_error, second.std_errors[first.variance_method], least_error
    for path, (reported, recomputed, least) in figures.items():
        if not np.isfinite(recomputed):
            raise NoAnswerError(f"it finds no finite {path}")
        difference = abs(reported - recomputed)
        relative = difference and difference / max(abs(reported), abs(recomputed), least)
        yield Comparison(path=f"{place}.{path}", reported=reported, recomputed=recomputed, relative_difference=relative)


def _compare_pooled(copies: Sequence[Comparison], effects: Sequence[float], pooled: EffectEstimate) -> Comparison:
    """Compare one pooled figure. Its difference is the largest of that and of the copies' own."""
    path = copies[0].path
    field = path.split(".", maxsplit=2)[2]
    reported = attrgetter(field)(pooled)
    values = [copy.recomputed for copy in copies]
    is_error = field.startswith("std_error")
    recomputed = pooled_std_error(effects, values) if is_error else pooled_estimate(values)
    means = (pooled.components.target_mean, pooled.components.transported_mean)
    rounding = _NEAR_ZERO * max(abs(mean.estimate) for mean in means)
    least = rounding if is_error else max(rounding, pooled.components.difference.std_error)
    difference = abs(reported - recomputed)
    relative = difference and difference / max(abs(reported), abs(recomputed), least)
    largest = max(relative, *(copy.relative_difference for copy in copies))
    return Comparison(path=path, reported=reported, recomputed=recomputed, relative_difference=largest)


def _patients(study: Study) -> PatientData:
    """Only what was read from the table, or coded from a formula. Nothing here but a penalty came from a fit."""
    cohort = study.cohort
    designs = {model: design.matrix for model, design in study.designs.items()}
    known = study.plan.known_probability
    return PatientData(
        cohort.in_target_trial,
        cohort.in_target_arm,
        cohort.in_source_arm,
        study.plan.kind.for_second_program(study),
        designs["target_outcome"],
        designs["source_outcome"],
        designs.get("selection"),
        cohort.table[known].as_measurement().numbers() if known else None,
        study.plan.request.weights.method == "calibrated",
        designs.get("switching"),
        {model: Ridge(penalty.columns, penalty.strengths) for model, penalty in study.trials.penalties.items()},
        source_trials=cohort.several_sources,
    )
