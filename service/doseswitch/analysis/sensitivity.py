"""The model grid, the placebo check and the tipping point."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from doseswitch.analysis.estimates import REASONS, Reporter, compute_effect
from doseswitch.analysis.request import TippingPointOptions
from doseswitch.analysis.result.estimates import TestedQuantity
from doseswitch.analysis.result.models import SearchRecord
from doseswitch.analysis.result.sensitivity import Anchored, GridCell, Placebo, ShiftedEffect, TippingPoint
from doseswitch.analysis.specs import Specs
from doseswitch.analysis.study import Study
from doseswitch.analysis.warnings import outcome_fit_warnings
from doseswitch.analysis.weighting import find_weighting
from doseswitch.errors import Problem, RefusalError
from doseswitch.stats.diagnostics import effective_sample_size
from doseswitch.stats.estimators import Effect
from doseswitch.stats.influence import Estimate
from doseswitch.stats.recipes import ModelName
from doseswitch.stats.working_models import WorkingModels

CURVE_POINTS = 41
_GRID_MODELS: tuple[ModelName, ...] = ("target_outcome", "source_outcome", "selection")


@dataclass(frozen=True)
class Variant:
    """The first estimator under other models, or on other arms."""

    study: Study
    models: WorkingModels
    effect: Effect

    @classmethod
    def of(cls, study: Study, shared: WorkingModels) -> "Variant":
        models = shared.of(study.trials)
        return cls(study, models, compute_effect(study.plan.request.estimators[0], study, models))


@dataclass(frozen=True)
class Cell:
    models: Specs
    searches: Mapping[ModelName, SearchRecord]
    primary: bool
    outcome: Variant | RefusalError


def compute_placebo(study: Study, models: WorkingModels) -> Variant:
    try:
        return Variant.of(study.on_placebo(), models)
    except RefusalError as refused:
        start, pointer = "With the placebo arms as target and source arm:", "/sensitivity/placebo"
        cures = {"not_estimable": " The placebo arms can have a smaller model of their own, in `model`."}
        problems = (
            Problem(code=p.code, detail=f"{start} {p.detail}{cures.get(p.code, '')}", pointer=pointer)
            for p in refused.problems
        )
        raise RefusalError(*problems) from None


def report_cell(place: int, cell: Cell, reporter: Reporter) -> GridCell:
    texts = {str(name): cell.models[name].text if name in cell.models else None for name in _GRID_MODELS}
    about = {"primary": cell.primary, "searches": dict(cell.searches), **texts}
    if isinstance(cell.outcome, RefusalError):
        blank = dict.fromkeys(GridCell.model_fields.keys() - {"absent"})
        return GridCell.explained("See `error`.", **blank | about | {"warnings": [], "error": cell.outcome.details()})
    variant = cell.outcome
    weighting = find_weighting(variant.study, variant.models)
    return GridCell.explained(
        weighting.reason,
        REASONS | {"error": "The cell has an estimate."},
        **about,
        **reporter.ratio(variant.effect.effect, variant.effect),
        effective_sample_size=None if weighting.weights is None else float(effective_sample_size(weighting.weights)),
        bootstrap=reporter.bootstraps.get(f"cell {place}"),
        warnings=outcome_fit_warnings(variant.study, variant.models),
        error=None,
    )


def report_placebo(placebo: Variant, primary: Effect, reporter: Reporter) -> Placebo:
    study, gap = placebo.study, placebo.effect
    assert reporter.request.sensitivity.placebo is not None
    arms = study.cohort.with_arms(reporter.request.sensitivity.placebo.contrast(reporter.request.arm.column))
    anchored = reporter.ratio(primary.corrected_by(gap.effect), primary)
    return Placebo(
        gap=TestedQuantity.explained(
            "", REASONS, **reporter.tested(gap.effect, gap), bootstrap=reporter.bootstraps.get("gap")
        ),
        anchored=Anchored.explained("", REASONS, **anchored, bootstrap=reporter.bootstraps.get("anchored")),
        target_patients=int(study.fitted_by("target_outcome").sum()),
        source_patients=int(study.fitted_by("source_outcome").sum()),
        without_outcome=int((arms.compared & ~study.outcomes.observed).sum()),
        warnings=outcome_fit_warnings(study, placebo.models),
    )


def report_tipping_point(
    options: TippingPointOptions, primary: Effect, placebo: Variant | None, reporter: Reporter
) -> TippingPoint:
    difference = reporter.quantity(primary.difference)
    marks = [0, difference.ci.lower, difference.ci.upper, *(placebo.effect.effect.value if placebo else ())]
    room = np.ptp(marks) / 4 or 1.0
    even = np.linspace(min(marks) - room, max(marks) + room, CURVE_POINTS)
    # Slid along so that one point is the primary analysis itself.
    shifts = options.shifts or even - even[np.abs(even).argmin()]

    def shifted(shift: float) -> ShiftedEffect:
        bias = Estimate(np.array([shift]), dict.fromkeys(primary.effect.influence, np.zeros((1, 1))))
        return ShiftedEffect.explained("", REASONS, shift=shift, **reporter.ratio(primary.corrected_by(bias), primary))

    return TippingPoint.explained(
        "",
        REASONS,
        null_compatible_shifts=difference.ci,
        shift_to_zero=difference.estimate,
        bootstrap=reporter.bootstraps.get("difference"),
        curve=[shifted(shift) for shift in sorted(shifts)],
    )
