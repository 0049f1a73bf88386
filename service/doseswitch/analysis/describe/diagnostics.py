"""Counts, weights, overlap, balance and influence, as the result reports them."""

from collections.abc import Iterator
from dataclasses import asdict

import numpy as np

from doseswitch.analysis.describe.attendance import count_attendance
from doseswitch.analysis.fit.fits import Fits
from doseswitch.analysis.fit.weighting import Weighting
from doseswitch.analysis.result.diagnostics import (
    ArmCount,
    Counts,
    CovariateBalance,
    Diagnostics,
    Distribution,
    InfluentialRow,
    Overlap,
    Quantiles,
    WeightSummary,
)
from doseswitch.analysis.result.estimates import Histogram
from doseswitch.analysis.study.arrays import Study
from doseswitch.analysis.study.cohort import Cohort
from doseswitch.columns.column import Column
from doseswitch.formulas.syntax import Name
from doseswitch.formulas.variables import Factor, Variable
from doseswitch.stats.batch import Floats
from doseswitch.stats.diagnostics import balance, effective_sample_size

INFLUENTIAL_ROWS = 10
HISTOGRAM_BINS = 20
QUANTILES = {"min": 0, "p05": 0.05, "p25": 0.25, "median": 0.5, "p75": 0.75, "p95": 0.95, "max": 1}


def report_diagnostics(fits: Fits) -> Diagnostics:
    study, weighting = fits.primary.study, fits.weighting
    influence = fits.primary.effect.effect.influence[study.plan.request.inference.variance][0]
    return Diagnostics.explained(
        weighting.reason,
        counts=_counts(study),
        weights=None if weighting.weights is None else _weights(weighting.weights),
        overlap=None if weighting.probability is None else _overlap(study.cohort, weighting.probability),
        balance=list(_balance(study, weighting)),
        influential=_influential(study.cohort, influence),
    )


def _counts(study: Study) -> Counts:
    cohort, switched = study.cohort, study.trials.switched
    return Counts.explained(
        "The request has no switch column.",
        {"visits": "The request has no visits."},
        visits=count_attendance(study),
        rows=study.dataset.rows,
        analysed=len(cohort.rows),
        target_trial=int(cohort.in_target_trial.sum()),
        source_trial=int((~cohort.in_target_trial).sum()),
        target_arm=int(cohort.in_target_arm.sum()),
        source_arm=int(cohort.in_source_arm.sum()),
        switchers=None if switched is None else int(switched[cohort.in_target_arm].sum()),
        outcomes_weighted_for=0 if study.series else int((cohort.compared & ~study.outcomes.observed).sum()),
        arms=list(_arms(study)),
        left_out=study.left_out,
    )


def _arms(study: Study) -> Iterator[ArmCount]:
    cohort, request = study.cohort, study.plan.request
    trial, arm = cohort.table[request.trial.column], cohort.table[request.arm.column]
    for in_trial, in_arm in (
        (cohort.in_target_trial, cohort.in_target_arm),
        (~cohort.in_target_trial, cohort.in_source_arm),
    ):
        first = int(in_arm.argmax())
        name, others = trial.spell(trial.values[first]), arm.values[in_trial & ~in_arm]
        yield ArmCount(
            trial=name,
            arm=arm.spell(arm.values[first]),
            role="target" if cohort.in_target_arm[first] else "source",
            patients=int(in_arm.sum()),
        )
        sizes = {arm.spell(value): size for value, size in zip(*np.unique(others, return_counts=True), strict=True)}
        for level, size in ({"(all others)": len(others)} if arm.may_identify else sizes).items():
            yield ArmCount(trial=name, arm=level, role="other", patients=int(size))


def quantiles(values: Floats) -> Quantiles:
    return Quantiles(**dict(zip(QUANTILES, np.quantile(values, list(QUANTILES.values())), strict=True)))


def _weights(odds: Floats) -> WeightSummary:
    counts, edges = np.histogram(odds, 2 * HISTOGRAM_BINS, (0, odds.max()))
    return WeightSummary(
        histogram=Histogram(edges=edges.tolist(), counts=counts.tolist(), outside=0),
        effective_sample_size=float(effective_sample_size(odds)),
        quantiles=quantiles(odds),
        largest_share=odds.max() / odds.sum(),
        zero=int((odds == 0).sum()),
    )


def _overlap(cohort: Cohort, probability: Floats) -> Overlap:
    known = ~np.isnan(probability)
    return Overlap.explained(
        "The known probability is given for nobody in this trial.",
        target=_distribution(probability[known & cohort.in_target_trial]),
        source=_distribution(probability[known & ~cohort.in_target_trial]),
    )


def _distribution(values: Floats) -> Distribution | None:
    if not len(values):
        return None
    histogram, _ = np.histogram(values, HISTOGRAM_BINS, (0, 1))
    return Distribution(n=len(values), mean=values.mean(), quantiles=quantiles(values), histogram=histogram.tolist())


def _balance_name(variable: Variable) -> str:
    if isinstance(variable.expression, Name):
        return variable.expression.name
    return variable.text if variable.coding is None else str(variable.expression)


def balance_columns(study: Study) -> dict[str, list[str]]:
    """For each covariate of the balance table, the dataset's columns that it is made of."""
    variables = [variable for formula in study.plan.formulas.values() for variable in formula.variables]
    return {name: [name] for name in study.plan.covariates} | {_balance_name(own): own.columns for own in variables}


def _covariates(study: Study) -> Iterator[tuple[str, str | None, Floats]]:
    """Each column of a model, then each expression made of them; a factor level by level."""
    columns: dict[tuple[str, bool], Column] = {}
    for design in study.designs.values():
        for variable, values in design.values.items():
            plain = isinstance(variable.expression, Name)
            for name in [] if plain else variable.columns:
                column = study.cohort.table[name]
                columns.setdefault((name, column.is_factor), column)
            columns.setdefault((_balance_name(variable), isinstance(variable.coding, Factor)), values)
    for (name, is_factor), column in columns.items():
        if not is_factor:
            yield name, None, column.numbers()
        elif column.is_grouping:
            for level in column.distinct:
                yield name, column.spell(level), np.where(column.missing, np.nan, column.values == level)


def _balance(study: Study, weighting: Weighting) -> Iterator[CovariateBalance]:
    cohort, reasons = study.cohort, {"level": "The covariate is a number."}
    if weighting.weights is None:
        reasons |= dict.fromkeys(("weighted_source_mean", "after"), weighting.reason)
    weights = None if weighting.balancing is None else weighting.balancing[cohort.in_source_arm]
    for name, level, values in _covariates(study):
        with np.errstate(all="ignore"):
            figures = balance(values[cohort.in_target_trial], values[cohort.in_source_arm], weights)
        reason = "One of the groups has too few values, or neither varies."
        yield CovariateBalance.explained(reason, reasons, covariate=name, level=level, **asdict(figures))


def _influential(cohort: Cohort, influence: Floats) -> list[InfluentialRow]:
    squares = influence**2
    return [
        InfluentialRow(
            row=int(cohort.rows[patient]) + 1,
            group=("target_arm" if cohort.in_target_arm[patient] else "target_trial")
            if cohort.in_target_trial[patient]
            else ("source_arm" if cohort.in_source_arm[patient] else "source_trial"),
            influence=influence[patient],
            variance_share=squares[patient] / squares.sum(),
        )
        for patient in np.argsort(-squares, kind="stable")[:INFLUENTIAL_ROWS]
        if squares[patient] > 0
    ]
