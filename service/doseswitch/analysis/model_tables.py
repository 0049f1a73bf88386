"""The working models, as the result reports them."""

from typing import Any

from doseswitch.analysis.faults import weighted_rows
from doseswitch.analysis.result import (
    Coefficient,
    ModelSummaries,
    ModelSummary,
    SourceModelSummary,
    WeightedFit,
)
from doseswitch.analysis.study import Study
from doseswitch.analysis.weighting import Weighting
from doseswitch.formulas.design import Design
from doseswitch.stats.estimators import WorkingModels
from doseswitch.stats.families import GAUSSIAN
from doseswitch.stats.glm import Fit
from doseswitch.stats.summaries import (
    CoefficientTable,
    coefficient_table,
    fit_statistics,
    residual_df,
    weighted_coefficient_table,
)

_GAUSSIAN_ONLY = ("r_squared", "adjusted_r_squared", "residual_std_error", "f_statistic", "f_p_value")
_EXACT = "The model fits exactly, so there is no residual variation."
_NOT_CONVERGED = "This fit did not converge."


def report_models(study: Study, models: WorkingModels, weighting: Weighting) -> ModelSummaries:
    source, selection, weighted = study.designs["source_outcome"], None, None
    if weighting.fit is not None:
        selection = _summary(ModelSummary, study.designs["selection"], weighting.fit, {})
    if weighting.odds is not None:
        fit = models.weighted_source_outcome.fit
        weighted = WeightedFit(
            n=int(weighted_rows(fit).sum()),
            coefficients=_coefficients(source, fit, weighted_coefficient_table(fit)),
            aliased=aliased_columns(source, fit),
        )
    return ModelSummaries.explained(
        weighting.reason,
        target_outcome=_summary(ModelSummary, study.designs["target_outcome"], models.target_outcome.fit, {}),
        source_outcome=_summary(
            SourceModelSummary,
            source,
            models.source_outcome.fit,
            {"weighted": weighting.reason},
            weighted=weighted,
        ),
        selection=selection,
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
        reasons,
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


def _coefficients(design: Design, fit: Fit, table: CoefficientTable) -> list[Coefficient]:
    unidentified = "Under separation it has no finite value." if fit.converged[0] else _NOT_CONVERGED
    return [
        Coefficient.explained(
            _EXACT if fit.identified[0, place] else unidentified,
            term=column.name,
            estimate=table.estimates[place],
            std_error=table.std_errors[place],
            p_value=table.p_values[place],
        )
        for place, column in enumerate(design.columns)
        if not fit.aliased[0, place]
    ]
