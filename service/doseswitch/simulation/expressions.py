"""Read and evaluate a design's expressions. A value out of its range is refused, never clipped."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from doseswitch.arrays import Floats
from doseswitch.columns.column import Column
from doseswitch.columns.table import Table
from doseswitch.errors import Code, Problems, refusal
from doseswitch.formulas.expressions import evaluate, reads_other_rows, resolve_names
from doseswitch.formulas.syntax import Node, invalid, names_in, parse

# What some expressions may use besides the covariates. The fields of a design say which, and what each means.
EARLY = "EARLY"
FLEXIBLE = "FLEXIBLE"
VISIT = "VISIT"
PREVIOUS = "PREVIOUS"
AVERAGE = "AVERAGE"
SINCE_SWITCH = "SINCE_SWITCH"
SCORE = "SCORE"


@dataclass(frozen=True)
class ValueRange:
    """The values that an expression may take, and how any other is refused."""

    low: float
    high: float
    code: Code
    wanted: str
    """It ends the sentence "For some simulated patients, the expression is not ..."."""


FINITE = ValueRange(-1e50, 1e50, "non_finite", "finite. Look at logs, roots and divisions")
PROBABILITY = ValueRange(0, 1, "invalid_probability", "between 0 and 1. Use expit()")
RATE = ValueRange(0, 1e9, "invalid_outcome", "from 0 to 1e9. Use exp()")


@dataclass(frozen=True)
class PatientFunction:
    """One of a design's expressions, as a function that gives each patient a number."""

    pointer: str
    tree: Node
    allowed: ValueRange

    def uses(self, name: str) -> bool:
        """Whether the expression mentions this variable."""
        return name in names_in(self.tree)

    def __call__(self, patients: Table, variables: Mapping[str, Floats | float] | None = None) -> Floats:
        """(patients,). `variables` are those that are not covariates: one number for each patient, or one for all."""
        values = evaluate(self.tree, _with_variables(patients, variables or {})).numbers()
        if not ((values >= self.allowed.low) & (values <= self.allowed.high)).all():
            field = self.pointer[1:].replace("/", ".")
            detail = f"For some simulated patients, {field} is not {self.allowed.wanted}."
            raise refusal(self.allowed.code, detail, self.pointer)
        return values


@dataclass(frozen=True)
class ExpressionReader:
    """Checks expressions against some patients' covariates, and gathers the problems so that all are told at once.

    Raise those problems before calling any function that was read.
    """

    covariates: Table
    problems: Problems

    def number(
        self, pointer: str, text: str | float, allowed: ValueRange, variables: Sequence[str] = ()
    ) -> PatientFunction:
        """An expression that gives a number. It may use `variables` besides the covariates."""
        tree = parse("0")
        with self.problems.at(pointer):
            tree, values = self._read(str(text), variables)
            values.numbers()  # which refuses text
        return PatientFunction(pointer, tree, allowed)

    def condition(self, pointer: str, text: str, variables: Sequence[str]) -> PatientFunction:
        """An expression that is true or false. Its function gives 1 or 0."""
        tree = parse("0")
        with self.problems.at(pointer):
            tree, values = self._read(text, variables)
            if values.type != "logical":
                raise invalid(f"The rule must be a condition, such as {variables[0]} > -5.")
        return PatientFunction(pointer, tree, PROBABILITY)

    def _read(self, text: str, variables: Sequence[str]) -> tuple[Node, Column]:
        table = _with_variables(self.covariates, dict.fromkeys(variables, 1.0))
        tree = resolve_names(parse(text), table)
        if reads_other_rows(tree):
            raise invalid("A patient's own mean cannot depend on center() or scale(). Subtract a number instead.")
        return tree, evaluate(tree, table)


def _with_variables(table: Table, variables: Mapping[str, Floats | float]) -> Table:
    for name, values in variables.items():
        table = table.with_column(Column(name, "numeric", np.full(table.rows, values, dtype=float)))
    return table
