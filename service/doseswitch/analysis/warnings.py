"""Reasons for caution, each with a stable code and a threshold that the docs state."""

from collections.abc import Iterator, Mapping

import numpy as np

from doseswitch.analysis.cohort import id_column
from doseswitch.analysis.faults import blame_separation, numbers_as_categories, weighted_rows
from doseswitch.analysis.model_tables import aliased_columns
from doseswitch.analysis.result.diagnostics import Diagnostics
from doseswitch.analysis.result.estimates import EffectEstimate
from doseswitch.analysis.result.warnings import AnalysisWarning, WarningCode
from doseswitch.analysis.study import Study
from doseswitch.analysis.thresholds import (
    EXTREME_PROBABILITY,
    FEW_SWITCHERS,
    ILL_CONDITIONED,
    IMBALANCE,
    NARROW,
    SELDOM_OBSERVED,
    THIN_EFFECTIVE_SAMPLE,
    TINY_ARM,
)
from doseswitch.analysis.values import ONE_ROW_EACH, repeats
from doseswitch.analysis.weighting import Weighting
from doseswitch.errors import count, listing
from doseswitch.formulas.design import Design
from doseswitch.stats.batch import Bools
from doseswitch.stats.influence import Block
from doseswitch.stats.recipes import RECIPES, Estimator, ModelName
from doseswitch.stats.working_models import WorkingModels

_Found = Iterator[tuple[WarningCode, str]]


def find_warnings(
    study: Study,
    models: WorkingModels,
    weighting: Weighting,
    estimates: Mapping[Estimator, EffectEstimate],
    diagnostics: Diagnostics,
) -> list[AnalysisWarning]:
    found = [*_about_weights(weighting, diagnostics), *_about_patients(study, diagnostics), *_about_readings(study)]
    found += [*_about_outcome_fits(study, models), *_about_dropout(models)]
    # Columns that only a weight of 0 makes aliased are covered by the warning on separation.
    blocks: dict[ModelName, Block] = {"target_outcome": models.target_outcome, "source_outcome": models.source_outcome}
    if models.switching:
        blocks["switching"] = models.switching
    if weighting.fit and models.selection:
        blocks["selection"] = models.selection
    for name, block in blocks.items():
        found += _about_columns(study, name, block)
    found += _about_zero_weights(study, weighting)
    if any(estimate.p_value is None for estimate in estimates.values()):
        message = "The outcome is constant or fitted exactly, so the standard error is 0. Do not use the interval."
        found.append(("no_variation", message))
    return [AnalysisWarning(code=code, message=message) for code, message in found]


def outcome_fit_warnings(study: Study, models: WorkingModels) -> list[AnalysisWarning]:
    return [AnalysisWarning(code=code, message=message) for code, message in _about_outcome_fits(study, models)]


def _about_outcome_fits(study: Study, models: WorkingModels) -> _Found:
    recipe = RECIPES[study.plan.request.estimators[0]]
    yield from _about_outcome_fit(study, "target_outcome", models.target_outcome)
    yield from _about_outcome_fit(study, "source_outcome", models.source_outcome_of(recipe))
    if models.switching:
        yield from _about_outcome_fit(study, "switching", models.switching)


def _about_dropout(models: WorkingModels) -> _Found:
    for side, arm in (("target", models.trials.in_target_arm), ("source", models.trials.in_source_arm)):
        block = models.observation(arm)
        if block and (rare := (block.fit.mean[0, arm] < SELDOM_OBSERVED).sum()):
            yield (
                "extreme_dropout_weights",
                f"In the {side} arm, the probability of having an outcome is below {SELDOM_OBSERVED} for "
                f"{count(rare, 'patient')}, so a few outcomes stand for many. Use a smaller model for observed.",
            )


def _about_weights(weighting: Weighting, diagnostics: Diagnostics) -> _Found:
    if diagnostics.weights and (size := diagnostics.weights.effective_sample_size) < THIN_EFFECTIVE_SAMPLE:
        yield (
            "thin_effective_sample",
            (
                f"After weighting, the source arm's {count(diagnostics.counts.source_arm, 'patient')} are worth "
                f"{size:.1f}. The estimate leans on the outcome model, and sandwich and paper intervals are too "
                "narrow. Use hc3, and consider restricting both trials to the patients they have in common."
            ),
        )
    if weighting.probability is not None and (extreme := (weighting.probability > EXTREME_PROBABILITY).sum()):
        yield (
            "extreme_probabilities",
            (
                f"The probability of being in the target trial is above {EXTREME_PROBABILITY} for "
                f"{count(extreme, 'patient')}. The source trial has few like them, so their low-dose outcome is "
                "extrapolated. Look at the overlap, and at the trials' entry criteria."
            ),
        )
    imbalanced = [
        f"{row.covariate}{'' if row.level is None else f' = {row.level}'} ({row.after:+.2f})"
        for row in diagnostics.balance
        if row.after is not None and abs(row.after) > IMBALANCE
    ]
    if imbalanced:
        yield (
            "residual_imbalance",
            (
                f"After weighting, the source arm still differs from the target trial by more than {IMBALANCE} "
                f"standard deviations in {listing(imbalanced)}. If these bear on the low-dose outcome, put them in "
                "selection and source_outcome."
            ),
        )


def _about_patients(study: Study, diagnostics: Diagnostics) -> _Found:
    cohort, request, counts = study.cohort, study.plan.request, diagnostics.counts
    if counts.switchers is not None and counts.switchers < FEW_SWITCHERS:
        yield (
            "few_switchers",
            (
                f"Only {count(counts.switchers, 'patient')} switched. The estimate divides by their share, so Wald's "
                "interval is unreliable. Use the fieller interval."
            ),
        )
    if (repeated := repeats(request, cohort)).any():
        name = id_column(request, cohort.table)[0]
        yield (
            "repeated_patients",
            (
                f"{name} repeats an earlier row of the same trial for {cohort.describe(repeated)}, so the standard "
                f"errors may be too small. {ONE_ROW_EACH}"
            ),
        )
    if tiny := [f"{arm.arm} in {arm.trial}" for arm in counts.arms if arm.role == "other" and arm.patients < TINY_ARM]:
        yield (
            "tiny_arm",
            f"Fewer than {TINY_ARM} patients are in the arm {listing(tiny)}. If that is a misspelling of a compared "
            "arm, their outcomes are being ignored: recode it.",
        )
    for left in counts.left_out:
        bias = (
            ""
            if left.reason == "other_trial"
            else " That biases the estimate unless the gaps are unrelated to the outcome."
        )
        yield "rows_left_out", f"Left out {count(left.rows, 'row')} where {left.detail}.{bias}"


def _about_readings(study: Study) -> _Found:
    for name in study.plan.columns:
        column = study.cohort.table[name]
        for level in column.doubtful:
            if cells := (column.values == column.find(level)).sum():
                yield (
                    "ambiguous_missing",
                    f"{name} is {level} for {count(cells, 'patient')}, which is read as a level, as NA is for North "
                    f"America. If it means missing, upload the file again with missing={name}:{level}, or recode it.",
                )
        if column.merged:
            yield (
                "merged_levels",
                f"In {name}, other spellings were read as {listing(column.merged)}. If their case or form has a "
                f"meaning, as in a genotype, upload the file again with types={name}:verbatim.",
            )
    for message in dict.fromkeys(text for design in study.designs.values() for text in numbers_as_categories(design)):
        yield "numbers_as_categories", message


def _about_outcome_fit(study: Study, name: ModelName, block: Block) -> _Found:
    fit, design = block.fit, study.designs[name]
    if (separated := weighted_rows(fit) & np.isinf(fit.eta[0])).any():
        yield (
            "outcome_separation",
            (
                f"{name} is separated: it fits {count(separated.sum(), 'patient')} perfectly, through "
                f"{blame_separation(design, fit, separated)}. Predictions for patients like them are the limit: "
                "an event that is impossible or certain. That carries no uncertainty, so the interval may be too "
                "narrow. Prefer a smaller model."
            ),
        )
    alone = np.zeros_like(separated)
    alone[fit.model.rows] = block.full_leverage[0]
    if alone.any():
        yield (
            "full_leverage",
            (
                f"In {name}, leverage is 1 for {study.cohort.describe(alone)}: each alone decides a coefficient, and "
                "no variance can see that outcome's noise. Merge rare levels, or use fewer terms."
            ),
        )


def _about_columns(study: Study, name: ModelName, block: Block) -> _Found:
    design = study.designs[name]
    lost_to_rounding = _aliases_far_from_zero(design, block.fit.aliased[0])
    if aliased := aliased_columns(design, block.fit):
        harmless = "" if lost_to_rounding else " The estimates do not depend on it."
        message = f"{name} drops {listing(aliased)}, which the fitted patients cannot tell from earlier columns."
        yield "aliased_columns", message + harmless
    if block.fit.cancellation > ILL_CONDITIONED or lost_to_rounding:
        yield (
            "ill_conditioned",
            (
                f"Columns of {name} are so nearly alike that rounding may affect the result. "
                "Use center() on covariates that lie far from 0, or poly() for powers."
            ),
        )


def _aliases_far_from_zero(design: Design, aliased: Bools) -> bool:
    """The square of a date written as 20240131 is all but a multiple of that date."""
    for column in (column for column, dropped in zip(design.columns, aliased, strict=True) if dropped):
        for values in (design.values[variable] for variable in column.term):
            numbers = values.distinct[np.isfinite(values.distinct)]
            if values.type == "numeric" and len(numbers) > 2 and np.ptp(numbers) < NARROW * np.abs(numbers).max():
                return True
    return False


def _about_zero_weights(study: Study, weighting: Weighting) -> _Found:
    if weighting.weights is None or weighting.probability is None:
        return
    if weighting.fit is not None:
        never = np.isneginf(weighting.fit.eta[0])
        through = blame_separation(study.designs["selection"], weighting.fit, never) if never.any() else ""
    else:
        never, through = weighting.probability == 0, str(study.plan.known_probability)
    if never.any():
        yield (
            "selection_separation",
            (
                f"The probability of being in the target trial is 0 for {count(never.sum(), 'patient')}, through "
                f"{through}. The {int((never & study.cohort.in_source_arm).sum())} of them in the source arm get "
                "weight 0. This is harmless: the target trial has nobody for them to stand for."
            ),
        )
