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
    name: str
    term: Term
    unseen: bool = False
    """It stands for a level that no fitted row has. It is kept only to find the rows that would need it."""


@dataclass(frozen=True)
class Design:
    formula: Formula
    matrix: Floats
    """(n, p), with the intercept first, and 0 where a value is missing or undefined."""
    columns: Sequence[DesignColumn]
    values: Mapping[Variable, Column]
    undefined: Mapping[Term, Bools]
    """The rows on which a term has no usable value, for the terms that have such rows."""
    reference_levels: Mapping[str, str]
    knots: Mapping[str, list[float]]


@dataclass(frozen=True)
class _Coded:
    """A variable's columns. A factor's are made when needed, from its levels with the reference first."""

    values: Column
    names: list[str]
    columns: Floats | None = None
    levels: list[float] = field(default_factory=list)
    seen: int = MAX_COLUMNS
    knots: list[float] = field(default_factory=list)

    def column(self, index: int) -> Floats:
        if self.columns is not None:
            return self.columns[:, index]
        return np.where(np.isfinite(self.values.values), self.values.values == self.levels[index], np.nan)


@dataclass(frozen=True)
class _Block:
    """One term's columns."""

    values: Floats
    """(w, n)."""
    columns: list[DesignColumn]
    undefined: Bools | None


class Coder:
    """Centres, scales and knots come from all the rows. The default reference level comes from the fitted."""

    def __init__(self, table: Table, fitted: Bools, *, remember: bool = False) -> None:
        """With `remember`, each term is coded only once, for many formulas that share their terms."""
        self._table, self._fitted, self._remember = table, fitted, remember
        self._coded: dict[Variable, _Coded] = {}
        self._blocks: dict[tuple[Term, tuple[range, ...]], _Block] = {}

    def design(self, formula: Formula) -> Design:
        rows = self._table.rows
        check_least_size(formula, rows)
        with np.errstate(all="ignore"):
            self._coded |= {
                own: _code(own, self._table, self._fitted) for own in formula.variables if own not in self._coded
            }
            coded = {variable: self._coded[variable] for variable in formula.variables}
            layout = dict(_choices(formula, coded))
            width = 1 + sum(math.prod(map(len, choices)) for choices in layout.values())
            _check_size(width, rows)
            matrix, columns = np.empty((rows, width), order="F"), [DesignColumn("(Intercept)", ())]
            matrix[:, 0], undefined = 1, dict[Term, Bools]()
            for term, choices in layout.items():
                block = self._blocks.get((term, choices)) or self._block(term, choices)
                matrix.T[len(columns) : len(columns) + len(block.columns)] = block.values
                columns += block.columns
                undefined |= {} if block.undefined is None else {term: block.undefined}
        return Design(
            formula,
            matrix,
            columns,
            {variable: part.values for variable, part in coded.items()},
            undefined,
            {variable.text: part.values.spell(part.levels[0]) for variable, part in coded.items() if part.levels},
            {variable.text: part.knots for variable, part in coded.items() if part.knots},
        )

    def _block(self, term: Term, choices: tuple[range, ...]) -> _Block:
        values, columns = np.empty((math.prod(map(len, choices)), self._table.rows)), []
        # As in R, the first variable varies fastest.
        for column, reverse in zip(values, itertools.product(*reversed(choices)), strict=True):
            parts = [(self._coded[variable], index) for variable, index in zip(term, reverse[::-1], strict=True)]
            column[:] = math.prod(
                (part.column(index) for part, index in parts[1:]), start=parts[0][0].column(parts[0][1])
            )
            name = ":".join(part.names[index] for part, index in parts)
            columns.append(DesignColumn(name, term, any(index >= part.seen for part, index in parts)))
        undefined = None
        if values.size and not (values.min() >= -LARGEST and values.max() <= LARGEST):
            unusable = ~(np.abs(values) <= LARGEST)
            values[unusable], undefined = 0, np.asarray(unusable.any(axis=0))
        block = _Block(values, columns, undefined)
        if self._remember:
            self._blocks[term, choices] = block
        return block


def build_design(formula: Formula, table: Table, fitted: Bools) -> Design:
    return Coder(table, fitted).design(formula)


def check_least_size(formula: Formula, rows: int) -> None:
    """Without the factors, whose levels need the rows, so that no memory is spent on a refusal."""
    _check_size(1 + sum(math.prod(map(_least_width, term)) for term in formula.terms), rows)


def _least_width(variable: Variable) -> int:
    return 1 if isinstance(variable.coding, Factor | None) else variable.coding.width


def _check_size(columns: int, rows: int) -> None:
    most_cells = limits().max_design_cells
    if columns > MAX_COLUMNS or columns * rows > most_cells:
        raise refusal(
            "too_large",
            f"The model needs {columns} columns or more on {rows} rows; the limits are {MAX_COLUMNS} columns and "
            f"{most_cells} cells. Use fewer interactions, or factors with fewer levels.",
        )


def _code(variable: Variable, table: Table, fitted: Bools) -> _Coded:
    values = variable.evaluate(table)
    if isinstance(variable.coding, Factor):
        return _code_factor(variable, values, fitted)
    if variable.coding is None:
        return _Coded(values, [variable.text], values.values[:, None])
    usable = np.abs(values.values) <= LARGEST
    columns, knots = np.full((table.rows, variable.coding.width), np.nan), list[float]()
    if usable.any():
        columns[usable], knots = variable.coding.columns(values.values[usable], str(variable.expression))
    names = [f"{variable.text}[{index + 1}]" for index in range(variable.coding.width)]
    return _Coded(values, names, columns, knots=knots)


def _code_factor(variable: Variable, values: Column, fitted: Bools) -> _Coded:
    present = values.distinct[np.isfinite(values.distinct)]
    if len(present) > min(MAX_COLUMNS, max(20, len(values.values) / 2)):
        raise refusal(
            "too_large",
            f"{variable.text} has {len(present)} levels among {len(values.values)} patients, too many to "
            "estimate. If it is a measurement, make it numeric; if it is an identifier, leave it out.",
        )
    if not len(present):
        return _Coded(values, [variable.text], np.full((len(values.values), 1), np.nan))
    seen = np.isin(present, values.values[fitted])
    reference = variable.reference_value(values)
    first = [] if reference is None else [reference]
    known = list(dict.fromkeys([*first, *present[seen]]))
    levels = list(dict.fromkeys([*known, *present]))
    names = [f"{variable.text}[{values.spell(level)}]" for level in levels]
    return _Coded(values, names, levels=levels, seen=len(known))


def _choices(formula: Formula, coded: Mapping[Variable, _Coded]) -> Iterator[tuple[Term, tuple[range, ...]]]:
    """For each variable of each term, which of its columns the term uses.

    A factor loses its reference level only where the model already spans the rest of the term. Otherwise
    the fit would depend on which level that is.
    """

    def is_spanned(rest: set[Variable], earlier: Sequence[Term]) -> bool:
        wider = (set(other) - rest for other in earlier if rest.issubset(other))
        return not rest or any(all(coded[extra].levels for extra in extras) for extras in wider)

    for place, term in enumerate(formula.terms):
        # A factor with a single level keeps it, so that the term is reported as aliased.
        drops = (len(coded[own].levels) > 1 and is_spanned(set(term) - {own}, formula.terms[:place]) for own in term)
        yield term, tuple(range(int(drop), len(coded[own].names)) for own, drop in zip(term, drops, strict=True))
