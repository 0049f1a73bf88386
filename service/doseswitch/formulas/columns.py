"""The data that expressions read, and how callers' spellings of names and levels are matched to it."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from doseswitch.errors import count, listing, quoted, refusal, suggestion
from doseswitch.formulas.moments import MOMENTS, read_moment, spell_moment
from doseswitch.stats.batch import Bools, Floats, Indices

Level = str | int | float | bool
ColumnType = Literal["numeric", "text", "logical", "mixed", "coded", "date", "datetime", "time"]

LOGICAL_LEVELS = ("FALSE", "TRUE")
NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
# A column with more values than this may identify patients, so no message lists them.
MOST_LEVELS_NAMED = 50
_GLANCE = 5000


def fold(text: str) -> str:
    """What is left of a name or level when case, padding and Unicode variants are set aside."""
    return " ".join(unicodedata.normalize("NFKC", text).split()).casefold()


def as_number(level: Level) -> float:
    """The number that a level spells, or NaN."""
    if not isinstance(level, str):
        return float(level)
    return float(level) if re.fullmatch(NUMBER, level.strip()) else np.nan


def spell(level: Level) -> str:
    if isinstance(level, bool):
        return LOGICAL_LEVELS[level]
    return level if isinstance(level, str) else repr(float(level) + 0.0).removesuffix(".0")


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

    @property
    def has_levels(self) -> bool:
        return self.type in ("text", "logical", "mixed")

    @property
    def is_factor(self) -> bool:
        return self.type in ("text", "logical", "coded")

    @property
    def missing(self) -> Bools:
        return np.isnan(self.values)

    def take(self, rows: Indices) -> "Column":
        return replace(self, values=self.values[rows])

    def spell(self, value: float) -> str:
        if self.has_levels:
            return self.levels[int(value)]
        if self.type in MOMENTS:
            return spell_moment(value, self.type)
        return self.value_labels.get(spell(value), spell(value)) if self.type == "coded" else spell(value)

    @property
    def strays(self) -> Bools:
        """The cells of text among a mixed column's numbers."""
        return ~self.missing & np.isnan(self.numbers()) if self.type == "mixed" else np.zeros(len(self.values), bool)

    def numbers(self) -> Floats:
        """The column for arithmetic. A mixed column's text is NaN."""
        if self.type == "text":
            raise refusal(
                "invalid_formula",
                f"{self.name} is text, so it cannot be computed with. Use it as it is, or compare it with a level.",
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

    def describe_levels(self) -> str:
        if self.may_identify:
            return count(len(self.distinct), "different value")
        return listing([quoted(level) for level in self.present_levels()], MOST_LEVELS_NAMED) or "no values"

    def find(self, level: Level) -> float | None:
        """The value that stands for a level, if it occurs. 1, 1.0, "1" and the value label of 1 are one level."""
        codes = {label: code for code, label in self.value_labels.items()}
        if label := _closest(spell(level), codes):
            level = codes[label]
        if self.type in MOMENTS:
            moment = read_moment(spell(level), self.type)
            return moment if moment in self.distinct else None
        if self.type not in ("text", "mixed"):
            named = {"false": 0.0, "true": 1.0}.get(fold(spell(level)), as_number(level))
            return named if named in self.distinct else None
        name = _closest(spell(level), self.levels)
        if name is None:
            equal = [name for name in self.levels if as_number(name) == as_number(level)]
            name = equal[0] if len(equal) == 1 else None
        return None if name is None else float(self.levels.index(name))

    def value_of(self, level: Level) -> float:
        value = self.find(level)
        if value is None:
            nearest = "" if self.may_identify else suggestion(spell(level), self.present_levels())
            raise refusal(
                "unknown_level",
                f"{self.name} has no level {quoted(spell(level))}.{nearest} It holds {self.describe_levels()}.",
            )
        return value


@dataclass(frozen=True, eq=False)
class Table:
    columns: Mapping[str, Column]
    rows: int

    @classmethod
    def of(cls, columns: Sequence[Column]) -> "Table":
        return cls({column.name: column for column in columns}, len(columns[0].values))

    def find(self, name: str) -> Column | None:
        """An exact name wins; otherwise letter case and padding do not matter."""
        found = _closest(name, self.columns)
        return None if found is None else self.columns[found]

    def __getitem__(self, name: str) -> Column:
        column = self.find(name)
        if column is None:
            hint = suggestion(name, self.columns) or f" Its columns are {listing(list(self.columns), 30)}."
            raise refusal("unknown_column", f"The dataset has no column {quoted(name)}.{hint}")
        return column

    def with_column(self, column: Column) -> "Table":
        return Table({**self.columns, column.name: column}, self.rows)

    def partners_in(self, other: "Table") -> dict[str, str]:
        """For each column that both tables have, its name in the other."""
        found = {name: _closest(name, other.columns) for name in self.columns}
        return {name: there for name, there in found.items() if there and _closest(there, self.columns) == name}

    def take(self, rows: Indices, names: Iterable[str]) -> "Table":
        return Table({name: self.columns[name].take(rows) for name in names}, len(rows))


def _closest(wanted: str, names: Collection[str]) -> str | None:
    if wanted in names:
        return wanted
    alike = [name for name in names if fold(name) == fold(wanted)]
    return alike[0] if len(alike) == 1 else None
