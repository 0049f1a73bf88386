"""The covariates, one by one: their balance, and their baseline table."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from doseswitch.analysis.describe.arms import Arm
from doseswitch.analysis.fit.weighting import SourceWeighting
from doseswitch.analysis.result.diagnostics import CovariateBalance
from doseswitch.analysis.result.observed import Baseline, BaselineGroup, BaselineRow
from doseswitch.analysis.study.study import Study
from doseswitch.analysis.thresholds import TINY_ARM
from doseswitch.arrays import Bools, Floats
from doseswitch.columns.column import Column
from doseswitch.formulas.syntax import Name
from doseswitch.formulas.variables import Factor, Variable
from doseswitch.stats.batch import SCRATCH_CELLS
from doseswitch.stats.diagnostics import Moments, standardised_differences, weighted_moments

_Names = Sequence[tuple[str, str | None]]
"""Covariates, each with its level if it is a factor."""
_A_NUMBER = "The covariate is a number."


def balance_columns(study: Study) -> dict[str, list[str]]:
    """For each covariate of the balance table, the dataset's columns that it is made of."""
    variables = [variable for formula in study.plan.formulas.values() for variable in formula.variables]
    plain = {name: [name] for name in study.plan.baseline_columns}
    return plain | {_balance_name(variable): variable.columns for variable in variables}


def describe_covariates(
    study: Study, arms: Sequence[Arm], weighting: SourceWeighting
) -> tuple[list[CovariateBalance], Baseline]:
    """The balance table and the baseline table, which are made from the same means and standard deviations."""
    in_target_trial = study.cohort.in_target_trial

    # The groups are the arms, then the whole target trial, then the whole source arm if it has several parts, and
    # then the weighted source arm if there are weights.
    groups = [arm.about for arm in arms]
    weights: list[Bools | Floats] = [arm.members for arm in arms]
    target_trial = len(groups)
    groups.append(groups[0] | {"arm": None, "role": "target_trial", "patients": int(in_target_trial.sum())})
    weights.append(in_target_trial)
    source_parts = [arm for arm in arms if arm.role == "source"]
    places_of_parts = [place for place, arm in enumerate(arms) if arm.role == "source"]
    source_arm = places_of_parts[0]
    if len(source_parts) > 1:
        source_arm = len(groups)
        groups.append(_pooled(source_parts))
        weights.append(study.cohort.in_source_arm)
    compared = [target_trial, source_arm]
    if weighting.balancing is not None:
        compared.append(len(groups))
        groups.append(groups[source_arm] | {"role": "weighted_source"})
        weights.append(weighting.balancing)
    group_weights = np.array(weights, dtype=float)

    balance: list[CovariateBalance] = []
    rows: list[BaselineRow] = []
    covariates = _covariates(study)
    # A factor has a row for each level, so all the rows at once could fill the memory.
    block_size = max(1, SCRATCH_CELLS // len(in_target_trial))
    while block := list(itertools.islice(covariates, block_size)):
        names = [(name, level) for name, level, _ in block]
        values = np.array([values for _, _, values in block])
        moments = weighted_moments(values, group_weights)
        is_binary = ((values == 0) | (values == 1) | np.isnan(values)).all(axis=1)
        balance += _balance(study, names, moments, compared, weighting)
        rows += _baseline(names, moments, places_of_parts, is_binary)
    shown = [BaselineGroup.explained("It is every arm of the trial.", **group) for group in groups]
    return balance, Baseline(groups=shown, rows=rows)


def _pooled(arms: Sequence[Arm]) -> dict[str, object]:
    """The heading of one column for several arms together."""
    return {
        "trial": ", ".join(dict.fromkeys(arm.trial for arm in arms)),
        "arm": ", ".join(dict.fromkeys(arm.name for arm in arms)),
        "role": "pooled_source",
        "patients": sum(int(arm.members.sum()) for arm in arms),
    }


def _balance(
    study: Study, names: _Names, moments: Moments, compared: list[int], weighting: SourceWeighting
) -> Iterator[CovariateBalance]:
    """Rows of the balance table. `compared` places the target trial, the source arm and its weighted self."""
    means = moments.means[:, compared]
    deviations = moments.deviations[:, compared]
    reasons = {"level": _A_NUMBER}
    if weighting.weights is None:
        reasons |= dict.fromkeys(("weighted_source_mean", "after"), weighting.reason)
    if study.plan.described:
        # Such a column may have gaps, and be known for so few patients that a mean would give them away.
        is_described = np.array([name in study.plan.described for name, _ in names])
        means[is_described[:, None] & (moments.sizes[:, compared] < TINY_ARM)] = np.nan
    gaps = standardised_differences(means, deviations)
    for (name, level), group_means, differences in zip(names, means.tolist(), gaps.tolist(), strict=True):
        figures = dict(itertools.zip_longest(("target_mean", "source_mean", "weighted_source_mean"), group_means))
        figures |= itertools.zip_longest(("before", "after"), differences)
        reason = "One of the groups has too few values, or neither varies."
        yield CovariateBalance.explained(reason, reasons, covariate=name, level=level, **figures)


def _large_enough(sizes: Floats, source_parts: list[int]) -> Bools:
    """(rows, groups). Which figures may be shown. `source_parts` places the groups that make up the source arm."""
    may_show = sizes >= TINY_ARM
    for row, part_sizes in enumerate(sizes[:, source_parts]):
        is_tiny = part_sizes < TINY_ARM
        # The whole source arm less its other parts would give the tiny ones away, so one more part is withheld.
        if 0 < part_sizes[is_tiny].sum() < TINY_ARM:
            next_smallest = np.where(is_tiny, np.inf, part_sizes).argmin()
            may_show[row, source_parts[next_smallest]] = False
    return may_show


def _baseline(names: _Names, moments: Moments, source_parts: list[int], is_binary: Bools) -> Iterator[BaselineRow]:
    """Rows of the baseline table. A figure of too few patients is withheld, since it could give them away."""
    large_enough = _large_enough(moments.sizes, source_parts)

    def shown(figures: Floats) -> list[list[float | None]]:
        may_show = large_enough & np.isfinite(figures)
        cells: list[list[float | None]] = np.where(may_show, figures.astype(object), np.array(None)).tolist()
        return cells

    by_row = zip(
        names, moments.sizes.astype(int).tolist(), shown(moments.means), shown(moments.deviations), strict=True
    )
    for place, ((name, level), sizes, means, deviations) in enumerate(by_row):
        sds = deviations if level is None else [None] * len(sizes)
        is_indicator = level is None and bool(is_binary[place])
        yield BaselineRow.explained(
            _A_NUMBER, covariate=name, level=level, n=sizes, means=means, sds=sds, is_indicator=is_indicator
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
            if not isinstance(variable.expression, Name):
                for name in variable.columns:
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
