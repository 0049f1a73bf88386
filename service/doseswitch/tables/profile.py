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
        if len(numbers := numbers[np.isfinite(numbers)]):
            with np.errstate(over="ignore", invalid="ignore"):
                mean = numbers.mean()
            figures = map(
                float, (numbers.min(), numbers.max(), mean if np.isfinite(mean) else sum(numbers / len(numbers)))
            )
            profile.min, profile.max, profile.mean = (column.spell(x) if column.type in MOMENTS else x for x in figures)
    return profile


@dataclass(frozen=True)
class _Outline(Column):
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
    return Table.of([_outline(profile) for profile in _PROFILES.validate_json(profiles)])


def _outline(profile: ColumnProfile) -> Column:
    levels = LOGICAL_LEVELS if profile.type == "logical" else profile.levels or ()
    known = profile.values
    if known is None and profile.levels is not None:
        known = [levels.index(level) for level in profile.levels]
    values = None if known is None else np.array(known, dtype=float)
    about = profile.name, profile.type, np.empty(0), levels, profile.label, profile.value_labels
    return _Outline(*about, unit=profile.unit, known=values, partial_rows=[row - 1 for row in profile.partial_dates])
