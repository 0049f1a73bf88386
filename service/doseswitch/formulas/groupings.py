"""A variable that sorts patients into groups. Those with no value are one more group, so nobody is lost."""

from dataclasses import dataclass, field

import numpy as np

from doseswitch.arrays import Bools
from doseswitch.columns.column import MOST_LEVELS_NAMED, Column
from doseswitch.columns.natural_order import natural_order
from doseswitch.columns.table import Table
from doseswitch.errors import refusal
from doseswitch.formulas.expressions import evaluate
from doseswitch.formulas.syntax import Name, invalid, parse
from doseswitch.formulas.terms import Formula
from doseswitch.formulas.variables import Factor, Variable, read_variable

NO_VALUE = "(missing)"
MOST_GROUPS = MOST_LEVELS_NAMED
# Beyond this, a number is taken for a measurement, unless factor() says otherwise.
_MOST_CODES = 10


@dataclass(frozen=True)
class Grouping(Variable):
    """A factor whose levels are subgroups. Unlike any other variable, it is never missing."""

    given: Variable = field(compare=False)
    """The variable as the request wrote it, which may name a reference level or an order of levels."""

    def evaluate(self, table: Table) -> Column:
        """Each row's group, as text. The stored chunks of an unfinished bootstrap rely on its levels' order."""
        column = evaluate(self.expression, table).as_levels()
        self.check(column)
        reference = self.given.reference_value(column)
        coding = self.given.coding
        listed = [column.find(level) for level in coding.levels or []] if isinstance(coding, Factor) else []
        preferred = dict.fromkeys([reference, *listed, *column.distinct])
        order = [value for value in preferred if value in column.distinct]
        # A row with no value keeps the place after the last level.
        places = np.full(table.rows, float(len(order)))
        for place, value in enumerate(order):
            places[column.values == value] = place
        levels = [column.spell(value) for value in order if value is not None]
        if column.missing.any():
            levels.append(NO_VALUE)
        return Column(self.text, "text", places, levels)

    def reading_order(self, table: Table) -> list[int]:
        """The places of the levels that `evaluate` gives, in the order in which to show them.

        That is the request's order if it lists one, then the data's own, and otherwise that of the levels' numbers.
        """
        column = evaluate(self.expression, table).as_levels()
        levels = list(self.evaluate(table).levels)
        last = [len(levels) - 1] if column.missing.any() else []
        named = levels[: len(levels) - len(last)]
        coding = self.given.coding
        factor_order = column.in_factor_order()
        if isinstance(coding, Factor) and coding.levels:
            order = list(range(len(named)))
        elif factor_order is not None:
            spelt = [column.spell(value) for value in factor_order]
            order = sorted(range(len(named)), key=lambda place: spelt.index(named[place]))
        elif column.type == "text":
            order = natural_order(named)
        else:
            order = list(range(len(named)))
        if self.given.reference_value(column) is not None:
            order.sort(key=lambda place: place != 0)  # a reference level that the request chose comes first
        return [*order, *last]

    def gaps(self, table: Table) -> dict[str, Bools]:
        """No row lacks a group, so no row is marked for any column."""
        return {name: np.zeros(table.rows, dtype=bool) for name in self.columns}

    def check(self, column: Column) -> None:
        """Refuse a column that is a measurement, or that has too many levels to be subgroups."""
        if self.given.coding is None and (column.may_identify or len(column.distinct) > _MOST_CODES):
            name = self.given.text
            raise invalid(f"{name} is a measurement, not groups. Write I({name} >= 50), cut(), or factor({name}).")
        if len(column.distinct) > MOST_GROUPS or not column.is_grouping:
            raise refusal("too_large", f"{self.given.text} has too many levels to be subgroups. Merge some.")

    def added_to(self, formula: Formula) -> Formula:
        """The formula with this grouping as a main effect, unless it has that already."""
        if any(len(term) == 1 and term[0].text == self.text for term in formula.terms):
            return formula
        return formula.with_terms([*formula.terms, (self,)])


def read_grouping(text: str, table: Table) -> Grouping:
    """Read and check a request's grouping, which is a column's name with no backticks, or one expression."""
    column = table.find(text)
    given = read_variable(Name(column.name) if column else parse(text), table)
    if not isinstance(given.coding, Factor | None):
        raise invalid(f"{given.text} is a curve, not groups. Compare the column with a number, or use cut().")
    term_text = given.text if given.coding else f"factor({given.text})"
    grouping = Grouping(term_text, given.expression, Factor(), given)
    if isinstance(given.expression, Name):
        grouping.check(table[given.expression.name])
    return grouping
