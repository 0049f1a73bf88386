"""What a table holds, in a form small enough to check a request against without its rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import BaseModel, ConfigDict

from doseswitch.formulas.columns import LOGICAL_LEVELS, Column, ColumnType, Level, Table
from doseswitch.stats.batch import Floats


class ColumnProfile(BaseModel):
    """One column of a dataset."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    name: str
    """As in the file, without padding."""
    label: str | None
    """The variable's label, if the file has one."""
    type: ColumnType
    """`mixed` is a column of numbers with a few cells of text."""
    missing: int
    """The number of rows with no value."""
    distinct: int
    """The number of different values."""
    levels: list[str] | None = None
    """A text or logical column's values; null if they are so many that they may identify patients."""
    values: list[float] | None = None
    """A numeric column's values, on the same terms."""
    min: float | None = None
    """Of the finite numbers; null if there are none."""
    max: float | None = None
    """Of the finite numbers; null if there are none."""
    mean: float | None = None
    """Of the finite numbers; null if there are none."""


def profile_table(table: Table) -> list[ColumnProfile]:
    return [_profile(column) for column in table.columns.values()]


def _profile(column: Column) -> ColumnProfile:
    profile = ColumnProfile(
        name=column.name,
        label=column.label,
        type=column.type,
        missing=int(column.missing.sum()),
        distinct=len(column.distinct),
    )
    if not column.may_identify:
        if column.type != "numeric":
            profile.levels = column.present_levels()
        elif np.isfinite(column.distinct).all():
            profile.values = column.distinct.tolist()
    if column.type in ("numeric", "mixed"):
        numbers = column.numbers()
        if len(numbers := numbers[np.isfinite(numbers)]):
            profile.min, profile.max = float(numbers.min()), float(numbers.max())
            with np.errstate(over="ignore", invalid="ignore"):
                mean = numbers.mean()
            profile.mean = float(mean if np.isfinite(mean) else (numbers / len(numbers)).sum())
    return profile


@dataclass(frozen=True)
class _Outline(Column):
    """A column with no rows, which knows its values if the profile lists them."""

    known: Floats | None = None

    @property
    def distinct(self) -> Floats:
        return np.empty(0) if self.known is None else self.known

    @property
    def may_identify(self) -> bool:
        return self.known is None

    def find(self, level: Level) -> float | None:
        # Only the rows can tell, so the level passes for now.
        return np.nan if self.known is None else super().find(level)


def outline(profiles: Sequence[ColumnProfile]) -> Table:
    """A table with these columns and no rows."""
    return Table.of([_outline(profile) for profile in profiles])


def _outline(profile: ColumnProfile) -> Column:
    levels = LOGICAL_LEVELS if profile.type == "logical" else profile.levels or ()
    known = profile.values if profile.levels is None else [levels.index(level) for level in profile.levels]
    values = None if known is None else np.array(known, dtype=float)
    return _Outline(profile.name, profile.type, np.empty(0), levels, profile.label, known=values)
