"""The patients whom a step loses, counted by trial and arm, for a report's flow of patients.

No step knows which columns an analysis will take as the trial and the arm. So the counts are by every column that is
named like one, and the report adds up those that its request needs.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict

from doseswitch.arrays import Bools
from doseswitch.columns.adam import names_result, patient_identifiers
from doseswitch.columns.column import Column
from doseswitch.columns.names import names_arm, names_completion, names_per_protocol, names_trial
from doseswitch.columns.table import Table
from doseswitch.tables.derive.groups import Groups

Cause = Literal["patient", "rows", "either"]

_MOST_COLUMNS = 8
_MOST_GROUPS = 200


class GroupDepartures(BaseModel):
    """The patients who have the same level in each column."""

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)

    levels: list[str | None]
    """In the order of `columns`. Null is a missing value."""
    left: int
    """Those who have no row after the step."""
    stayed: int
    """The others."""


class Departures(BaseModel):
    """The patients who have no row after a step."""

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)

    reason: str
    """In words. Values that could single out a patient are withheld."""
    cause: Cause
    """`patient` if they left for who they are, as under an age limit. `rows` if they left for lacking a row, as a
    dropout does under a filter on the last visit or on completers. `either` if both may apply."""
    columns: list[str]
    """Those that are named like a trial or an arm."""
    groups: list[GroupDepartures]
    """One for each combination of their levels."""


def count_departures(table: Table, kept: Bools, reason: str, conditions: Sequence[Column] = ()) -> Departures | None:
    """Count the patients of `table` who have none of the `kept` rows, (rows,).

    `conditions` are the columns that decided which rows are kept. With none, a patient is lost for lacking a row.
    The answer is None if nobody is lost, or if the table does not show who is a patient of which arm.
    """
    if kept.all():
        return None
    identifiers = patient_identifiers(table)
    columns = _grouping_columns(table)
    if not identifiers or not any(names_arm(column.name) for column in columns):
        return None
    identifier = table[identifiers[0]]
    # Two trials may number their patients alike.
    trials = [column for column in columns if names_trial(column.name)]
    patients = Groups.by([*trials, identifier], table.rows)
    is_named = ~identifier.missing[patients.first_rows]
    stayed = patients.counts(kept) > 0
    left = ~stayed & is_named
    if not left.any():
        return None

    groups = Groups.by([_first_known(column, patients) for column in columns], patients.size)
    if groups.size > _MOST_GROUPS:
        return None
    keys = groups.key_columns()
    left_counts = groups.counts(left).tolist()
    stayed_counts = groups.counts(stayed & is_named).tolist()
    counted = []
    for place in range(groups.size):
        levels = [None if key.missing[place] else key.spell(key.values[place]) for key in keys]
        counted.append(GroupDepartures(levels=levels, left=left_counts[place], stayed=stayed_counts[place]))
    return Departures(
        reason=reason, cause=_cause(conditions, patients), columns=[column.name for column in columns], groups=counted
    )


def _cause(conditions: Sequence[Column], patients: Groups) -> Cause:
    every_row = np.ones(len(patients.of_row), dtype=bool)

    def cause_by(column: Column) -> Cause:
        if names_result(column.name) or names_completion(column.name) or patients.disagreeing([column], every_row):
            return "rows"
        # A per-protocol set often leaves out those who did not complete, among others.
        return "either" if names_per_protocol(column.name) else "patient"

    causes: set[Cause] = {cause_by(column) for column in conditions} or {"rows"}
    return causes.pop() if len(causes) == 1 else "either"


def _grouping_columns(table: Table) -> list[Column]:
    """The columns that are named like a trial or an arm, and whose levels are groups of patients."""
    named = [table[name] for name in table.columns if names_trial(name) or names_arm(name)]
    return [column for column in named if not column.may_identify][:_MOST_COLUMNS]


def _first_known(column: Column, patients: Groups) -> Column:
    """The column with a row for each patient: their first value that is not missing."""
    # A patient with no value reads the NaN at position -1.
    values = np.append(column.values, np.nan)[patients.earliest(~column.missing)]
    return replace(column, values=values)
