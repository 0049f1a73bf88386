"""A dataset as one row for each patient."""

from dataclasses import dataclass

import numpy as np

from doseswitch.analysis.study.cohort import Cohort
from doseswitch.arrays import Bools, Indices
from doseswitch.columns.table import Table


@dataclass(frozen=True)
class PatientRows:
    """Here the dataset has that shape already. A subclass gathers each patient's several rows."""

    table: Table
    """The dataset's own rows."""
    patients: Table
    """A row for each patient."""
    rows: Indices
    """For each patient, the row of the dataset that stands for them in messages."""

    @classmethod
    def one_each(cls, table: Table) -> "PatientRows":
        """The patients of a dataset in which each row is one patient."""
        return cls(table, table, np.arange(table.rows))

    @property
    def measurements(self) -> Table:
        """The rows from which an outcome may be read."""
        return self.table

    def rows_of(self, cohort: Cohort, patients: Bools) -> Bools:
        """Which rows of the dataset belong to these patients of the cohort."""
        rows = np.zeros(self.table.rows, dtype=bool)
        rows[cohort.rows[patients]] = True
        return rows

    def measured_rows_of(self, cohort: Cohort, patients: Bools) -> Bools:
        """(rows,). The rows of these patients from which the analysis reads an outcome."""
        return self.rows_of(cohort, patients)
