"""Reasons for caution, each with a stable code and a threshold that the docs state."""

from collections.abc import Iterator, Mapping

import numpy as np

from doseswitch.analysis.cohort import id_column
from doseswitch.analysis.faults import blame_separation, weighted_rows
from doseswitch.analysis.model_tables import aliased_columns
from doseswitch.analysis.result import AnalysisWarning, Diagnostics, EffectEstimate, WarningCode
from doseswitch.analysis.study import Study
from doseswitch.analysis.values import ONE_ROW_EACH, repeats
from doseswitch.analysis.weighting import Weighting
from doseswitch.errors import count, listing
from doseswitch.stats.estimators import WorkingModels
from doseswitch.stats.influence import Block
from doseswitch.stats.recipes import RECIPES, Estimator, ModelName

THIN_EFFECTIVE_SAMPLE = 30
EXTREME_PROBABILITY = 0.95
FEW_SWITCHERS = 20
# The usual 0.1 is below the sampling noise of a 100-patient arm.
IMBALANCE = 0.25
# Beyond this, rounding can reach the sixth digit of an estimate.
ILL_CONDITIONED = 1e10

_Found = Iterator[tuple[WarningCode, str]]


def find_warnings(
    study: Study,
    models: WorkingModels,
    weighting: Weighting,
    estimates: Mapping[Estimator, EffectEstimate],
    diagnostics: Diagnostics,
) -> list[AnalysisWarning]:
    found = [*_about_weights(weighting, diagnostics), *_about_patients(study, diagnostics)]
    blocks: dict[ModelName, Block] = {
        "target_outcome": models.target_outcome,
        "source_outcome": models.source_outcome_of(RECIPES[study.plan.request.estimators[0]]),
    }
    for name, block in blocks.items():
        found += _about_outcome_fit(study, name, block)
    # Columns that only a weight of 0 makes aliased are covered by the warning on separation.
    blocks["source_outcome"] = models.source_outcome
    if weighting.fit and models.selection:
        blocks["selection"] = models.selection
    for name, block in blocks.items():
        found += _about_columns(study, name, block)
    found += _about_zero_weights(study, weighting)
    if any(estimate.p_value is None for estimate in estimates.values()):
        message = "The standard error is 0: the outcome is constant, or fitted exactly. Do not use the interval."
        found.append(("no_variation", message))
    return [AnalysisWarning(code=code, message=message) for code, message in found]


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
                f"Only {count(counts.switchers, 'patient')} switched. The estimate divides by their share, so its "
                "interval is unreliable. The effect in the whole arm, components.difference, is not affected."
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
    for left in counts.left_out:
        bias = (
            ""
            if left.reason == "other_trial"
            else " That biases the estimate unless the gaps are unrelated to the outcome."
        )
        yield "rows_left_out", f"Left out {count(left.rows, 'row')} where {left.detail}.{bias}"
    for name in study.plan.columns:
        column = cohort.table[name]
        if "NA" in column.levels and (cells := (column.values == column.levels.index("NA")).sum()):
            yield (
                "ambiguous_missing",
                (
                    f"{name} is NA for {count(cells, 'patient')}, which is read as a level, as for North America. "
                    "If it means missing, blank those cells and upload the file again."
                ),
            )


def _about_outcome_fit(study: Study, name: ModelName, block: Block) -> _Found:
    fit, design = block.fit, study.designs[name]
    if (separated := weighted_rows(fit) & np.isinf(fit.eta[0])).any():
        yield (
            "outcome_separation",
            (
                f"{name} is separated: it fits {count(separated.sum(), 'patient')} perfectly, through "
                f"{blame_separation(design, fit, separated)}. Predictions for patients like them are the limit, "
                "0 or 1, and carry no uncertainty, so the interval may be too narrow. Prefer a smaller model."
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
    if aliased := aliased_columns(study.designs[name], block.fit):
        yield (
            "aliased_columns",
            (
                f"{name} drops {listing(aliased)}, which the fitted patients cannot tell from earlier columns. "
                "The estimates do not depend on it."
            ),
        )
    if block.fit.cancellation > ILL_CONDITIONED:
        yield (
            "ill_conditioned",
            (
                f"Columns of {name} are so nearly alike that rounding may affect the result. "
                "Use center() on covariates that lie far from 0, or poly() for powers."
            ),
        )


def _about_zero_weights(study: Study, weighting: Weighting) -> _Found:
    if weighting.odds is None or weighting.probability is None:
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
