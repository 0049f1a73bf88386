"""An omitted covariate: how much it could bias the effect.

If it would explain a share R of m's residual variance σ², and cut the weights' effective sample size by a share r,

    |bias| ≤ σ · √(n / ESS) / π^S · √(R · r / (1 − r))

The bound is that of Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis (2022), "Long story short: omitted variable
bias in causal machine learning".
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from doseswitch.analysis.addons.base import Addon, Checking, Findings
from doseswitch.analysis.checks.plan import Variant
from doseswitch.analysis.fit.fits import Fits, Fitted
from doseswitch.analysis.result.base import ResultPart, WithGaps
from doseswitch.analysis.result.estimates import EffectEstimate, Quantity
from doseswitch.errors import RefusalError, refusal
from doseswitch.formulas.fields import RequestPart, optional
from doseswitch.formulas.syntax import names_in, parse
from doseswitch.formulas.terms import Formula, Term
from doseswitch.stats.diagnostics import effective_sample_size
from doseswitch.stats.estimators import weighting_faults
from doseswitch.stats.glm.summaries import residual_variance
from doseswitch.stats.recipes import RECIPES, ModelName
from doseswitch.stats.working_models import WorkingModels
from doseswitch.work.checkpoints import for_each

_POINTER = "/sensitivity/omitted_covariate"
_TRANSPORTING: tuple[ModelName, ...] = ("source_outcome", "selection")
USUAL_SHARES = (0.01, 0.05, 0.1)
_NO_BENCHMARK = "With it or without it, a fit fails, as when it has gaps or the trials do not overlap in it."


class Scenario(RequestPart):
    """How strong the omitted covariate is."""

    outcome_share: float = Field(ge=0, le=1, strict=True)
    """R: the share of source_outcome's residual variance that it would explain."""
    weight_share: float = Field(ge=0, lt=1, strict=True)
    """r: the share by which adding it to selection would cut the effective sample size."""


class BiasBound(ResultPart):
    """The effect under one scenario."""

    outcome_share: float
    """R."""
    weight_share: float
    """r."""
    bias: float
    """The most that it can be, either way."""
    lower: float
    """The estimate, less that. It holds no sampling error."""
    upper: float
    """The estimate, plus that."""


class Benchmark(WithGaps):
    """An observed covariate, measured as if it had been omitted."""

    covariate: str
    """A column. source_outcome and selection are compared with its terms and without them. A model that lacks it
    takes the other model's terms of it."""
    outcome_share: float | None
    """R, at least 0."""
    weight_share: float | None
    """r, at least 0."""
    bias: float | None
    """The bound for another covariate that is as strong."""


class OmittedCovariate(WithGaps):
    """What a covariate that differs between the trials, and is in no model, could do. It takes selection as right."""

    robustness_value: float | None
    """The R = r at which the bound equals the estimate's size."""
    interval_robustness_value: float | None
    """The R = r at which it moves the confidence interval to 0. It is 0 if that holds 0 already."""
    scale: float
    """σ · √(n / ESS) / π^S. The bound is this times √(R · r / (1 − r))."""
    residual_sd: float
    """σ."""
    scenarios: list[BiasBound]
    """In the order requested."""
    benchmarks: list[Benchmark]
    """In order of first mention in source_outcome, then selection."""


@dataclass(frozen=True)
class _Strength:
    """The two figures of a fit that the bound rests on: m's residual variance σ², and the weights' ESS / n."""

    variance: float
    effective_share: float
    """ESS / n."""

    @classmethod
    def of(cls, models: WorkingModels) -> "_Strength | None":
        if any(fault.replicates[0] for fault in weighting_faults(models)):
            return None
        odds = models.source_arm_of(RECIPES["doubly_robust"]).weights[0, models.trials.in_source_arm]
        variance = residual_variance(models.source_outcome.fit)
        return cls(variance, float(effective_sample_size(odds)) / len(odds)) if np.isfinite(variance) else None


class OmittedCovariateOptions(Addon):
    """Bounds on the bias from a covariate that no model has."""

    scenarios: Annotated[list[Scenario], Field(max_length=200)] | None = optional()
    """By default, both shares at 1%, 5% and 10%."""

    pools_itself: ClassVar[bool] = True

    def check(self, checking: Checking) -> dict[str, Variant]:
        """Refuse the requests for which the bound does not exist. It needs no variant."""
        request = checking.request
        obstacles = []
        if checking.kind.obstacle_to_residual_variance:
            other_kind = checking.kind.obstacle_to_residual_variance
            obstacles.append(f"is for an outcome that is measured once, and not for {other_kind}. Leave one out.")
        if request.outcome.exposure:
            obstacles.append("does not exist with an exposure. Leave one out.")
        if request.models.selection is None:
            obstacles.append("is in terms of the weights. Add models.selection.")
        for obstacle in obstacles:
            checking.problems.add("unsupported_combination", f"The bound of omitted_covariate {obstacle}", _POINTER)
        return {}

    def require(self, fits: Fits) -> None:
        """Fail the job if the fit has no weights or no residual variance."""
        _strength(fits)

    def report(self, findings: Findings) -> OmittedCovariate:
        """Bound the bias under each scenario, and measure each observed covariate as a benchmark."""
        primary = findings.fits.primary
        strength = _strength(findings.fits)
        effect = findings.reporter.quantity(primary.effect.effect)
        scale = math.sqrt(strength.variance / strength.effective_share) / primary.effect.switch_probability.value[0]

        def benchmark(column: str) -> Benchmark:
            shares = _shares(column, primary, strength)
            if shares and primary.study.plan.known_probability:
                shares = shares[0], math.nan
            return _benchmark(column, shares, scale)

        return self._bounds(effect, scale, math.sqrt(strength.variance), for_each(_covariates(primary), benchmark))

    def pool(self, reports: Sequence[OmittedCovariate], effect: EffectEstimate) -> OmittedCovariate:
        """The bounds around the pooled estimate, from the means over the copies of the scale and of each share."""
        scale = fmean(report.scale for report in reports)
        benchmarks = []
        for copies in zip(*(report.benchmarks for report in reports), strict=True):
            # A share that is null becomes NaN, and so does its mean.
            by_copy = np.array([(copy.outcome_share, copy.weight_share) for copy in copies], dtype=float)
            outcome_share, weight_share = by_copy.mean(axis=0).tolist()
            shares = None if math.isnan(outcome_share) else (outcome_share, weight_share)
            benchmarks.append(_benchmark(copies[0].covariate, shares, scale))
        return self._bounds(effect, scale, fmean(report.residual_sd for report in reports), benchmarks)

    def _bounds(
        self, effect: Quantity, scale: float, residual_sd: float, benchmarks: list[Benchmark]
    ) -> OmittedCovariate:
        def bound(scenario: Scenario) -> BiasBound:
            most = _bias(scale, scenario.outcome_share, scenario.weight_share)
            return BiasBound(**dict(scenario), bias=most, lower=effect.estimate - most, upper=effect.estimate + most)

        usual = [Scenario(outcome_share=share, weight_share=share) for share in USUAL_SHARES]
        return OmittedCovariate.explained(
            "source_outcome fits exactly, so nothing is left for another covariate to explain.",
            robustness_value=_robustness(abs(effect.estimate), scale),
            interval_robustness_value=_robustness(effect.ci.distance_to_zero, scale),
            scale=scale,
            residual_sd=residual_sd,
            scenarios=[bound(scenario) for scenario in (usual if self.scenarios is None else self.scenarios)],
            benchmarks=benchmarks,
        )


def _bias(scale: float, outcome_share: float, weight_share: float) -> float:
    return float(scale * math.sqrt(outcome_share * weight_share / (1 - weight_share)))


def _benchmark(column: str, shares: tuple[float, float] | None, scale: float) -> Benchmark:
    """`shares` are R and r, or None if a fit failed. r is NaN if the selection probabilities are known."""
    if shares is None:
        blank = dict.fromkeys(("outcome_share", "weight_share", "bias"))
        return Benchmark.explained(_NO_BENCHMARK, covariate=column, **blank)
    outcome_share, weight_share = shares
    return Benchmark.explained(
        "The selection probabilities are known, so no covariate can be dropped from them.",
        covariate=column,
        outcome_share=outcome_share,
        weight_share=weight_share,
        bias=_bias(scale, outcome_share, weight_share),
    )


def _strength(fits: Fits) -> _Strength:
    if fits.weighting.weights is None:
        detail = f"The bound of omitted_covariate needs the weights. {fits.weighting.reason}"
        raise refusal("not_estimable", detail, _POINTER)
    strength = _Strength.of(fits.primary.models)
    if strength is None:
        detail = "The bound of omitted_covariate needs the residual variance of source_outcome. Use fewer terms there."
        raise refusal("not_estimable", detail, _POINTER)
    return strength


def _robustness(size: float, scale: float) -> float | None:
    """The root of R² / (1 − R) = (size / scale)², in a form that does not cancel."""
    return 2 * size / (size + math.hypot(size, 2 * scale)) if scale else None


def _covariates(primary: Fitted) -> list[str]:
    """The columns of source_outcome and then selection, in order of first mention."""
    formulas = primary.study.plan.formulas
    table = primary.study.cohort.table
    names = []
    for formula in (formulas[model] for model in _TRANSPORTING if model in formulas):
        mentioned = map(table.find, names_in(parse(formula.text)))
        names += [column.name for column in mentioned if column and column.name in formula.columns]
    return list(dict.fromkeys(names))


def _shares(column: str, primary: Fitted, as_fitted: _Strength) -> tuple[float, float] | None:
    """R and r of an observed covariate: m and π with its terms, against the same without. None if a fit fails."""
    formulas = {model: formula for model, formula in primary.study.plan.formulas.items() if model in _TRANSPORTING}
    its_terms = [term for formula in formulas.values() for term in formula.terms if _holds(term, column)]
    larger = {
        model: formula.with_terms([*formula.terms, *its_terms])
        for model, formula in formulas.items()
        if column not in formula.columns
    }
    smaller = {
        model: formula.with_terms(term for term in formula.terms if not _holds(term, column))
        for model, formula in formulas.items()
        if column in formula.columns
    }
    with_it = _strength_under(larger, primary) if larger else as_fitted
    without = _strength_under(smaller, primary)
    if with_it is None or without is None:
        return None
    outcome_share = max(0, 1 - with_it.variance / without.variance) if without.variance else 0
    weight_share = max(0, 1 - with_it.effective_share / without.effective_share)
    return outcome_share, weight_share


def _holds(term: Term, column: str) -> bool:
    return any(column in variable.columns for variable in term)


def _strength_under(formulas: Mapping[ModelName, Formula], primary: Fitted) -> _Strength | None:
    """With these formulas in place of the request's. None if a fit fails, or a patient lacks a value that it needs."""
    plan = primary.study.plan
    study = primary.study.under(plan.of(Variant(_POINTER, plan.models, overrides=formulas)))
    try:
        study.check_covariates("doubly_robust")
    except RefusalError:
        return None
    return _Strength.of(primary.models.of(study.trials))
