"""Reasons for caution in the weights and the fits. Each has a stable code, and a threshold that the docs state."""

from collections.abc import Collection
from itertools import chain

import numpy as np

from doseswitch.analysis.describe.balance_advice import describe_imbalance
from doseswitch.analysis.describe.cluster_warnings import about_clusters
from doseswitch.analysis.describe.curvature import Curvature, about_curvature
from doseswitch.analysis.describe.data_warnings import about_data
from doseswitch.analysis.describe.flexible import about_bounded_products
from doseswitch.analysis.describe.found import Found, as_warnings
from doseswitch.analysis.describe.impossible import about_impossible_estimates
from doseswitch.analysis.describe.model_tables import aliased_columns
from doseswitch.analysis.describe.target_arm_mean import about_moved_mean
from doseswitch.analysis.describe.upload_warnings import about_upload
from doseswitch.analysis.fit.faults import blame_separation, weighted_rows
from doseswitch.analysis.fit.fits import Fits, Fitted
from doseswitch.analysis.fit.weighting import SourceWeighting
from doseswitch.analysis.outcome_kind import OutcomeParts
from doseswitch.analysis.result.diagnostics import Diagnostics
from doseswitch.analysis.result.warnings import AnalysisWarning
from doseswitch.analysis.study.study import Study
from doseswitch.analysis.thresholds import (
    EVENTS_PER_COEFFICIENT,
    EXTREME_PROBABILITY,
    HARDLY_CUT,
    ILL_CONDITIONED,
    NARROW,
    THIN_EFFECTIVE_SAMPLE,
)
from doseswitch.arrays import Bools
from doseswitch.errors import count, listing
from doseswitch.formulas.design import ModelMatrix
from doseswitch.stats.diagnostics import effective_sample_size
from doseswitch.stats.glm.families import BINOMIAL, GAUSSIAN
from doseswitch.stats.glm.summaries import spent_df
from doseswitch.stats.inference.influence import Block
from doseswitch.stats.recipes import RECIPES, ModelName
from doseswitch.stats.working_models import WorkingModels


def find_warnings(
    fits: Fits, diagnostics: Diagnostics, outcome_parts: OutcomeParts, curvature: Curvature | None
) -> list[AnalysisWarning]:
    """Every warning about the data and the primary analysis. Add-ons and the bootstrap give their own."""
    primary = fits.primary
    study = primary.study
    skipped_terms = {skip.term for search in fits.searches.values() for skip in search.skipped}
    found = chain(
        _about_weights(fits, diagnostics, skipped_terms),
        about_data(study, diagnostics.counts),
        about_outcome_fits(study, primary.models),
        about_few_events(primary.models),
        _about_designs(fits),
        _about_zero_weights(study, fits.weighting),
        _about_variation(fits),
        study.plan.kind.warnings(fits, diagnostics, outcome_parts),
        about_clusters(study),
        about_impossible_estimates(fits),
        about_curvature(curvature),
        about_bounded_products(study),
        about_moved_mean(primary, diagnostics.target_arm_mean),
        about_upload(study.dataset),
        _about_searches(fits),
    )
    return as_warnings(found)


def outcome_fit_warnings(study: Study, models: WorkingModels) -> list[AnalysisWarning]:
    """The warnings about the outcome models' fits alone, which a variant carries in its own entry."""
    return as_warnings(about_outcome_fits(study, models))


def _about_designs(fits: Fits) -> Found:
    models = fits.primary.models
    # Columns that only a weight of 0 makes aliased are covered by the warning on separation.
    blocks: dict[ModelName, Block] = {"target_outcome": models.target_outcome, "source_outcome": models.source_outcome}
    if models.switching:
        blocks["switching"] = models.switching
    if fits.weighting.fit and models.selection:
        blocks["selection"] = models.selection
    for name, block in blocks.items():
        yield from _about_columns(fits.primary.study, name, block)


def _about_variation(fits: Fits) -> Found:
    if any(estimate.p_value is None for estimate in fits.estimates.values()):
        yield (
            "no_variation",
            "The outcome is constant or fitted exactly, so the standard error is 0. Do not use the interval.",
        )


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


def about_outcome_fits(study: Study, models: WorkingModels) -> Found:
    """Separation and full leverage in h, m and any switching model."""
    recipe = RECIPES[study.plan.request.estimators[0]]
    yield from _about_outcome_fit(study, "target_outcome", models.target_outcome)
    yield from _about_outcome_fit(study, "source_outcome", models.source_outcome_of(recipe))
    if models.switching:
        yield from _about_outcome_fit(study, "switching", models.switching)


def about_few_events(models: WorkingModels) -> Found:
    """Too few events for the coefficients of a binomial or Poisson outcome model."""
    if models.trials.outcome.family is GAUSSIAN:
        return
    for name, block in (("target_outcome", models.target_outcome), ("source_outcome", models.source_outcome)):
        model = block.on_data.fit.model
        coefficients = round(spent_df(block.on_data.fit))
        events = model.y.sum()
        kind = "event"
        if model.family is BINOMIAL and events > model.y.size / 2:
            events = model.y.size - events
            kind = "non-event"
        if events < EVENTS_PER_COEFFICIENT * coefficients:
            cure = " Use fewer terms." if coefficients > 1 else ""
            yield (
                "few_events",
                f"{name} has {count(events, kind)} for its {count(coefficients, 'coefficient')}, fewer than "
                f"{EVENTS_PER_COEFFICIENT} for each. Its predictions are unstable, and the interval may be too "
                f"narrow.{cure}",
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
    if with_outcome < patients and kept_by_follow_up < HARDLY_CUT:
        cure = study.plan.kind.words.loss_advice
        sentences.append(
            f"Only {with_outcome} have an outcome. If all had one, they would be worth {size_with_no_loss:.1f}. {cure}"
        )
    overlap_matters = size_with_no_loss < THIN_EFFECTIVE_SAMPLE or kept_by_overlap < kept_by_follow_up
    if kept_by_overlap < HARDLY_CUT and overlap_matters:
        sentences.append("Consider restricting both trials to the patients they have in common.")
    yield "thin_effective_sample", " ".join(sentences)


def _about_weights(fits: Fits, diagnostics: Diagnostics, skipped: Collection[str]) -> Found:
    study = fits.primary.study
    weighting = fits.weighting
    if diagnostics.weights and diagnostics.weights.effective_sample_size < THIN_EFFECTIVE_SAMPLE:
        yield from _about_thin_sample(fits.primary, diagnostics.weights.effective_sample_size)
    extreme = 0 if weighting.probability is None else (weighting.probability > EXTREME_PROBABILITY).sum()
    if extreme:
        yield (
            "extreme_probabilities",
            f"The probability of being in the target trial is above {EXTREME_PROBABILITY} for "
            f"{count(extreme, 'patient')}. The source trial has few like them, so their outcome on the source arm's "
            "treatment is extrapolated. Look at the overlap, and at the trials' entry criteria.",
        )
    message = describe_imbalance(study, diagnostics.balance, skipped)
    if message:
        yield "residual_imbalance", message


def _about_outcome_fit(study: Study, name: ModelName, block: Block) -> Found:
    fit = block.fit
    design = study.designs[name]
    separated = weighted_rows(fit) & np.isinf(fit.eta[0])
    if separated.any():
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
    aliased = aliased_columns(design, block.fit)
    if aliased:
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


def _aliases_far_from_zero(design: ModelMatrix, aliased: Bools) -> bool:
    """The square of a date written as 20240131 is all but a multiple of that date."""
    for column in (column for column, dropped in zip(design.columns, aliased, strict=True) if dropped):
        for values in (design.values[variable] for variable in column.term):
            numbers = values.distinct[np.isfinite(values.distinct)]
            if values.type == "numeric" and len(numbers) > 2 and np.ptp(numbers) < NARROW * np.abs(numbers).max():
                return True
    return False


def _about_zero_weights(study: Study, weighting: SourceWeighting) -> Found:
    if weighting.weights is None or weighting.probability is None:
        return
    if weighting.fit is not None:
        never = np.isneginf(weighting.fit.eta[0])
        through = blame_separation(study.designs["selection"], weighting.fit, never) if never.any() else ""
    else:
        never = weighting.probability == 0
        through = str(study.plan.known_probability)
    if never.any():
        yield (
            "selection_separation",
            (
                f"The probability of being in the target trial is 0 for {count(never.sum(), 'patient')}, through "
                f"{through}. The {int((never & study.cohort.in_source_arm).sum())} of them in the source arm get "
                "weight 0. This is harmless: the target trial has nobody for them to stand for."
            ),
        )
