"""From a row for each patient and visit, to a row for each patient."""

from dataclasses import dataclass, replace

import numpy as np

from doseswitch.analysis.checks.listed_levels import having
from doseswitch.analysis.checks.plan import Plan
from doseswitch.analysis.study.cohort import Cohort
from doseswitch.analysis.study.long_form import key_values
from doseswitch.analysis.study.patient_rows import PatientRows
from doseswitch.analysis.study.values import STACKED_COPIES
from doseswitch.arrays import Bools, Floats, Indices
from doseswitch.columns.column import Column
from doseswitch.columns.table import Table
from doseswitch.errors import Problems, count, refusal, row_numbers
from doseswitch.stats.rounding import alike

ABSENT = -1


@dataclass(frozen=True)
class LongData(PatientRows):
    """Data with a row for each patient and visit.

    `patients` has each one's baseline, and their outcome and switch flag at the last visit. `rows` has their first row
    that names their trial and arm.
    """

    owners: Indices
    """Whose each row is. Patients are numbered in the order of their first rows."""
    places: Indices
    """(k, patients). The row at each listed visit, or ABSENT."""

    @property
    def measurements(self) -> Table:
        """The rows of the table that are at a listed visit."""
        return self.table.take(self.places[self.places != ABSENT], self.table.columns)

    def rows_of(self, cohort: Cohort, patients: Bools) -> Bools:
        """(rows,). Every row of the table that belongs to these patients of the cohort."""
        is_chosen = np.zeros(self.patients.rows, dtype=bool)
        is_chosen[self.owners[cohort.rows[patients]]] = True
        return is_chosen[self.owners]

    def measured_rows_of(self, cohort: Cohort, patients: Bools) -> Bools:
        """(rows,). The rows that these patients of the cohort have at the listed visits."""
        places = self.places[:, self.owners[cohort.rows[patients]]]
        rows = np.zeros(self.table.rows, dtype=bool)
        rows[places[places != ABSENT]] = True
        return rows


def gather_patients(plan: Plan, table: Table) -> LongData:
    """Find each patient's rows and baseline. Refuses repeated visits, and a baseline value that changes."""
    request = plan.request
    problems = Problems()
    assert request.visits is not None
    assert request.patient_id is not None
    ids = table[request.patient_id]
    trial = table[request.trial.column]
    arm = table[request.arm.column]
    visit = table[request.visits.column].as_levels()
    in_trials = having(trial, [request.trial.target, *request.trial.sources])
    nameless = ids.missing & in_trials
    if nameless.any():
        raise refusal("missing_values", f"{ids.name} is missing in {_rows(nameless)}. Fill the gaps.", "/patient_id")
    owners = _number_patients(ids, trial, visit, in_trials)
    size = int(owners.max()) + 1
    in_trials = (np.bincount(owners, in_trials, size) > 0)[owners]

    places = np.full((len(request.visits.order), size), ABSENT)
    repeated = np.zeros(table.rows, dtype=bool)
    for number, level in enumerate(request.visits.order):
        rows = np.flatnonzero(visit.values == visit.value_of(level))
        places[number, owners[rows]] = rows
        repeated[rows] = np.bincount(owners[rows], minlength=size)[owners[rows]] > 1
    repeated &= in_trials
    if repeated.any():
        problems.add(
            "repeated_patients",
            f"A patient has more than one row at the same {visit.name}, in {_rows(repeated)}. Keep one, with a filter "
            "on the parameter and the analysis flag (in ADaM, PARAMCD and ANL01FL), or with the step `pick`. "
            f"{STACKED_COPIES}",
            "/visits/column",
        )

    first = _first_rows(owners, ~trial.missing & ~arm.missing)
    columns = {}
    baseline = {trial.name, arm.name, *plan.baseline_columns}
    pointers = {
        name: variant.pointer for variant in plan.variants.values() if variant.by for name in variant.by.columns
    }
    pointers |= plan.described
    pointers |= {plan.cluster or "": "/inference/cluster", trial.name: "/trial/column", arm.name: "/arm/column"}
    for name, column in table.columns.items():
        if name not in baseline:
            columns[name] = column.take(first)
            continue
        columns[name] = column.take(_first_rows(owners, ~column.missing))
        changed = _changes(column, columns[name].values[owners]) & in_trials
        if changed.any():
            problems.add(
                "not_baseline",
                f"{name} changes within {count(len(np.unique(owners[changed])), 'patient')}, in {_rows(changed)}. The "
                "trial, the arm, the cluster and each covariate must be those of baseline. A measurement that changes "
                "belongs in visits.history.",
                pointers.get(name, "/models"),
            )
    problems.raise_any()
    for column in (table[part.column] for part in (request.outcome, request.switched) if part):
        columns[column.name] = replace(column, values=at(places[-1], column.values))
    return LongData(table, Table(columns, size, table.skipped_rows), first, owners, places)


def at(places: Indices, values: Floats) -> Floats:
    """The `values` of the rows in `places`, in the shape of `places`, with NaN where a row is ABSENT."""
    return np.where(places == ABSENT, np.nan, values[places])


def _number_patients(ids: Column, trial: Column, visit: Column, in_trials: Bools) -> Indices:
    """(rows,). Each row's patient, from 0. Rows in another trial, such as an extension, count as another patient."""
    rows = np.flatnonzero(in_trials)
    unplaced = trial.missing & ~ids.missing
    if not _numbered_afresh(ids.take(rows), trial.take(rows), visit.take(rows)):
        trial = replace(trial, values=np.where(in_trials, np.nan, trial.values))
    elif unplaced.any():
        detail = f"{trial.name} is missing in {_rows(unplaced)}, and both trials use the same ids. Fill the gaps."
        raise refusal("missing_values", detail, "/trial/column")
    keys = key_values([ids, trial])
    _, first, codes = np.unique(keys, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[codes]


def _numbered_afresh(ids: Column, trial: Column, visit: Column) -> bool:
    """Whether an id in two trials is two patients, as it is when most such ids have some visit in both."""

    def ids_in_two_trials(*columns: Column) -> int:
        keys = key_values(columns)
        rows = np.unique(key_values([*columns, trial]), return_index=True)[1]
        _, first, sizes = np.unique(keys[rows], return_index=True, return_counts=True)
        return len(np.unique(ids.values[rows[first[sizes > 1]]]))

    shared = ids_in_two_trials(ids)
    return shared > 0 and ids_in_two_trials(ids, visit) > shared / 2


def _first_rows(owners: Indices, preferred: Bools) -> Indices:
    """Each patient's first row that is preferred, or else their first."""
    keys = np.full(owners.max() + 1, 2 * len(owners))
    np.minimum.at(keys, owners, np.arange(len(owners)) + len(owners) * ~preferred)
    return keys % len(owners)


def _changes(column: Column, baseline: Floats) -> Bools:
    """A blank on some of a patient's rows is no change."""
    differs = ~column.missing & (column.values != baseline)
    return np.asarray(differs & ~alike(column.values, baseline))


def _rows(chosen: Bools) -> str:
    return row_numbers(np.flatnonzero(chosen).tolist())
