"""Copies that stand in the data one under another, as PROC MI, mice and rbmi leave them."""

from functools import cached_property

import numpy as np

from doseswitch.analysis.checks.plan import Plan
from doseswitch.analysis.core_request import MAX_COPIES
from doseswitch.analysis.imputation.copies import Copies, CopyName
from doseswitch.analysis.result.diagnostics import Counts, LeftOut
from doseswitch.analysis.study.long_form import key_values
from doseswitch.analysis.study.study import Study, prepare_study
from doseswitch.arrays import Floats, Indices
from doseswitch.columns.column import Column
from doseswitch.columns.natural_order import natural_order
from doseswitch.columns.table import Table
from doseswitch.errors import count, refusal, row_numbers

_POINTER = "/imputation/column"


class StackedCopies(Copies):
    """The rows of each level of one column are a copy. Those of level 0 are the original data, and are left out."""

    def __init__(self, plan: Plan, table: Table, column_name: str) -> None:
        self._plan = plan
        self._table = table
        self._column = table[column_name].as_levels()
        self._original = self._column.find(0)
        self._values = _copy_values(self._column, self._original)
        self.count = len(self._values)

    def name(self, place: int) -> CopyName:
        rows = self._rows(place)
        return CopyName(self._column.spell(self._values[place]), renumbers_rows=bool(rows[-1] >= len(rows)))

    def study(self, place: int) -> Study:
        if place == 0:
            return self._first
        study = self._prepare(place)
        self._check_same_patients(study, place)
        return study

    def rows_in_dataset(self, rows: Indices) -> Indices:
        return self._rows(0)[rows]

    def recounted(self, counts: Counts) -> Counts:
        rows = np.flatnonzero(self._column.values == self._original)
        if not len(rows):
            return counts
        request = self._plan.request
        number = len(rows)
        if request.visits and request.patient_id:  # with visits, what is left out is counted in patients
            key = [self._table[name].take(rows) for name in (request.patient_id, request.trial.column)]
            number = len(np.unique(key_values(key)))
        detail = f"{self._column.name} is 0, which marks the original data and no completed copy"
        original = LeftOut(reason="original_data", rows=number, detail=detail)
        return counts.model_copy(update={"rows": counts.rows + len(rows), "left_out": [original, *counts.left_out]})

    def _rows(self, place: int) -> Indices:
        return np.flatnonzero(self._column.values == self._values[place])

    def _prepare(self, place: int) -> Study:
        with self.name(place).blamed():
            return prepare_study(self._plan, self._table.take(self._rows(place), self._table.columns))

    @cached_property
    def _first(self) -> Study:
        return self._prepare(0)

    @cached_property
    def _first_patients(self) -> Floats:
        return self._patients(self._first)

    @cached_property
    def _identifying_columns(self) -> list[str]:
        """The trial, the arm, and any column of ids. That of mice is `.id`."""
        request = self._plan.request
        ids = self._table.find(request.patient_id or "USUBJID") or self._table.columns.get(".id")
        names = [self._table[request.trial.column].name, self._table[request.arm.column].name]
        return list(dict.fromkeys([*names, ids.name] if ids else names))

    def _patients(self, study: Study) -> Floats:
        """(columns, n). What identifies each analysed patient, sorted, since a copy's rows may be in any order."""
        keys = np.array([study.dataset[name].values[study.cohort.rows] for name in self._identifying_columns])
        return np.asarray(keys[:, np.lexsort(keys)])

    def _check_same_patients(self, study: Study, place: int) -> None:
        first = self._first_patients
        patients = self._patients(study)
        if np.array_equal(first, patients, equal_nan=True):
            return
        first_label = self.name(0).label
        label = self.name(place).label
        how = f"copy {first_label} has {count(first.shape[1], 'patient')} to analyse, and copy {label} has "
        how += str(patients.shape[1])
        if first.shape == patients.shape:
            how = f"copies {first_label} and {label} differ in {' or '.join(self._identifying_columns)}"
        raise refusal(
            "invalid_request",
            f"The copies of {self._column.name} hold different patients: {how}. Rubin's rules need the same patients, "
            "in the same trials and arms, in every copy. Check that imputation.column numbers the copies, and that "
            "no filter or dropped gap depends on an imputed value.",
            _POINTER,
        )


def _copy_values(column: Column, original: float | None) -> Floats:
    """The column's value for each copy, in the copies' order. Refuses a column that cannot number copies."""
    if column.missing.any():
        rows = row_numbers(np.flatnonzero(column.missing).tolist())
        detail = f"{column.name} is missing in {rows}, which so belong to no copy."
        cure = "Every copy must hold all the patients, also those of a trial that had no gaps."
        raise refusal("missing_values", f"{detail} {cure}", _POINTER)
    values = column.distinct[column.distinct != original]
    if len(values) > MAX_COPIES or not column.is_grouping:
        detail = f"{column.name} has {len(values)} different values, too many to number the copies of these rows."
        raise refusal("too_large", f"{detail} Name another column, or keep at most {MAX_COPIES} copies.", _POINTER)
    if len(values) < 2:
        detail = f"Pooling needs at least two completed copies, and {column.name} marks {len(values)}."
        raise refusal("invalid_request", f"{detail} Stack all the copies in one dataset.", _POINTER)
    if column.has_levels:
        return np.asarray(values[natural_order([column.spell(value) for value in values])])
    return np.asarray(values)
