"""One column of a table, whatever file it came from."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from doseswitch.arrays import Bools, Floats, Indices
from doseswitch.columns.levels import LOGICAL_LEVELS, Level, as_number, closest, code_of, fold, spell
from doseswitch.columns.moments import MOMENTS, is_partial_date, is_whole_date, read_moment, spell_moment
from doseswitch.columns.names import names_identifier
from doseswitch.columns.units import split_unit, unit_key
from doseswitch.errors import count, listing, quoted, refusal, row_numbers, suggestion
from doseswitch.stats.rounding import alike, unified

ColumnType = Literal["numeric", "text", "logical", "mixed", "coded", "date", "datetime", "time"]

# A column with more values than this may identify patients, so no message lists them.
MOST_LEVELS_NAMED = 50
_SAMPLE_ROWS = 5000
COMPUTED = "The expression"
"""The name of a column that is an expression's value."""


@dataclass(frozen=True)
class Column:
    """A column's values, as one float for each row, and all that its file said about them."""

    name: str
    type: ColumnType
    """`mixed` is numbers with a few cells of text; `coded` is numbers that stand for categories."""
    values: Floats
    """Shape (rows,). Positions in `levels` if it `has_levels`; otherwise the numbers themselves. NaN is missing."""
    levels: Sequence[str] = ()
    label: str | None = None
    value_labels: Mapping[str, str] = field(default_factory=dict)
    """By code, as `spell` writes it."""
    doubtful: Sequence[str] = ()
    """Levels such as NA, which may have meant missing."""
    merged: Sequence[str] = ()
    """Short levels that took in another spelling, which may have meant something else, as aa does beside AA."""
    unit: str | None = None
    """What followed every number in the file, with any space before it."""
    suspects: Sequence[float] | None = None
    """Values such as −99, which may stand for missing. None if nobody has looked."""
    level_order: Sequence[str] = ()
    """A factor's levels in its file's order. For display only: `levels` decides a model's reference."""
    unit_forms: Mapping[str, str] = field(default_factory=dict)
    """For the numbers, as `spell` writes them, after which the file had another form of the unit: 1 day, but 2 days."""

    @property
    def has_levels(self) -> bool:
        """Whether `values` holds positions in `levels`, and not the numbers themselves."""
        return self.type in ("text", "logical", "mixed")

    @property
    def is_factor(self) -> bool:
        """Whether a model takes the column as categories."""
        return self.type in ("text", "logical", "coded")

    @property
    def missing(self) -> Bools:
        """Which rows have no value. Shape (rows,)."""
        return np.isnan(self.values)

    @property
    def is_computed(self) -> bool:
        """Whether the column is the value of an expression, and so has no name in the data."""
        return self.name == COMPUTED

    @property
    def is_blank(self) -> bool:
        """Whether the column is the constant NA, which goes with every type."""
        return len(self.levels) == 1 and not self.levels[0].strip()

    @cached_property
    def minds_case(self) -> bool:
        """Whether some levels differ only in letter case or spacing, so that these must not be ignored."""
        folded = {fold(level) for level in self.levels}
        return len(folded) < len(self.levels)

    def take(self, rows: Indices) -> "Column":
        """The column with only these rows, in this order."""
        return replace(self, values=self.values[rows])

    def spell(self, value: float) -> str:
        """One of `values` as a user would write it: a level, a date, a value label, or a number with its unit."""
        if self.has_levels:
            return self.levels[int(value)]
        if self.type in MOMENTS:
            return spell_moment(value, self.type)
        number = spell(value)
        if self.type == "coded":
            return self.value_labels.get(number, number)
        if self.unit:
            return number + self.unit_forms.get(number, self.unit)
        return number

    @property
    def strays(self) -> Bools:
        """Which rows of a mixed column hold text among its numbers. Shape (rows,)."""
        if self.type != "mixed":
            return np.zeros(len(self.values), dtype=bool)
        return ~self.missing & np.isnan(self.numbers())

    def numbers(self) -> Floats:
        """The values for arithmetic, shape (rows,). A mixed column's text is NaN, and a text column is refused."""
        if self.type == "text" and not self.is_blank:
            self.refuse_partial_dates()
            raise refusal(
                "invalid_formula",
                f"{self.name} is text, so it cannot be computed with. Use it as it is, compare it with a level, "
                "or convert it with as.numeric() or as.Date().",
            )
        if self.type == "mixed":
            return self.map_levels([as_number(level) for level in self.levels])
        return self.values

    def map_levels(self, replacements: Sequence[float]) -> Floats:
        """Exchange each row's level for its entry in `replacements`. Shape (rows,); missing stays missing."""
        lookup = np.array([*replacements, np.nan])
        positions = np.nan_to_num(self.values, nan=-1).astype(np.intp)
        return lookup[positions]

    @cached_property
    def distinct(self) -> Floats:
        """The values that occur, in rising order."""
        present = self.values[~self.missing]
        if self.has_levels:
            return np.flatnonzero(np.bincount(present.astype(np.intp))).astype(float)
        return np.unique(present)

    def present_levels(self) -> list[str]:
        """The spelling of each value in `distinct`."""
        return [self.spell(value) for value in self.distinct]

    def in_factor_order(self) -> Floats | None:
        """The values that occur, in the factor's own order; None if the data gave it none.

        Value labels follow their codes. A level that the order does not name comes after those that it does.
        """
        if self.type == "coded":
            return self.distinct
        if self.type != "text" or not self.level_order:
            return None
        # An append may have joined two spellings of a level.
        key = str if self.minds_case else fold
        ranks: dict[str, int] = {}
        for level in self.level_order:
            ranks.setdefault(key(level), len(ranks))
        present_ranks = [ranks.get(key(level), len(ranks)) for level in self.present_levels()]
        return self.distinct[np.argsort(present_ranks, kind="stable")]

    @property
    def may_identify(self) -> bool:
        """Whether the column has so many different values that one of them could single out a patient."""
        # The first rows often settle it, which saves sorting a long column. One of their values may be NaN.
        if len(self.values) > _SAMPLE_ROWS and len(np.unique(self.values[:_SAMPLE_ROWS])) > MOST_LEVELS_NAMED + 1:
            return True
        rows_with_value = int((~self.missing).sum())
        return len(self.distinct) > MOST_LEVELS_NAMED or len(self.distinct) > max(10, rows_with_value / 2)

    @property
    def is_grouping(self) -> bool:
        """Whether its levels are groups of patients, as sites are, so that a message may name some."""
        return not self.may_identify or len(self.distinct) <= len(self.values) / 5

    @property
    def has_no_numbers(self) -> bool:
        """Whether the column is text in which no level is a number.

        Such a column cannot be a measurement. One with words beside numbers can, if the rows of the words are left out.
        """
        if self.type != "text" or not self.levels:
            return False
        return all(np.isnan(as_number(level)) for level in self.levels)

    def as_measurement(self) -> "Column":
        """A text column as a mixed one, whose words are then `strays`. Any other column is returned as it is."""
        return replace(self, type="mixed") if self.type == "text" else self

    def as_levels(self) -> "Column":
        """The column for use as categories: numbers that differ only by rounding error become one value."""
        if self.type not in ("numeric", "coded"):
            return self
        values = unified(self.values)
        return self if values is self.values else replace(self, values=values)

    @cached_property
    def partial_dates(self) -> list[int]:
        """The rows, from 0, whose date lacks a part. Empty unless such dates are what keeps the column text."""
        if self.type != "text" or names_identifier(self.name):
            return []
        stride = len(self.distinct) // 100 + 1
        sample = [self.levels[int(position)] for position in self.distinct[::stride]]
        whole_dates = sum(map(is_whole_date, sample))
        partial_dates = sum(map(is_partial_date, sample))
        if whole_dates + partial_dates <= len(sample) / 2:
            return []
        # A few months or years alone may be categories, such as cohorts.
        if not (whole_dates or self.may_identify or _differ_in_precision(sample)):
            return []
        is_partial = self.map_levels([is_partial_date(level) for level in self.levels]) == 1
        return np.flatnonzero(is_partial).tolist()

    def describe_partial_dates(self) -> str:
        """A message that says which rows hold partial dates, and what to do about them."""
        rows = self.partial_dates
        return (
            f"{self.name} is text, since it holds {count(len(rows), 'partial date')} ({row_numbers(rows)}). Complete "
            "such dates, or upload the file with partial_dates=missing or partial_dates=middle."
        )

    def refuse_partial_dates(self, cure: str = "") -> None:
        """Raise a refusal if partial dates keep the column text. `cure` is a further sentence for its message."""
        if self.partial_dates:
            raise refusal("invalid_formula", f"{self.describe_partial_dates()} {cure}".strip())

    def describe_levels(self) -> str:
        """The levels, for a message; or only their number, if they may identify patients."""
        if self.may_identify:
            return count(len(self.distinct), "different value")
        return listing([quoted(level) for level in self.present_levels()], MOST_LEVELS_NAMED) or "no values"

    def find(self, level: Level) -> float | None:
        """The value that stands for a level, or None. 1, 1.0, "1" and the value label of 1 are one level."""
        code_of_label = {label: code for code, label in self.value_labels.items()}
        label = closest(spell(level), code_of_label)
        if label:
            level = code_of_label[label]
        if self.type in MOMENTS:
            moment = read_moment(spell(level), self.type)
            return moment if moment in self.distinct else None
        if self.type in ("text", "mixed"):
            return self._find_text(level)
        return self._find_number(level)

    def _find_number(self, level: Level) -> float | None:
        truth_values = {"false": 0.0, "true": 1.0}
        number = truth_values.get(fold(spell(level)), self._without_unit(level))
        if number in self.distinct:
            return number
        within_rounding = self.distinct[alike(self.distinct, number)]
        return float(within_rounding[0]) if len(within_rounding) else None

    def _find_text(self, level: Level) -> float | None:
        name = closest(spell(level), self.levels)
        if name is None:
            name = self._level_with_same_number(level)
        return None if name is None else float(self.levels.index(name))

    def _level_with_same_number(self, level: Level) -> str | None:
        """The one level that spells the same number in another way, as 01 does for 1."""
        number = as_number(level)
        if np.isnan(number):
            return None
        equal = [name for name in self.levels if as_number(name) == number]
        if self._minds_spelling:
            equal = [name for name in equal if code_of(name) == code_of(spell(level))]
        return equal[0] if len(equal) == 1 else None

    @cached_property
    def _minds_spelling(self) -> bool:
        """Whether the levels are identifiers, among which 101.10 does not stand for 101.1."""
        numbers = [number for number in map(as_number, self.levels) if not np.isnan(number)]
        return self.type == "text" and (names_identifier(self.name) or len(set(numbers)) < len(numbers))

    def _without_unit(self, level: Level) -> float:
        """The number in a level that may be written with the column's unit, as in 1,000 mg. NaN if there is none."""
        if not self.unit or not isinstance(level, str):
            return as_number(level)
        quantity = split_unit(level)
        if quantity is None:
            return as_number(level)
        figure, unit = quantity
        if unit_key(unit) != unit_key(self.unit):
            return as_number(level)
        without_thousands = re.sub(r"(?<!^0)[, ](?=[0-9]{3}\b)", "", figure)
        return as_number(without_thousands.replace(",", "."))

    def value_of(self, level: Level) -> float:
        """The value that stands for a level. A level that `find` does not find is refused."""
        value = self.find(level)
        if value is None:
            nearest = "" if self.may_identify else suggestion(spell(level), self.present_levels())
            raise refusal(
                "unknown_level",
                f"{self.name} has no level {quoted(spell(level))}.{nearest} It holds {self.describe_levels()}.",
            )
        return value


def _differ_in_precision(partial_dates: Sequence[str]) -> bool:
    """Whether some are bare years and some have a month, as no list of categories would."""
    return len({level.isdigit() for level in partial_dates if is_partial_date(level)}) > 1


def numeric(values: Floats) -> Column:
    """A numeric column that is the value of an expression. `values` has shape (rows,)."""
    return Column(COMPUTED, "numeric", values)


def logical(values: Floats | Bools, unknown: Bools | None = None) -> Column:
    """A logical column that is the value of a condition, and missing in the `unknown` rows. Shapes are (rows,)."""
    truths = values.astype(float) if unknown is None else np.where(unknown, np.nan, values)
    return Column("The condition", "logical", truths, LOGICAL_LEVELS)
