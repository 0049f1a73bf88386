"""The covariates that an imputation model fills, and predicts from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from doseswitch.analysis.checks.plan import Plan
from doseswitch.analysis.study.study import Study
from doseswitch.arrays import Floats, Indices
from doseswitch.columns.column import Column
from doseswitch.errors import refusal
from doseswitch.formulas.design import LARGEST
from doseswitch.formulas.syntax import Call, Name, names_in, walk
from doseswitch.formulas.terms import Formula
from doseswitch.formulas.variables import Factor, Variable
from doseswitch.stats.chained_equations import GAP


@dataclass(frozen=True)
class BaselineCovariate:
    """One column, on the n patients of the cohort. It takes the k values of `column.distinct`."""

    column: Column
    is_factor: bool

    @property
    def name(self) -> str:
        """The column's name."""
        return self.column.name

    @property
    def width(self) -> int:
        """The most columns that it takes in a regression."""
        return len(self.column.distinct) if self.is_factor else 1

    @cached_property
    def numbers(self) -> Floats | None:
        """(k,). Each value as a number, or NaN if it is text or vast. None for a factor."""
        if self.is_factor:
            return None
        _, first_rows = np.unique(self.column.values, return_index=True)
        numbers = self.column.as_measurement().numbers()[first_rows[: len(self.column.distinct)]]
        return np.where(np.abs(numbers) <= LARGEST, numbers, np.nan)

    @cached_property
    def codes(self) -> Indices:
        """(n,). The place of each patient's value among the k. It is GAP for none, and for one that is no number."""
        codes = np.where(self.column.missing, GAP, np.searchsorted(self.column.distinct, self.column.values))
        if self.numbers is not None:
            codes[np.isin(codes, np.flatnonzero(np.isnan(self.numbers)))] = GAP
        return codes


def read_covariates(study: Study) -> list[BaselineCovariate]:
    """Every column that a model or a grouping reads, but for those whose gaps the formulas themselves allow for."""
    table = study.cohort.table
    variables = _variables(study.plan)
    covariates = []
    for name in dict.fromkeys(name for variable in variables for name in variable.columns):
        column = table[name]
        readers = [variable for variable in variables if name in variable.columns]
        if column.missing.any():
            if not any(variable.gaps(table)[name].any() for variable in readers):
                continue
            _check_gaps_are_not_read(name, readers)
        made_factor = any(isinstance(read.coding, Factor) and isinstance(read.expression, Name) for read in readers)
        covariates.append(BaselineCovariate(column, made_factor or (column.is_factor and column.is_grouping)))
    return covariates


def _variables(plan: Plan) -> list[Variable]:
    specs = list(plan.models.values())
    groupings = []
    for variant in plan.variants.values():
        specs += [*variant.models.values(), *variant.overrides.values()]
        if variant.by:
            groupings.append(variant.by.given)
    in_formulas = [variable for spec in specs if isinstance(spec, Formula) for variable in spec.variables]
    return list(dict.fromkeys([*in_formulas, *groupings]))


def _check_gaps_are_not_read(name: str, readers: list[Variable]) -> None:
    """Refuse a term that asks who lacks a covariate, since in a copy nobody does."""
    for variable in readers:
        for part in walk(variable.expression):
            if isinstance(part, Call) and part.function in ("is.na", "is_missing") and name in names_in(part):
                raise refusal(
                    "unsupported_combination",
                    f'{variable.text} asks who lacks {name}, but missing.covariates "impute" fills those gaps. Take '
                    "it out, or derive a column that marks them.",
                    "/missing/covariates",
                )
