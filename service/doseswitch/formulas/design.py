"""A formula and a table to a design matrix, with treatment contrasts."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from doseswitch.arrays import Bools, Floats
from doseswitch.columns.column import Column
from doseswitch.columns.table import Table
from doseswitch.errors import refusal
from doseswitch.formulas.terms import Formula, Term
from doseswitch.formulas.variables import Factor, Variable
from doseswitch.settings import limits

MAX_COLUMNS = 500
# Squares and products of larger numbers could overflow.
LARGEST = 1e100


@dataclass(frozen=True)
class DesignColumn:
    """One column of a design matrix: its coefficient's name, and the term that it belongs to."""

    name: str
    term: Term
    unseen: bool = False
    """It stands for a level that no fitted row has. It is kept only to find the rows that would need it."""


@dataclass(frozen=True)
class ModelMatrix:
    """A formula coded on the n rows of a table, as a matrix of p columns."""

    formula: Formula
    matrix: Floats
    """(n, p), with the intercept first, and 0 where a value is missing or undefined."""
    columns: Sequence[DesignColumn]
    values: Mapping[Variable, Column]
    """Each variable's values before coding."""
    undefined: Mapping[Term, Bools]
    """The rows on which a term has no usable value, for the terms that have such rows."""
    reference_levels: Mapping[str, str]
    """Each factor's reference level, by the factor's text."""
    knots: Mapping[str, list[float]]
    """Each spline's knots, by the spline's text."""


@dataclass(frozen=True)
class _CodedVariable:
    """A variable's columns. A factor's are made when needed, from its levels with the reference first."""

    values: Column
    names: list[str]
    columns: Floats | None = None
    levels: list[float] = field(default_factory=list)
    seen: int = MAX_COLUMNS
    """How many of the first levels the fitted rows have. For a number or a curve, every column counts as seen."""
    knots: list[float] = field(default_factory=list)

    def column(self, index: int) -> Floats:
        """(n,). One of its columns, with NaN where the variable has no value."""
        if self.columns is not None:
            return self.columns[:, index]
        return np.where(np.isfinite(self.values.values), self.values.values == self.levels[index], np.nan)


@dataclass(frozen=True)
class _TermColumns:
    """One term's columns."""

    values: Floats
    """(columns, n)."""
    columns: list[DesignColumn]
    undefined: Bools | None


class Coder:
    """Codes formulas on one table.

    Centres, scales and knots come from all the rows. The default reference level comes from the fitted rows.
    """

    def __init__(self, table: Table, fitted: Bools, *, remember: bool = False) -> None:
        """`fitted` is an (n,) mask. With `remember`, a term that many formulas share is coded only once."""
        self._table = table
        self._fitted = fitted
        self._remember = remember
        self._coded: dict[Variable, _CodedVariable] = {}
        self._remembered_terms: dict[tuple[Term, tuple[range, ...]], _TermColumns] = {}

    def design(self, formula: Formula) -> ModelMatrix:
        """The formula's design matrix. One that would be too large is refused before it is made."""
        rows = self._table.rows
        check_least_size(formula, rows)
        with np.errstate(all="ignore"):
            for variable in formula.variables:
                if variable not in self._coded:
                    self._coded[variable] = _code(variable, self._table, self._fitted)
            coded = {variable: self._coded[variable] for variable in formula.variables}
            layout = dict(_choices(formula, coded))
            width = 1 + sum(math.prod(map(len, choices)) for choices in layout.values())
            check_size(width, rows)

            matrix = np.empty((rows, width), order="F")
            matrix[:, 0] = 1
            columns = [DesignColumn("(Intercept)", ())]
            undefined: dict[Term, Bools] = {}
            for term, choices in layout.items():
                block = self._remembered_terms.get((term, choices)) or self._term_columns(term, choices)
                matrix.T[len(columns) : len(columns) + len(block.columns)] = block.values
                columns += block.columns
                if block.undefined is not None:
                    undefined[term] = block.undefined

        factors = {variable.text: part for variable, part in coded.items() if part.levels}
        return ModelMatrix(
            formula,
            matrix,
            columns,
            values={variable: part.values for variable, part in coded.items()},
            undefined=undefined,
            reference_levels={text: factor.values.spell(factor.levels[0]) for text, factor in factors.items()},
            knots={variable.text: part.knots for variable, part in coded.items() if part.knots},
        )

    def _term_columns(self, term: Term, choices: tuple[range, ...]) -> _TermColumns:
        """A column for each way of choosing one column from each of the term's variables, which is their product."""
        values = np.empty((math.prod(map(len, choices)), self._table.rows))
        columns = []
        # As in R, the first variable varies fastest.
        combinations = (backwards[::-1] for backwards in itertools.product(*reversed(choices)))
        for column, indices in zip(values, combinations, strict=True):
            parts = [(self._coded[variable], index) for variable, index in zip(term, indices, strict=True)]
            first_part, first_index = parts[0]
            column[:] = first_part.column(first_index)
            for part, index in parts[1:]:
                column *= part.column(index)
            name = ":".join(part.names[index] for part, index in parts)
            is_unseen = any(index >= part.seen for part, index in parts)
            columns.append(DesignColumn(name, term, is_unseen))

        undefined = None
        # NaN fails every comparison, so these tests find missing values as well as vast ones.
        if values.size and not (values.min() >= -LARGEST and values.max() <= LARGEST):
            unusable = ~(np.abs(values) <= LARGEST)
            values[unusable] = 0
            undefined = np.asarray(unusable.any(axis=0))
        block = _TermColumns(values, columns, undefined)
        if self._remember:
            self._remembered_terms[term, choices] = block
        return block


def build_design(formula: Formula, table: Table, fitted: Bools) -> ModelMatrix:
    """The design matrix of one formula on all the table's rows. `fitted` marks those that the model is fitted to."""
    return Coder(table, fitted).design(formula)


def check_least_size(formula: Formula, rows: int) -> None:
    """Refuse a formula that is too large even if each factor has one column. It needs no data, and so is quick."""
    check_size(1 + sum(math.prod(map(_least_width, term)) for term in formula.terms), rows)


def _least_width(variable: Variable) -> int:
    return 1 if isinstance(variable.coding, Factor | None) else variable.coding.width


def check_size(columns: int, rows: int) -> None:
    """Refuse a design matrix of this size if it is past the limits."""
    most_cells = limits().max_design_cells
    if columns > MAX_COLUMNS or columns * rows > most_cells:
        raise refusal(
            "too_large",
            f"The model needs {columns} columns or more on {rows} rows; the limits are {MAX_COLUMNS} columns and "
            f"{most_cells} cells. Use fewer interactions, or factors with fewer levels.",
        )


def _code(variable: Variable, table: Table, fitted: Bools) -> _CodedVariable:
    values = variable.evaluate(table)
    if isinstance(variable.coding, Factor):
        return _code_factor(variable, values, fitted)
    if variable.coding is None:
        return _CodedVariable(values, [variable.text], values.values[:, None])
    usable = np.abs(values.values) <= LARGEST
    columns = np.full((table.rows, variable.coding.width), np.nan)
    knots: list[float] = []
    if usable.any():
        columns[usable], knots = variable.coding.columns(values.values[usable], str(variable.expression))
    names = [f"{variable.text}[{index + 1}]" for index in range(variable.coding.width)]
    return _CodedVariable(values, names, columns, knots=knots)


def _code_factor(variable: Variable, values: Column, fitted: Bools) -> _CodedVariable:
    present = values.distinct[np.isfinite(values.distinct)]
    if len(present) > min(MAX_COLUMNS, max(20, len(values.values) / 2)):
        raise refusal(
            "too_large",
            f"{variable.text} has {len(present)} levels among {len(values.values)} patients, too many to "
            "estimate. If it is a measurement, make it numeric; if it is an identifier, leave it out.",
        )
    if not len(present):
        return _CodedVariable(values, [variable.text], np.full((len(values.values), 1), np.nan))
    # The order of levels is any chosen reference, then those of the fitted rows, and then the rest.
    seen = np.isin(present, values.values[fitted])
    reference = variable.reference_value(values)
    first = [] if reference is None else [reference]
    known = list(dict.fromkeys([*first, *present[seen]]))
    levels = list(dict.fromkeys([*known, *present]))
    names = [f"{variable.text}[{values.spell(level)}]" for level in levels]
    return _CodedVariable(values, names, levels=levels, seen=len(known))


def _choices(formula: Formula, coded: Mapping[Variable, _CodedVariable]) -> Iterator[tuple[Term, tuple[range, ...]]]:
    """For each variable of each term, which of its columns the term uses.

    A factor loses its reference level only where the model already spans the rest of the term. Otherwise
    the fit would depend on which level that is.
    """

    for place, term in enumerate(formula.terms):
        choices = []
        for variable in term:
            # A factor with a single level keeps it, so that the term is reported as aliased.
            is_contrast = len(coded[variable].levels) > 1
            drops_reference = is_contrast and _is_spanned(set(term) - {variable}, formula.terms[:place], coded)
            choices.append(range(1 if drops_reference else 0, len(coded[variable].names)))
        yield term, tuple(choices)


def _is_spanned(variables: set[Variable], earlier: Sequence[Term], coded: Mapping[Variable, _CodedVariable]) -> bool:
    """Whether the intercept or an earlier term spans the product of these variables.

    A term does if it has them all, and anything else that it has is a factor.
    """
    if not variables:
        return True
    return any(
        variables.issubset(term) and all(coded[other].levels for other in set(term) - variables) for term in earlier
    )
