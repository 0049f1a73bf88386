"""A result as flat Arrow tables. Each has the same columns whatever the result, even if it has no rows."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import pyarrow as pa
from pydantic import BaseModel

from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.result.whole import AnalysisResult
from doseswitch.columns.levels import spell
from doseswitch.errors import listing, quoted, refusal, suggestion
from doseswitch.simulation.result import AtOneSize, SimulationResult

_TEXT = pa.string()
_NUMBER = pa.float64()
_COUNT = pa.int64()
_TRUTH = pa.bool_()

Row = Mapping[str, Any]
Columns = Mapping[str, tuple[pa.DataType, str]]
"""For each column, its type and the path to its value in a row, such as `ci.lower`."""
Tables = Mapping[str, Callable[[], pa.Table]]


def table_named(name: str, tables: Tables) -> pa.Table:
    """One of a result's tables. An unknown name is refused, with the names that there are."""
    if name not in tables:
        missing = f"A result has no table {quoted(str(name))}.{suggestion(str(name), tables)}"
        raise refusal("not_found", f"{missing} The tables are {listing(list(tables), len(tables))}.")
    return tables[name]()


def analysis_tables(request: AnalysisRequest, result: AnalysisResult) -> Tables:
    """What makes each table of an analysis, by name."""
    sources = result.sources.trials if result.sources else []
    return {
        "estimates": lambda: _table(_ESTIMATES, _estimates(request, result)),
        "components": lambda: _table(_COMPONENTS, _components(request, result)),
        "visits": lambda: _table(_VISITS, _visits(result)),
        "curve": lambda: _table(_CURVE, map(dict, result.curve)),
        "subgroups": lambda: _table(_SUBGROUPS, _subgroups(result)),
        "sources": lambda: _table(_SOURCES, (dict(trial, whole=result.sources) for trial in sources)),
        "grid": lambda: _table(_GRID, map(dict, result.sensitivity.models or [])),
        "checks": lambda: _table(_CHECKS, map(dict, result.checks)),
        "warnings": lambda: _table(_WARNINGS, map(dict, result.warnings)),
        "balance": lambda: _table(_BALANCE, map(dict, result.diagnostics.balance)),
        "coefficients": lambda: _table(_COEFFICIENTS, _coefficients(result)),
    }


def simulation_tables(result: SimulationResult) -> Tables:
    """What makes each table of a simulation, by name."""
    sizes = result.power_curve.points if result.power_curve else [result]
    return {
        "estimators": lambda: _table(_CHARACTERISTICS, _characteristics(result, [result])),
        "power": lambda: _table(_CHARACTERISTICS, _characteristics(result, sizes)),
    }


def _table(columns: Columns, rows: Iterable[Row]) -> pa.Table:
    listed = list(rows)
    arrays = {name: pa.array([_at(row, path) for row in listed], kind) for name, (kind, path) in columns.items()}
    return pa.table(arrays)


def _at(row: Row, path: str) -> Any:
    """The value at a path. It is null if any part on the way is."""
    first, *others = path.split(".")
    value = row[first]
    for name in others:
        value = None if value is None else getattr(value, name)
    return value


def _fields(kind: pa.DataType, names: str, *, of: str = "", prefix: str = "") -> Columns:
    """Columns that are named as their fields are, in the row or in its part `of`."""
    return {prefix + name: (kind, f"{of}.{name}" if of else name) for name in names.split()}


def _quantity(of: str = "", prefix: str = "") -> Columns:
    """An estimate, its standard error and its limits."""
    interval = f"{of}.ci" if of else "ci"
    return {
        **_fields(_NUMBER, "estimate std_error", of=of, prefix=prefix),
        **_fields(_NUMBER, "lower upper", of=interval, prefix=prefix),
    }


def _estimators(request: AnalysisRequest, result: AnalysisResult) -> list[Any]:
    """Those that have an estimate, in the order requested."""
    return [name for name in dict.fromkeys(request.estimators) if name in result.estimates]


def _estimates(request: AnalysisRequest, result: AnalysisResult) -> Iterator[Row]:
    for name in _estimators(request, result):
        yield dict(result.estimates[name], estimator=name, primary=name == request.estimators[0])


def _components(request: AnalysisRequest, result: AnalysisResult) -> Iterator[Row]:
    for name in _estimators(request, result):
        estimate = result.estimates[name]
        parts: dict[str, BaseModel] = dict(estimate.components)
        if estimate.switchers:
            parts["switchers_actual"] = estimate.switchers.actual
            parts["switchers_had_they_stayed"] = estimate.switchers.had_they_stayed
        for component, quantity in parts.items():
            yield dict(quantity, estimator=name, component=component)


def _visits(result: AnalysisResult) -> Iterator[Row]:
    for visit in result.visits:
        yield dict(visit, visit=spell(visit.visit))


def _subgroups(result: AnalysisResult) -> Iterator[Row]:
    for subgroup in result.subgroups:
        for level in subgroup.levels:
            yield dict(level, whole=subgroup)


def _coefficients(result: AnalysisResult) -> Iterator[Row]:
    models = result.models
    summaries = {
        "target_outcome": models.target_outcome,
        "source_outcome": models.source_outcome,
        "selection": models.selection,
        "switching": models.switching,
        "observed_target_arm": models.observed.target_arm if models.observed else None,
        "observed_source_arm": models.observed.source_arm if models.observed else None,
    }
    for model, summary in summaries.items():
        for is_weighted, fit in ((False, summary), (True, getattr(summary, "weighted", None))):
            for coefficient in fit.coefficients if fit else []:
                yield dict(coefficient, model=model, weighted=is_weighted)


def _characteristics(result: SimulationResult, sizes: Iterable[AtOneSize]) -> Iterator[Row]:
    variance = result.design.inference.method
    for size in sizes:
        for name, figures in size.estimators.items():
            yield dict(
                figures,
                estimator=name,
                truth=result.truth,
                arm_sizes=size.arm_sizes,
                chosen_coverage=getattr(figures.coverage, variance),
                chosen_coverage_error=getattr(figures.monte_carlo_error.coverage, variance),
                failed=sum(figures.failed.values()),
            )


_EFFECT: Columns = {**_quantity(), **_fields(_NUMBER, "p_value")}
_ERROR: Columns = {"error": (_TEXT, "error.detail")}
_HETEROGENEITY: Columns = {"heterogeneity_p_value": (_NUMBER, "whole.heterogeneity.p_value")}
_MEANS: Columns = {
    "target_mean": (_NUMBER, "components.target_mean.estimate"),
    "transported_mean": (_NUMBER, "components.transported_mean.estimate"),
    "switch_probability": (_NUMBER, "components.switch_probability.estimate"),
}
_ESTIMATES: Columns = {
    **_fields(_TEXT, "estimator"),
    **_EFFECT,
    **_fields(_TRUTH, "primary"),
    "confidence_level": (_NUMBER, "ci.level"),
    **_fields(_TEXT, "variance_method"),
    **_fields(_NUMBER, "degrees_of_freedom"),
    **_fields(_TEXT, "shape", of="fieller", prefix="fieller_"),
    **_fields(_NUMBER, "lower upper", of="fieller", prefix="fieller_"),
    **_fields(_NUMBER, "std_error", of="bootstrap", prefix="bootstrap_"),
    **_fields(_NUMBER, "lower upper", of="bootstrap.percentile", prefix="percentile_"),
    **_fields(_NUMBER, "lower upper", of="bootstrap.bca", prefix="bca_"),
}
_COMPONENTS: Columns = {**_fields(_TEXT, "estimator component"), **_quantity()}
_VISITS: Columns = {
    **_fields(_TEXT, "visit"),
    **_quantity("effect"),
    **_fields(_NUMBER, "p_value", of="effect"),
    **_fields(_COUNT, "target_arm source_arm switchers", of="counts"),
    **_MEANS,
    **_quantity("components.difference", "difference_"),
    "early_check_p_value": (_NUMBER, "early_check.p_value"),
    **_ERROR,
}
_CURVE: Columns = {
    **_fields(_NUMBER, "horizon"),
    **_quantity("target_mean", "target_"),
    **_quantity("transported_mean", "transported_"),
    **_quantity("difference", "difference_"),
    **_fields(_COUNT, "events at_risk", of="target_arm", prefix="target_arm_"),
    **_fields(_COUNT, "events at_risk", of="source_arm", prefix="source_arm_"),
    **_fields(_TRUTH, "few_events"),
    **_ERROR,
}
_SUBGROUPS: Columns = {
    **_fields(_TEXT, "by", of="whole"),
    **_fields(_TEXT, "level"),
    **_EFFECT,
    **_fields(_COUNT, "target_trial target_arm source_arm switchers", of="counts"),
    **_HETEROGENEITY,
    **_ERROR,
}
_SOURCES: Columns = {
    **_fields(_TEXT, "trial"),
    **_EFFECT,
    **_fields(_COUNT, "source_trial source_arm with_outcome", of="counts"),
    **_fields(_NUMBER, "weight_share"),
    **_HETEROGENEITY,
    **_ERROR,
}
_GRID: Columns = {
    **_fields(_TEXT, "target_outcome source_outcome selection"),
    **_EFFECT,
    **_fields(_TRUTH, "primary"),
    **_fields(_NUMBER, "effective_sample_size"),
    **_ERROR,
}
_CHECKS = _fields(_TEXT, "name assumption status detail")
_WARNINGS: Columns = {**_fields(_TEXT, "code severity message"), **_fields(pa.list_(_TEXT), "patients")}
_BALANCE: Columns = {
    **_fields(_TEXT, "covariate level"),
    **_fields(_NUMBER, "target_mean source_mean weighted_source_mean before after"),
}
_COEFFICIENTS: Columns = {
    **_fields(_TEXT, "model"),
    **_fields(_TRUTH, "weighted"),
    **_fields(_TEXT, "term"),
    **_fields(_NUMBER, "estimate std_error p_value"),
}
_CHARACTERISTICS: Columns = {
    **_fields(_TEXT, "estimator"),
    **_fields(_COUNT, "flexible low_dose", of="arm_sizes", prefix="arm_size_"),
    **_fields(_NUMBER, "truth bias variance mse"),
    "coverage": (_NUMBER, "chosen_coverage"),
    **_fields(_NUMBER, "mean_interval_width power"),
    **_fields(_COUNT, "succeeded failed"),
    **_fields(_NUMBER, "bias variance mse", of="monte_carlo_error", prefix="mc_error_"),
    "mc_error_coverage": (_NUMBER, "chosen_coverage_error"),
    **_fields(_NUMBER, "mean_interval_width power", of="monte_carlo_error", prefix="mc_error_"),
}
