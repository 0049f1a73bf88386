"""The working models, as the result reports them."""

from dataclasses import replace
from typing import Any

from doseswitch.analysis.describe.flexible import report_penalised_groups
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
from doseswitch.formulas.design import ModelMatrix
from doseswitch.stats.glm.families import GAUSSIAN
from doseswitch.stats.glm.fitting import Fit, fit_glm
from doseswitch.stats.glm.summaries import (
    CoefficientTable,
    coefficient_table,
    fit_statistics,
    residual_df,
    weighted_coefficient_table,
)
from doseswitch.stats.inference.influence import Block
from doseswitch.stats.recipes import ModelName

GAUSSIAN_ONLY = ("r_squared", "adjusted_r_squared", "residual_std_error", "f_statistic", "f_p_value")
_EXACT = "The model fits exactly, so there is no residual variation."
SEPARATED = "Under separation it has no finite value."
_PENALISED = "The fit is penalised, and chose its shape from the same data, so the usual test does not hold."
_NOT_CONVERGED = "This fit did not converge."


def report_models(fits: Fits) -> ModelSummaries:
    """Each working model's coefficients and fit statistics."""
    study = fits.primary.study
    models = fits.primary.models
    weighting = fits.weighting

    def summary(name: ModelName, fit: Fit) -> ModelSummary:
        groups = report_penalised_groups(study, name, fit)
        return _summary(ModelSummary, study.designs[name], fit, {}, search=fits.searches.get(name), flexible=groups)

    def outcome_summary(name: ModelName, block: Block, weighted: Block | None, why_unweighted: str) -> ModelSummary:
        design = study.designs[name]
        unweighted = _plain(design, block)
        return _summary(
            OutcomeModelSummary,
            design,
            unweighted,
            {"weighted": why_unweighted},
            search=fits.searches.get(name),
            flexible=report_penalised_groups(study, name, unweighted),
            weighted=weighted and _weighted(design, weighted.fit),
        )

    target = models.target_outcome
    source = models.source_outcome
    weighted_target = None if _is_plain(target) else target
    weighted_source = None if _is_plain(source) else source
    if weighting.weights is not None:
        weighted_source = models.weighted_source_outcome
    switching = models.switching and _plain(study.designs["switching"], models.switching)
    return ModelSummaries.explained(
        "The request has no such model.",
        {"selection": weighting.reason},
        target_outcome=outcome_summary("target_outcome", target, weighted_target, "It has no weights."),
        source_outcome=outcome_summary("source_outcome", source, weighted_source, weighting.reason),
        selection=weighting.fit and summary("selection", weighting.fit),
        switching=switching and summary("switching", switching),
        observed=study.plan.kind.report_dropout_models(fits.primary),
    )


def summarise_dropout_models(
    target: tuple[ModelMatrix, Block] | None, source: tuple[ModelMatrix, Block] | None
) -> ObservedSummaries:
    """Each arm's logistic model of having an outcome, from its design and its fit. An arm with no gaps has none."""
    summaries = {
        arm: model and _summary(ModelSummary, model[0], model[1].fit, {}, search=None)
        for arm, model in (("target_arm", target), ("source_arm", source))
    }
    return ObservedSummaries.explained("Every patient of this arm has an outcome.", **summaries)


def _is_plain(block: Block) -> bool:
    """Whether it is one regression on the data themselves, with no weights."""
    return not (block.weighted_by or block.predicted_by)


def _plain(design: ModelMatrix, block: Block) -> Fit:
    """The model with no history among its terms, unweighted, on the patients who have the response."""
    if _is_plain(block):
        return block.fit
    return fit_glm(replace(block.on_data.fit.model, x=design.matrix, weights=1.0))


def _weighted(design: ModelMatrix, fit: Fit) -> WeightedFit:
    return WeightedFit(
        n=int(weighted_rows(fit).sum()),
        coefficients=_coefficients(design, fit, weighted_coefficient_table(fit)),
        aliased=aliased_columns(design, fit),
    )


def aliased_columns(design: ModelMatrix, fit: Fit) -> list[str]:
    """The names of the columns that the fit dropped as redundant, but for levels that nobody has."""
    pairs = zip(design.columns, fit.aliased[0], strict=True)
    return [column.name for column, aliased in pairs if aliased and not column.unseen]


def _summary(
    kind: type[ModelSummary], design: ModelMatrix, fit: Fit, reasons: dict[str, str], **more: Any
) -> ModelSummary:
    statistics = dict.fromkeys(GAUSSIAN_ONLY) | fit_statistics(fit)
    if not fit.converged[0]:
        statistics = dict.fromkeys(statistics)
        reasons = reasons | dict.fromkeys(statistics, _NOT_CONVERGED)
    elif fit.model.family is not GAUSSIAN:
        reasons = reasons | dict.fromkeys(GAUSSIAN_ONLY, "Only a gaussian model has it.")
    elif fit.model.penalty is not None:
        statistics |= dict.fromkeys(("f_statistic", "f_p_value"))
        reasons = reasons | dict.fromkeys(("f_statistic", "f_p_value"), _PENALISED)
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
        residual_df=round(residual_df(fit)),
        **statistics,
        **more,
    )


def _coefficients(design: ModelMatrix, fit: Fit, table: CoefficientTable) -> list[Coefficient]:
    unidentified = SEPARATED if fit.converged[0] else _NOT_CONVERGED
    rows = list_coefficients(design, table, ~fit.aliased[0], fit.identified[0], unidentified)
    if fit.model.penalty is None:
        return rows
    return [row.model_copy(update={"p_value": None, "absent": {"p_value": _PENALISED} | row.absent}) for row in rows]


def list_coefficients(
    design: ModelMatrix, table: CoefficientTable, kept: Bools, identified: Bools, why: str
) -> list[Coefficient]:
    """A row for each kept column. `why` is the reason for the gaps of one that is not identified."""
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
