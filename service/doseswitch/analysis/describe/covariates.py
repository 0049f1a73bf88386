"""The covariates, one by one: their balance, and their baseline table."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from doseswitch.analysis.describe.arms import Arm
from doseswitch.analysis.fit.weighting import Weighting
from doseswitch.analysis.result.diagnostics import CovariateBalance
from doseswitch.analysis.result.observed import Baseline, BaselineGroup, BaselineRow
from doseswitch.analysis.study.arrays import Study
from doseswitch.analysis.thresholds import TINY_ARM
from doseswitch.columns.column import Column
from doseswitch.formulas.syntax import Name
from doseswitch.formulas.variables import Factor, Variable
from doseswitch.stats.batch import Floats
from doseswitch.stats.diagnostics import balance, weighted_moments

_A_NUMBER = "The covariate is a number."


def balance_columns(study: Study) -> dict[str, list[str]]:
    """For each covariate of the balance table, the dataset's columns that it is made of."""
    variables = [variable for formula in study.plan.formulas.values() for variable in formula.variables]
    plain = {name: [name] for name in study.plan.baseline_columns}
    return plain | {_balance_name(own): own.columns for own in variables}


def report_balance(study: Study, weighting: Weighting) -> Iterator[CovariateBalance]:
    cohort, reasons = study.cohort, {"level": _A_NUMBER}
    if weighting.weights is None:
        reasons |= dict.fromkeys(("weighted_source_mean", "after"), weighting.reason)
    weights = None if weighting.balancing is None else weighting.balancing[cohort.in_source_arm]
    for name, level, values in _covariates(study):
        groups = [values[own] for own in (cohort.in_target_trial, cohort.in_source_arm)]
        if name in study.plan.described:  # which may be known for so few that a mean would give them away
            groups = [own if np.isfinite(own).sum() >= min(TINY_ARM, len(own)) else own * np.nan for own in groups]
        with np.errstate(all="ignore"):
            figures = balance(groups[0], groups[1], weights)
        reason = "One of the groups has too few values, or neither varies."
        yield CovariateBalance.explained(reason, reasons, covariate=name, level=level, **vars(figures))


def report_baseline(study: Study, arms: Sequence[Arm], weighting: Weighting) -> Baseline:
    in_target_trial, source = study.cohort.in_target_trial, next(arm for arm in arms if arm.role == "source")
    groups = [arm.about for arm in arms]
    groups += [arms[0].about | {"arm": None, "role": "target_trial", "patients": int(in_target_trial.sum())}]
    weights = [members.astype(float) for members in (*(arm.members for arm in arms), in_target_trial)]
    if weighting.balancing is not None:
        groups, weights = [*groups, source.about | {"role": "weighted_source"}], [*weights, weighting.balancing]
    stacked = np.array(weights)

    def row(name: str, level: str | None, values: Floats) -> BaselineRow:
        sizes, means, sds = (own.tolist() for own in weighted_moments(values, stacked))

        def shown(figures: list[float]) -> list[float | None]:
            return [
                own if n >= TINY_ARM and math.isfinite(own) else None for n, own in zip(sizes, figures, strict=True)
            ]

        spreads = shown(sds) if level is None else [None] * len(sizes)
        return BaselineRow.explained(_A_NUMBER, covariate=name, level=level, n=sizes, means=shown(means), sds=spreads)

    return Baseline(
        groups=[BaselineGroup.explained("It is every arm of the trial.", **group) for group in groups],
        rows=[row(*covariate) for covariate in _covariates(study)],
    )


def _balance_name(variable: Variable) -> str:
    if isinstance(variable.expression, Name):
        return variable.expression.name
    return variable.text if variable.coding is None else str(variable.expression)


def _covariates(study: Study) -> Iterator[tuple[str, str | None, Floats]]:
    """Each column of a model, each expression made of them, then those to describe; a factor level by level."""
    columns: dict[tuple[str, bool], Column] = {}
    for design in study.designs.values():
        for variable, values in design.values.items():
            plain = isinstance(variable.expression, Name)
            for name in [] if plain else variable.columns:
                column = study.cohort.table[name]
                columns.setdefault((name, column.is_factor), column)
            columns.setdefault((_balance_name(variable), isinstance(variable.coding, Factor)), values)
    for column in (study.cohort.table[name] for name in study.plan.described):
        if (column.name, True) not in columns:
            columns.setdefault((column.name, column.is_factor), column)
    for (name, is_factor), column in columns.items():
        if not is_factor:
            yield name, None, column.numbers()
        elif column.is_grouping:
            for level in column.distinct:
                yield name, column.spell(level), np.where(column.missing, np.nan, column.values == level)
