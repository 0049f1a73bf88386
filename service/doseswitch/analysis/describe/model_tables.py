"""The working models, as the result reports them."""

from dataclasses import replace
from typing import Any

import numpy as np

from doseswitch.analysis.fit.faults import weighted_rows
from doseswitch.analysis.fit.fits import Fits
from doseswitch.analysis.result.models import (
    Coefficient,
    ModelSummaries,
    ModelSummary,
    ObservedSummaries,
    OutcomeModelSummary,
    WeightedFit,
)
from doseswitch.arrays import Bools
from doseswitch.formulas.design import Design
from doseswitch.stats.glm.families import GAUSSIAN
from doseswitch.stats.glm.fitting import Fit, fit_glm
from doseswitch.stats.glm.summaries import (
    CoefficientTable,
    coefficient_table,
    cox_table,
    fit_statistics,
    residual_df,
    weighted_coefficient_table,
)
from doseswitch.stats.inference.influence import Block
from doseswitch.stats.outcomes.cox import CoxFit
from doseswitch.stats.recipes import ModelName

_GAUSSIAN_ONLY = ("r_squared", "adjusted_r_squared", "residual_std_error", "f_statistic", "f_p_value")
_EXACT = "The model fits exactly, so there is no residual variation."
_SEPARATED = "Under separation it has no finite value."
_NOT_CONVERGED = "This fit did not converge."


def report_models(fits: Fits) -> ModelSummaries:
    study, models, weighting, searches = fits.primary.study, fits.primary.models, fits.weighting, fits.searches

    def summary(name: ModelName, fit: Fit | None) -> ModelSummary | None:
        return _summary(ModelSummary, study.designs[name], fit, {}, search=searches.get(name)) if fit else None

    def outcome(name: ModelName, block: Block, weighted: Block | None, reason: str) -> ModelSummary:
        design = study.designs[name]
        more = {"search": searches.get(name), "weighted": weighted and _weighted(design, weighted.fit)}
        return _summary(OutcomeModelSummary, design, _plain(design, block), {"weighted": reason}, **more)

    target, source, observed = models.target_outcome, models.source_outcome, None
    weighted_source = source if source.weighted_by or source.predicted_by else None
    if weighting.weights is not None:
        weighted_source = models.weighted_source_outcome
    if study.trials.dropout:
        blocks = {arm: models.observation(getattr(study.trials, f"in_{arm}")) for arm in ("target_arm", "source_arm")}
        summaries = {arm: block and summary("observed", block.fit) for arm, block in blocks.items()}
        observed = ObservedSummaries.explained("Every patient of this arm has an outcome.", **summaries)
    if study.plan.visits and study.plan.visits.dropout:
        summaries = {
            arm: _summary(ModelSummary, design, block.fit, {}, search=None)
            if design and (block := models.staying(course))
            else None
            for arm, (course, design) in zip(("target_arm", "source_arm"), study.courses, strict=True)
        }
        observed = ObservedSummaries.explained("Every patient of this arm has an outcome.", **summaries)
    if study.trials.follow_up and "observed" in study.designs:
        fitted = {arm: models.censoring(getattr(study.trials, f"in_{arm}")) for arm in ("target_arm", "source_arm")}
        summaries = {
            arm: _cox_summary(study.designs["observed"], own.fit) if own else None for arm, own in fitted.items()
        }
        observed = ObservedSummaries.explained("Nobody in this arm was censored before the horizon.", **summaries)
    weighted_target = target if target.weighted_by or target.predicted_by else None
    return ModelSummaries.explained(
        "The request has no such model.",
        {"selection": weighting.reason},
        target_outcome=outcome("target_outcome", target, weighted_target, "It has no weights."),
        source_outcome=outcome("source_outcome", source, weighted_source, weighting.reason),
        selection=summary("selection", weighting.fit),
        switching=summary(
            "switching", _plain(study.designs["switching"], models.switching) if models.switching else None
        ),
        observed=observed,
    )


def _plain(design: Design, block: Block) -> Fit:
    """The formula's terms alone, unweighted, on the patients who have the response."""
    if not (block.weighted_by or block.predicted_by):
        return block.fit
    return fit_glm(replace(block.on_data.fit.model, x=design.matrix, weights=1.0))


def _weighted(design: Design, fit: Fit) -> WeightedFit:
    return WeightedFit(
        n=int(weighted_rows(fit).sum()),
        coefficients=_coefficients(design, fit, weighted_coefficient_table(fit)),
        aliased=aliased_columns(design, fit),
    )


def aliased_columns(design: Design, fit: Fit) -> list[str]:
    pairs = zip(design.columns, fit.aliased[0], strict=True)
    return [column.name for column, aliased in pairs if aliased and not column.unseen]


def _summary(kind: type[ModelSummary], design: Design, fit: Fit, reasons: dict[str, str], **more: Any) -> ModelSummary:
    statistics = dict.fromkeys(_GAUSSIAN_ONLY) | fit_statistics(fit)
    if not fit.converged[0]:
        statistics, reasons = dict.fromkeys(statistics), reasons | dict.fromkeys(statistics, _NOT_CONVERGED)
    elif fit.model.family is not GAUSSIAN:
        reasons = reasons | dict.fromkeys(_GAUSSIAN_ONLY, "Only a gaussian model has it.")
    elif fit.identified[0].sum() == 1:
        reasons = reasons | dict.fromkeys(("f_statistic", "f_p_value"), "The model has only an intercept.")
    return kind.explained(
        _EXACT,
        reasons | {"search": "The formula was given."},
        formula=design.formula.text,
        family=fit.model.family.name,
        n=len(fit.model.rows),
        coefficients=_coefficients(design, fit, coefficient_table(fit)),
        aliased=aliased_columns(design, fit),
        reference_levels=design.reference_levels,
        knots=design.knots,
        residual_df=residual_df(fit),
        **statistics,
        **more,
    )


def _cox_summary(design: Design, fit: CoxFit) -> ModelSummary:
    table, kept, rank = cox_table(fit), fit.basis.kept, fit.transform.shape[1]
    log_likelihood, n = float(fit.hazards.log_likelihood[0]), len(fit.hazards.x)
    return ModelSummary.explained(
        "A Cox model has none.",
        {"search": "The formula was given."},
        formula=design.formula.text,
        family="cox",
        n=n,
        coefficients=_listed(design, table, kept, ~np.isnan(table.estimates), _SEPARATED)[1:],
        aliased=[column.name for column, own in zip(design.columns, kept, strict=True) if not (own or column.unseen)],
        reference_levels=design.reference_levels,
        knots=design.knots,
        residual_df=n - rank,
        log_likelihood=log_likelihood,
        aic=2 * rank - 2 * log_likelihood,
        **dict.fromkeys(("search", "deviance", *_GAUSSIAN_ONLY)),
    )


def _coefficients(design: Design, fit: Fit, table: CoefficientTable) -> list[Coefficient]:
    unidentified = _SEPARATED if fit.converged[0] else _NOT_CONVERGED
    return _listed(design, table, ~fit.aliased[0], fit.identified[0], unidentified)


def _listed(design: Design, table: CoefficientTable, kept: Bools, identified: Bools, why: str) -> list[Coefficient]:
    return [
        Coefficient.explained(
            _EXACT if identified[place] else why,
            term=column.name,
            estimate=table.estimates[place],
            std_error=table.std_errors[place],
            p_value=table.p_values[place],
        )
        for place, column in enumerate(design.columns)
        if kept[place]
    ]
