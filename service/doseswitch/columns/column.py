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
_GLANCE = 5000
COMPUTED = "The expression"
"""The name of a column that is an expression's value."""


@dataclass(frozen=True)
class Column:
    name: str
    type: ColumnType
    """`mixed` is numbers with a few cells of text; `coded` is numbers that stand for categories."""
    values: Floats
    """Positions in `levels` if it `has_levels`; otherwise the numbers themselves. NaN is missing."""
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
        return self.type in ("text", "logical", "mixed")

    @property
    def is_factor(self) -> bool:
        return self.type in ("text", "logical", "coded")

    @property
    def missing(self) -> Bools:
        return np.isnan(self.values)

    @property
    def is_computed(self) -> bool:
        return self.name == COMPUTED

    @property
    def is_blank(self) -> bool:
        """Whether it is the constant NA, which goes with every type."""
        return len(self.levels) == 1 and not self.levels[0].strip()

    @cached_property
    def minds_case(self) -> bool:
        """Whether some of its levels differ in nothing else."""
        return len(set(map(fold, self.levels))) < len(self.levels)

    def take(self, rows: Indices) -> "Column":
        return replace(self, values=self.values[rows])

    def spell(self, value: float) -> str:
        if self.has_levels:
            return self.levels[int(value)]
        if self.type in MOMENTS:
            return spell_moment(value, self.type)
        if self.type == "coded":
            return self.value_labels.get(spell(value), spell(value))
        number = spell(value)
        return number + self.unit_forms.get(number, self.unit) if self.unit else number

    @property
    def strays(self) -> Bools:
        """The cells of text among a mixed column's numbers."""
        return ~self.missing & np.isnan(self.numbers()) if self.type == "mixed" else np.zeros(len(self.values), bool)

    def numbers(self) -> Floats:
        """The column for arithmetic. A mixed column's text is NaN."""
        if self.type == "text" and not self.is_blank:
            self.refuse_partial_dates()
            raise refusal(
                "invalid_formula",
                f"{self.name} is text, so it cannot be computed with. Use it as it is, compare it with a level, "
                "or convert it with as.numeric() or as.Date().",
            )
        return self.map_levels([as_number(level) for level in self.levels]) if self.type == "mixed" else self.values

    def map_levels(self, replacements: Sequence[float]) -> Floats:
        """Each row's level exchanged for a number. Missing stays missing."""
        return np.array([*replacements, np.nan])[np.nan_to_num(self.values, nan=-1).astype(np.intp)]

    @cached_property
    def distinct(self) -> Floats:
        """The values that occur, in rising order."""
        present = self.values[~self.missing]
        if self.has_levels:
            return np.flatnonzero(np.bincount(present.astype(np.intp))).astype(float)
        return np.unique(present)

    def present_levels(self) -> list[str]:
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
        places = [ranks.get(key(level), len(ranks)) for level in self.present_levels()]
        return self.distinct[np.argsort(places, kind="stable")]

    @property
    def may_identify(self) -> bool:
        if len(self.values) > _GLANCE and len(np.unique(self.values[:_GLANCE])) > MOST_LEVELS_NAMED + 1:
            return True  # without sorting a long column
        present = int((~self.missing).sum())
        return len(self.distinct) > MOST_LEVELS_NAMED or len(self.distinct) > max(10, present / 2)

    @property
    def is_grouping(self) -> bool:
        """Whether its levels are groups of patients, as sites are, so that a message may name some."""
        return not self.may_identify or len(self.distinct) <= len(self.values) / 5

    @property
    def has_no_numbers(self) -> bool:
        """Words beside numbers may all lie in rows that are not needed; words alone are the wrong column."""
        return self.type == "text" and bool(self.levels) and all(np.isnan(as_number(level)) for level in self.levels)

    def as_measurement(self) -> "Column":
        """Text as numbers, with its words as strays."""
        return replace(self, type="mixed") if self.type == "text" else self

    def as_levels(self) -> "Column":
        """For use as categories: numbers that differ only by rounding are one level."""
        values = unified(self.values) if self.type in ("numeric", "coded") else self.values
        return self if values is self.values else replace(self, values=values)

    @cached_property
    def partial_dates(self) -> list[int]:
        """If the column is text only because some of its dates lack a part, the rows of those."""
        if self.type != "text" or names_identifier(self.name):
            return []
        levels = [self.levels[int(place)] for place in self.distinct[:: len(self.distinct) // 100 + 1]]
        whole = sum(map(is_whole_date, levels))
        # A few months or years alone may be categories, such as cohorts.
        if whole + sum(map(is_partial_date, levels)) <= len(levels) / 2:
            return []
        if not (whole or self.may_identify or _differ_in_precision(levels)):
            return []
        return np.flatnonzero(self.map_levels([is_partial_date(level) for level in self.levels]) == 1).tolist()

    def describe_partial_dates(self) -> str:
        rows = self.partial_dates
        return (
            f"{self.name} is text, since it holds {count(len(rows), 'partial date')} ({row_numbers(rows)}). Complete "
            "such dates, or upload the file with partial_dates=missing or partial_dates=middle."
        )

    def refuse_partial_dates(self, cure: str = "") -> None:
        if self.partial_dates:
            raise refusal("invalid_formula", f"{self.describe_partial_dates()} {cure}".strip())

    def describe_levels(self) -> str:
        if self.may_identify:
            return count(len(self.distinct), "different value")
        return listing([quoted(level) for level in self.present_levels()], MOST_LEVELS_NAMED) or "no values"

    def find(self, level: Level) -> float | None:
        """The value that stands for a level, if it occurs. 1, 1.0, "1" and the value label of 1 are one level."""
        codes = {label: code for code, label in self.value_labels.items()}
        if label := closest(spell(level), codes):
            level = codes[label]
        if self.type in MOMENTS:
            moment = read_moment(spell(level), self.type)
            return moment if moment in self.distinct else None
        if self.type not in ("text", "mixed"):
            named = {"false": 0.0, "true": 1.0}.get(fold(spell(level)), self._as_own_number(level))
            if named in self.distinct:
                return named
            return float(near[0]) if len(near := self.distinct[alike(self.distinct, named)]) else None
        name = closest(spell(level), self.levels)
        if name is None and not np.isnan(number := as_number(level)):
            equal = [name for name in self.levels if as_number(name) == number]
            if self._minds_spelling:
                equal = [name for name in equal if code_of(name) == code_of(spell(level))]
            name = equal[0] if len(equal) == 1 else None
        return None if name is None else float(self.levels.index(name))

    @cached_property
    def _minds_spelling(self) -> bool:
        """Among identifiers, 101.10 does not stand for a 101.1 that is not there."""
        numbers = [number for number in map(as_number, self.levels) if not np.isnan(number)]
        return self.type == "text" and (names_identifier(self.name) or len(set(numbers)) < len(numbers))

    def _as_own_number(self, level: Level) -> float:
        """With or without the column's unit."""
        quantity = split_unit(level) if self.unit and isinstance(level, str) else None
        if quantity is None or unit_key(quantity[1]) != unit_key(self.unit or ""):
            return as_number(level)
        return as_number(re.sub(r"(?<!^0)[, ](?=[0-9]{3}\b)", "", quantity[0]).replace(",", "."))

    def value_of(self, level: Level) -> float:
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
    return Column(COMPUTED, "numeric", values)


def logical(values: Floats | Bools, unknown: Bools | None = None) -> Column:
    truths = values.astype(float) if unknown is None else np.where(unknown, np.nan, values)
    return Column("The condition", "logical", truths, LOGICAL_LEVELS)
