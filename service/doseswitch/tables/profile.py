"""What a table holds, in a form small enough to check a request against without its rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from pydantic import BaseModel, ConfigDict, TypeAdapter

from doseswitch.arrays import Floats
from doseswitch.columns.column import Column, ColumnType
from doseswitch.columns.levels import LOGICAL_LEVELS, Level
from doseswitch.columns.moments import MOMENTS
from doseswitch.columns.table import Table

MOST_PARTIAL_DATES = 1000


class ColumnProfile(BaseModel):
    """One column of a dataset."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    name: str
    """As in the file, without padding."""
    label: str | None
    """The variable's label, if the file has one."""
    type: ColumnType
    """`mixed` is numbers with a few cells of text; `coded` is numbers whose value labels name categories."""
    missing: int
    """The number of rows with no value."""
    levels: list[str] | None = None
    """The categories, with a code as its label; null if they are so many that they may identify patients."""
    values: list[float] | None = None
    """The numbers that occur, on the same terms. Dates count days from 1970, and times seconds."""
    value_labels: dict[str, str] = {}
    """By code, if the file has them."""
    unit: str | None = None
    """If the file wrote one with every number, as in 40 mg."""
    partial_dates: list[int] = []
    """The rows, counted from 1, whose date lacks a part and so keeps the column text; 1,000 at most."""
    min: float | str | None = None
    """Of the finite numbers; null if there are none. Dates and times are in ISO 8601."""
    max: float | str | None = None
    """Like `min`."""
    mean: float | str | None = None
    """Like `min`."""


_PROFILES = TypeAdapter(list[ColumnProfile])


def profile_table(table: Table) -> list[ColumnProfile]:
    """The profile of each column, in the table's order."""
    return [_profile(column) for column in table.columns.values()]


def _profile(column: Column) -> ColumnProfile:
    profile = ColumnProfile(
        name=column.name,
        label=column.label,
        type=column.type,
        missing=int(column.missing.sum()),
        value_labels=dict(column.value_labels),
        unit=column.unit and column.unit.strip(),
        partial_dates=[row + 1 for row in column.partial_dates[:MOST_PARTIAL_DATES]],
    )
    if not column.may_identify:
        if column.has_levels or column.is_factor:
            profile.levels = column.present_levels()
        if not column.has_levels and np.isfinite(column.distinct).all():
            profile.values = column.distinct.tolist()
    if column.type not in ("text", "logical"):
        numbers = column.numbers()
        finite = numbers[np.isfinite(numbers)]
        if len(finite):
            profile.min = _shown(column, finite.min())
            profile.max = _shown(column, finite.max())
            profile.mean = _shown(column, _mean(finite))
    return profile


def _shown(column: Column, value: float) -> float | str:
    return column.spell(float(value)) if column.type in MOMENTS else float(value)


def _mean(numbers: Floats) -> float:
    with np.errstate(over="ignore", invalid="ignore"):
        mean = numbers.mean()
    if np.isfinite(mean):
        return float(mean)
    # The sum overflowed, so divide first.
    return float(sum(numbers / len(numbers)))


@dataclass(frozen=True)
class _OutlineColumn(Column):
    """A column with no rows, which knows its values if the profile lists them."""

    known: Floats | None = None
    partial_rows: Sequence[int] = ()

    @property
    def partial_dates(self) -> list[int]:
        return list(self.partial_rows)

    @property
    def distinct(self) -> Floats:
        return np.empty(0) if self.known is None else self.known

    @property
    def may_identify(self) -> bool:
        return self.known is None

    def find(self, level: Level) -> float | None:
        # Only the rows can tell, so the level passes for now.
        return np.nan if self.known is None else super().find(level)


@lru_cache(32)
def outline(profiles: str) -> Table:
    """A table with no rows, from its columns' profiles as JSON."""
    return Table.of([_outline_column(profile) for profile in _PROFILES.validate_json(profiles)])


def _outline_column(profile: ColumnProfile) -> Column:
    levels: Sequence[str] = profile.levels or ()
    if profile.type == "logical":
        levels = LOGICAL_LEVELS
    known = None
    if profile.values is not None:
        known = np.array(profile.values, dtype=float)
    elif profile.levels is not None:
        known = np.array([levels.index(level) for level in profile.levels], dtype=float)
    return _OutlineColumn(
        name=profile.name,
        type=profile.type,
        values=np.empty(0),
        levels=levels,
        label=profile.label,
        value_labels=profile.value_labels,
        unit=profile.unit,
        known=known,
        partial_rows=[row - 1 for row in profile.partial_dates],
    )
