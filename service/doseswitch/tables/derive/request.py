"""The steps that a caller asks for, and the record of what each did."""

from collections.abc import Iterator, Sequence
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from doseswitch.formulas.fields import ColumnName, Label, Level, RequestPart, optional
from doseswitch.tables.adam.request import AdamSummary
from doseswitch.tables.derive.departures import Departures

MAX_STEPS = 50
# Counting those that stand within a join or an append.
MAX_STEPS_IN_ALL = 150


class Join(RequestPart):
    """Add another dataset's columns to every row, many to one."""

    dataset: Label
    """The id of the dataset on the right."""
    on: list[ColumnName] = Field(min_length=1, max_length=20)
    """Columns of both datasets. Together they must be unique on the right."""
    steps: list["Step"] = Field(default=[], max_length=MAX_STEPS, exclude_if=lambda steps: not steps)
    """Steps that the dataset on the right goes through first."""
    unmatched: Literal["keep", "drop"] = Field(default="keep", exclude_if=lambda choice: choice == "keep")
    """What to do with a row that has no partner."""


class SideLabel(RequestPart):
    """A new column that says which dataset each row came from."""

    column: ColumnName
    """Its name."""
    this: Level
    """Its value in the rows so far."""
    other: Level
    """Its value in the appended rows."""


class Append(RequestPart):
    """Put another dataset's rows underneath, matching columns by name."""

    dataset: Label
    """The id of the dataset to append."""
    label: SideLabel | None = optional()
    """A column to tell the two apart."""
    steps: list["Step"] = Field(default=[], max_length=MAX_STEPS, exclude_if=lambda steps: not steps)
    """Steps that the appended dataset goes through first."""


class Recode(RequestPart):
    """Replace some of a column's levels, all at once."""

    column: ColumnName
    """The column to change."""
    map: dict[str, Level | None] = Field(min_length=1, max_length=1000)
    """Old level to new. Null makes a value missing, and the key "" fills the missing ones."""


class Compute(RequestPart):
    """Add a column, or replace one."""

    column: ColumnName
    """Its name."""
    expression: str
    """Such as `AVAL - BASE`."""


class Summarise(RequestPart):
    """Reduce each group of rows to one."""

    by: list[ColumnName] = Field(max_length=20)
    """The columns that make a group. With none, the whole table is one."""
    columns: dict[ColumnName, str] = Field(min_length=1, max_length=1000)
    """Each new column's expression, such as `max(EXDOSE)` or `last(EXDOSE, EXSTDY)`."""
    keep_rows: bool = False
    """Keep every row and column, and repeat a group's summary on each of its rows."""


class Pick(RequestPart):
    """Keep the first or the last row of each group."""

    by: list[ColumnName] = Field(max_length=20)
    """The columns that make a group. With none, the whole table is one."""
    order: list[ColumnName] = Field(min_length=1, max_length=20)
    """Numbers, dates or times. Each column settles the ties of those before it."""
    which: Literal["first", "last"]
    """The row with the lowest order, or the highest."""


class Pivot(RequestPart):
    """From long to wide: a row for each group, and a column for each level of `names`."""

    by: list[ColumnName] = Field(min_length=1, max_length=20)
    """The columns that make a row. No others are kept."""
    names: ColumnName
    """The column whose levels name the new columns."""
    values: ColumnName
    """The column that fills them."""


class Unpivot(RequestPart):
    """From wide to long: a row for each cell of `columns`."""

    columns: list[ColumnName] = Field(min_length=1, max_length=2000)
    """The columns to stack. The others are repeated."""
    names: ColumnName
    """A new column, for the name of the column that each cell came from."""
    values: ColumnName
    """A new column, for the cells."""


class Select(RequestPart):
    """Keep, order, rename and label columns."""

    columns: list[ColumnName] | None = Field(
        None, min_length=1, max_length=2000, exclude_if=lambda columns: columns is None
    )
    """The columns to keep, in order and by their old names. All, if this is left out."""
    rename: dict[ColumnName, ColumnName] | None = optional()
    """Old name to new, all at once."""
    labels: dict[ColumnName, Label] | None = optional()
    """What reports call each column, by its new name."""

    @model_validator(mode="after")
    def _asks_for_something(self) -> Self:
        if not (self.columns or self.rename or self.labels):
            raise ValueError("give columns, rename or labels")
        return self


class Step(RequestPart):
    """Exactly one of the fields."""

    filter: str | None = optional()
    """Keep the rows where this condition is true."""
    join: Join | None = optional()
    """Add columns from another dataset."""
    append: Append | None = optional()
    """Add rows from another dataset."""
    recode: Recode | None = optional()
    """Rename or merge levels."""
    compute: Compute | None = optional()
    """Make a column from an expression."""
    summarise: Summarise | None = optional()
    """Make columns from each group's rows."""
    pick: Pick | None = optional()
    """Keep one row of each group."""
    pivot: Pivot | None = optional()
    """Turn rows into columns."""
    unpivot: Unpivot | None = optional()
    """Turn columns into rows."""
    select: Select | None = optional()
    """Keep, rename or label columns."""

    @model_validator(mode="after")
    def _has_one_kind(self) -> Self:
        if sum(value is not None for _, value in self) != 1:
            raise ValueError(f"a step has exactly one of {', '.join(type(self).model_fields)}")
        return self

    @property
    def kind(self) -> str:
        """The name of the one field that is set, such as `filter`."""
        return next(name for name, value in self if value is not None)

    @property
    def taken_in(self) -> Join | Append | None:
        """The part that names another dataset, if the step has one."""
        return self.join or self.append


def all_steps(steps: Sequence[Step], pointer: str = "") -> Iterator[tuple[Step, str]]:
    """Each step at any depth, with the JSON pointer to its one field."""
    for place, step in enumerate(steps):
        step_pointer = f"{pointer}/steps/{place}/{step.kind}"
        yield step, step_pointer
        if step.taken_in:
            yield from all_steps(step.taken_in.steps, step_pointer)


def datasets_named(steps: Sequence[Step]) -> list[tuple[str, str]]:
    """The id of each dataset that the steps take in, with the JSON pointer to it."""
    return [(step.taken_in.dataset, f"{pointer}/dataset") for step, pointer in all_steps(steps) if step.taken_in]


class DeriveRequest(RequestPart):
    """A new dataset from a stored one."""

    source: Label = Field(alias="from")
    """The id of the dataset to start from."""
    name: Label | None = optional()
    """A label of your own."""
    steps: list[Step] = Field(min_length=1, max_length=MAX_STEPS)
    """They run in order."""

    @field_validator("steps")
    @classmethod
    def _not_too_many(cls, steps: list[Step]) -> list[Step]:
        if len(list(all_steps(steps))) > MAX_STEPS_IN_ALL:
            raise ValueError(f"give at most {MAX_STEPS_IN_ALL}, counting those within a join or an append")
        return steps


class StepRecord(BaseModel):
    """What one step did."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    step: Step
    """As requested."""
    description: str | None = optional()
    """In words, as the report shows it. Values that could single out a patient are withheld."""
    rows_before: int
    """Rows that went in."""
    rows_after: int
    """Rows that came out."""
    dropped_for_missing: int | None = optional()
    """For a filter: rows dropped because a missing value left the condition open."""
    unmatched: int | None = optional()
    """For a join: rows with no partner on the right. Unless the step drops them, their new columns are missing."""
    notes: list[str] = []
    """What else is worth knowing."""
    departures: Departures | None = optional()
    """The patients who were lost here, by trial and arm, if the columns' names show which those are."""
    steps: list["StepRecord"] = Field(default=[], exclude_if=lambda steps: not steps)
    """For a join or an append: what its own steps did to the other dataset."""


class Lineage(BaseModel):
    """How a derived dataset came about."""

    model_config = ConfigDict(use_attribute_docstrings=True, validate_by_name=True, serialize_by_alias=True)

    source: str = Field(alias="from")
    """The id of the dataset that it started from."""
    inputs: dict[str, str]
    """The SHA-256 of every dataset that went in, by id."""
    steps: list[StepRecord]
    """In order."""
    adam: AdamSummary | None = optional()
    """If the steps were made from ADaM files."""
