"""Reasons for caution in the weights and the fits. Each has a stable code, and a threshold that the docs state."""

from collections.abc import Collection, Sequence

import numpy as np

from doseswitch.analysis.describe.balance_advice import describe_imbalance
from doseswitch.analysis.describe.cluster_warnings import about_clusters
from doseswitch.analysis.describe.curvature import about_curvature
from doseswitch.analysis.describe.data_warnings import Found, about_data, about_few_switchers
from doseswitch.analysis.describe.event_warnings import about_censoring
from doseswitch.analysis.describe.impossible import about_impossible_effect, about_impossible_estimates
from doseswitch.analysis.describe.model_tables import aliased_columns
from doseswitch.analysis.describe.target_arm_mean import about_moved_mean
from doseswitch.analysis.describe.upload_warnings import about_upload
from doseswitch.analysis.describe.visit_warnings import about_sequence, about_visits
from doseswitch.analysis.fit.faults import blame_separation, weighted_rows
from doseswitch.analysis.fit.fits import Fits, Fitted
from doseswitch.analysis.fit.weighting import Weighting
from doseswitch.analysis.result.diagnostics import Diagnostics
from doseswitch.analysis.result.events import CurvePoint
from doseswitch.analysis.result.visits import Visit
from doseswitch.analysis.result.warnings import AnalysisWarning
from doseswitch.analysis.study.arrays import Study
from doseswitch.analysis.thresholds import (
    EVENTS_PER_COEFFICIENT,
    EXTREME_PROBABILITY,
    ILL_CONDITIONED,
    NARROW,
    SELDOM_OBSERVED,
    THIN_EFFECTIVE_SAMPLE,
)
from doseswitch.arrays import Bools
from doseswitch.errors import count, listing
from doseswitch.formulas.design import Design
from doseswitch.stats.diagnostics import effective_sample_size
from doseswitch.stats.glm.families import BINOMIAL, GAUSSIAN
from doseswitch.stats.inference.influence import Block
from doseswitch.stats.recipes import RECIPES, ModelName
from doseswitch.stats.working_models import WorkingModels

# Weights that keep this share of an arm's size are not why it is small.
_HARDLY_CUT = 0.9


def find_warnings(
    fits: Fits, diagnostics: Diagnostics, visits: Sequence[Visit], curve: Sequence[CurvePoint]
) -> list[AnalysisWarning]:
    study, models, weighting = fits.primary.study, fits.primary.models, fits.weighting
    skipped_terms = {skip.term for search in fits.searches.values() for skip in search.skipped}
    found = [*_about_weights(fits, diagnostics, skipped_terms), *about_data(study, diagnostics.counts)]
    found += [*_about_outcome_fits(study, models), *about_events(models), *_about_dropout(models)]
    # Columns that only a weight of 0 makes aliased are covered by the warning on separation.
    blocks: dict[ModelName, Block] = {"target_outcome": models.target_outcome, "source_outcome": models.source_outcome}
    if models.switching:
        blocks["switching"] = models.switching
    if weighting.fit and models.selection:
        blocks["selection"] = models.selection
    for name, block in blocks.items():
        found += _about_columns(study, name, block)
    found += _about_zero_weights(study, weighting)
    if any(estimate.p_value is None for estimate in fits.estimates.values()):
        message = "The outcome is constant or fitted exactly, so the standard error is 0. Do not use the interval."
        found.append(("no_variation", message))
    found += [*about_visits(fits.primary, visits), *about_censoring(fits.primary, curve), *about_clusters(study)]
    found += about_impossible_estimates(fits, visits)
    found += about_curvature(fits.primary)
    found += about_moved_mean(fits.primary, diagnostics.target_arm_mean)
    found += about_upload(study.dataset)
    found += _about_searches(fits)
    return [AnalysisWarning(code=code, message=message) for code, message in found]


def outcome_fit_warnings(study: Study, models: WorkingModels) -> list[AnalysisWarning]:
    return [AnalysisWarning(code=code, message=message) for code, message in _about_outcome_fits(study, models)]


def visit_warnings(fitted: Fitted) -> list[AnalysisWarning]:
    """About the fits of one visit."""
    study, models = fitted.study, fitted.models
    found = [*about_impossible_effect(fitted), *_about_outcome_fits(study, models)]
    found += [*about_events(models), *about_sequence(fitted)]
    if study.switched is not None and not study.before_switching:
        found += about_few_switchers(int(study.switched[study.cohort.in_target_arm].sum()))
    return [AnalysisWarning(code=code, message=message) for code, message in found]


def _about_searches(fits: Fits) -> Found:
    for skipped in dict.fromkeys(text for choice in fits.choices.made for text in choice.passed_over):
        yield (
            "skipped_for_positivity",
            f"{skipped} The trials do not overlap there, and the estimate assumes that this has no bearing on the "
            "outcome. If it may, restrict both trials to the patients they have in common.",
        )
    if fits.choices.searched:
        bootstrap = fits.primary.study.plan.request.inference.bootstrap
        repeated = bootstrap and bootstrap.reselect
        cure = "Read the bootstrap's, which allow" if repeated else "A bootstrap with reselect allows"
        yield (
            "model_search",
            "A model was chosen by stepwise search. The analytic intervals and p-values ignore the search, and may "
            f"be too narrow. {cure} for it.",
        )


def _about_outcome_fits(study: Study, models: WorkingModels) -> Found:
    recipe = RECIPES[study.plan.request.estimators[0]]
    yield from _about_outcome_fit(study, "target_outcome", models.target_outcome)
    yield from _about_outcome_fit(study, "source_outcome", models.source_outcome_of(recipe))
    if models.switching:
        yield from _about_outcome_fit(study, "switching", models.switching)


def about_events(models: WorkingModels) -> Found:
    if models.trials.family is GAUSSIAN:
        return
    for name, block in (("target_outcome", models.target_outcome), ("source_outcome", models.source_outcome)):
        model, coefficients = block.on_data.fit.model, int((~block.on_data.fit.aliased[0]).sum())
        events, kind = model.y.sum(), "event"
        if model.family is BINOMIAL and events > model.y.size / 2:
            events, kind = model.y.size - events, "non-event"
        if events < EVENTS_PER_COEFFICIENT * coefficients:
            cure = " Use fewer terms." if coefficients > 1 else ""
            yield (
                "few_events",
                f"{name} has {count(events, kind)} for its {count(coefficients, 'coefficient')}, fewer than "
                f"{EVENTS_PER_COEFFICIENT} for each. Its predictions are unstable, and the interval may be too "
                f"narrow.{cure}",
            )


def _about_dropout(models: WorkingModels) -> Found:
    for side, arm in (("target", models.trials.in_target_arm), ("source", models.trials.in_source_arm)):
        block = models.observation(arm)
        if block and (rare := (block.fit.mean[0, arm] < SELDOM_OBSERVED).sum()):
            yield (
                "extreme_dropout_weights",
                f"In the {side} arm, the probability of having an outcome is below {SELDOM_OBSERVED} for "
                f"{count(rare, 'patient')}, so a few outcomes stand for many."
                + " Use a smaller model for observed."
                * (block.fit.model.x.shape[-1] > 1),
            )


def _about_thin_sample(primary: Fitted, size: float) -> Found:
    """`size` is the effective sample size of m's weights. Poor overlap cuts it, and so do patients with no outcome."""
    study = primary.study
    arm = study.cohort.in_source_arm
    patients = int(arm.sum())
    with_outcome = int(study.outcomes.observed[arm].sum())
    odds = primary.models.source_arm_of(RECIPES["doubly_robust"]).weights[0, arm]
    size_with_no_loss = float(effective_sample_size(odds))
    sentences = [
        f"After weighting, the source arm's {count(patients, 'patient')} are worth {size:.1f}, so the estimate leans "
        "on few outcomes and on their model."
    ]
    variance = study.plan.request.inference.variance
    if variance != "hc3":
        sentences.append(f"The {variance} interval is then too narrow: use hc3.")
    kept_by_overlap = size_with_no_loss / patients
    kept_by_follow_up = size / size_with_no_loss
    if with_outcome < patients and kept_by_follow_up < _HARDLY_CUT:
        cure = "Consider an earlier horizon." if study.outcomes.follow_up else "Look at why they are missing."
        sentences.append(
            f"Only {with_outcome} have an outcome. If all had one, they would be worth {size_with_no_loss:.1f}. {cure}"
        )
    overlap_matters = size_with_no_loss < THIN_EFFECTIVE_SAMPLE or kept_by_overlap < kept_by_follow_up
    if kept_by_overlap < _HARDLY_CUT and overlap_matters:
        sentences.append("Consider restricting both trials to the patients they have in common.")
    yield "thin_effective_sample", " ".join(sentences)


def _about_weights(fits: Fits, diagnostics: Diagnostics, skipped: Collection[str]) -> Found:
    study = fits.primary.study
    weighting = fits.weighting
    if diagnostics.weights and diagnostics.weights.effective_sample_size < THIN_EFFECTIVE_SAMPLE:
        yield from _about_thin_sample(fits.primary, diagnostics.weights.effective_sample_size)
    if weighting.probability is not None and (extreme := (weighting.probability > EXTREME_PROBABILITY).sum()):
        yield (
            "extreme_probabilities",
            f"The probability of being in the target trial is above {EXTREME_PROBABILITY} for "
            f"{count(extreme, 'patient')}. The source trial has few like them, so their outcome on the source arm's "
            "treatment is extrapolated. Look at the overlap, and at the trials' entry criteria.",
        )
    if message := describe_imbalance(study, diagnostics.balance, skipped):
        yield "residual_imbalance", message


def _about_outcome_fit(study: Study, name: ModelName, block: Block) -> Found:
    fit, design = block.fit, study.designs[name]
    if (separated := weighted_rows(fit) & np.isinf(fit.eta[0])).any():
        # With one outcome throughout, no term is to blame and no smaller model would help.
        varies = np.ptp(fit.model.y) > 0
        cause = f"through {blame_separation(design, fit, separated)}" if varies else "as they all have the same outcome"
        yield (
            "outcome_separation",
            f"{name} is separated: it fits {count(separated.sum(), 'patient')} perfectly, {cause}. Predictions for "
            "patients like them are the limit: an event that is impossible or certain. That carries no uncertainty, "
            f"so the interval may be too narrow.{' Prefer a smaller model.' if varies else ''}",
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


def _about_columns(study: Study, name: ModelName, block: Block) -> Found:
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


def _about_zero_weights(study: Study, weighting: Weighting) -> Found:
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
