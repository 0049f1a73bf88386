"""Find the column that shows a table to hold several rows for each patient, whatever that column is called.

Two rows can share a value by chance, all patients of a site share its number, and a score follows from the covariates.
What marks a patient is that rows which share the value also share their baseline, and need not have.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from doseswitch.arrays import Bools, Floats, Indices
from doseswitch.columns.column import Column
from doseswitch.columns.names import (
    names_duration,
    names_group,
    names_measurement,
    names_patient,
    names_person,
    names_site,
    names_visit,
)
from doseswitch.columns.table import Table

# Besides those with a telling name. A table's keys come first.
_MOST_COLUMNS = 40
_MOST_VALUES_TRIED = 300
_MOST_PAIRS = 5000
_AGREEMENT = 0.9
# Minus the log of the chance that unrelated rows agree as often: about one in a million.
_EVIDENCE = 14.0
_FEWEST_PATIENTS = 8
# One patient's measurements correlate more than this. Those of one site seldom do.
_RESEMBLANCE = 0.4


@dataclass(frozen=True)
class Repeats:
    """The finding that a table has several rows for each patient."""

    key: list[str]
    """The patient's column; and the site's after it, where patients are numbered afresh at each."""
    witnesses: list[str]
    """The other columns that give evidence of it, such as the visit."""


def key_values(columns: Sequence[Column]) -> Floats:
    """(rows,). One number for each combination of the columns' values. NaN where the first is missing."""
    values = columns[0].values
    for column in columns[1:]:
        codes_so_far = np.unique(values, return_inverse=True)[1]
        codes = np.unique(column.values, return_inverse=True)[1]
        values = np.where(np.isnan(values), np.nan, codes_so_far * float(len(values)) + codes)
    return values


def find_repeats(
    table: Table,
    trials: Sequence[Bools],
    roles: Collection[str],
    assigned: Sequence[str],
    covariates: Collection[str],
    outcome: Column,
) -> Repeats | None:
    """Find a column that identifies patients and repeats within a trial. None if each row seems to be a patient.

    `trials` marks the rows of each trial. `roles` are the columns of the outcome, the trial and their like. `assigned`
    is the arm's column, followed by the switch flag if there is one.
    """
    names = list(table.columns)
    telling = [name for name in names if names_patient(name) or names_site(name) or names_visit(name)]
    others = [name for name in dict.fromkeys([*telling, *names[:_MOST_COLUMNS]]) if name not in {*roles, *covariates}]
    groups = [np.flatnonzero(trial) for trial in trials if trial.any()]
    sites = [name for name in (*covariates, *others) if names_site(name)]
    for name in sorted(others, key=lambda name: (not names_patient(name), names.index(name))):
        if not _may_be_a_key(table[name]):
            continue
        key = [name]
        pairs = _pair_up([table[name]], groups)
        if pairs is None and names_person(name) and _never_repeats(table[name], groups):
            return None  # the table says itself that each row is a patient
        for site in sites:
            if pairs and pairs.differs(table[site]):
                key.append(site)
                pairs = _pair_up([table[part] for part in key], groups)
        if pairs is None:
            continue
        evidence = _Evidence(
            pairs,
            outcome,
            assigned=[table[column] for column in assigned],
            covariates=[table[column] for column in covariates],
            rest=[table[column] for column in others if column not in key],
        )
        witnesses = evidence.witnesses()
        if witnesses is not None:
            return Repeats(key, witnesses)
    return None


def _never_repeats(column: Column, groups: Sequence[Indices]) -> bool:
    return all(len(column.take(rows).distinct) == len(rows) for rows in groups)


@lru_cache(4096)
def _names_occasion(name: str) -> bool:
    return names_visit(name) or (names_duration(name) and not names_measurement(name))


def _may_be_a_key(column: Column) -> bool:
    """Whether a column could identify patients: text or whole numbers, unless its name says something else."""
    if any(names(column.name) for names in (names_site, names_group, names_measurement)):
        return False
    if column.type not in ("text", "numeric", "mixed"):
        return False
    start = column.values[:1000]
    return names_patient(column.name) or not (start > np.floor(start)).any()


@dataclass(frozen=True)
class _Pairs:
    """Each row that repeats a key within its trial, and the row before it that has the key."""

    key: Column
    later: Indices
    earlier: Indices
    groups: Sequence[Indices]
    """The rows of each trial, or a sample of them."""
    sites: Sequence[Column]
    """Those that are part of the key."""
    trial_of: Indices
    """For each row of the table, its trial's place in `groups`."""

    def differs(self, column: Column) -> bool:
        """Whether the two rows of a pair differ in this column more often than a few slips would explain."""
        first, second = self._known_pairs(column)
        return bool(len(first) and np.mean(first == second) < _AGREEMENT)

    def evidence(self, column: Column) -> float:
        """How far the column's agreement is beyond chance. An age group follows from the age, and shows nothing."""
        if self.differs(column) or self._follows_key(column):
            return 0.0
        return float(-len(self._known_pairs(column)[0]) * np.log(self._chance(column)))

    def never_differs(self, column: Column) -> bool:
        """Whether both rows of every pair agree, where both have a value."""
        first, second = self._known_pairs(column)
        return bool((first == second).all())

    def resemblance(self, column: Column) -> float:
        """As `evidence`, for a measurement that changes, but less within a patient than between patients."""
        if column.type != "numeric":
            return 0.0
        step = len(self.later) // _MOST_PAIRS + 1
        earlier, later = (rows[::step] for rows in (self.earlier, self.later))
        first, second = (self._ranks_within_trial(column, rows) for rows in (earlier, later))
        is_known = ~np.isnan(first + second)
        first = first[is_known]
        second = second[is_known]
        spread = np.sqrt((first @ first) * (second @ second))
        if len(first) < _FEWEST_PATIENTS or spread == 0:
            return 0.0
        correlation = first @ second / spread
        return float(len(first) * correlation**2 / 2) if correlation > _RESEMBLANCE else 0.0

    def counts_occasions(self, column: Column) -> bool:
        """Whether it all but never repeats within a patient, though it often would by chance: a visit, say."""
        first, second = self._known_pairs(column)
        chance = self._chance(column)
        has_few_values = chance > 0.02 or names_visit(column.name)
        expected_ties = len(first) * chance
        return has_few_values and expected_ties >= 5 and bool(np.sum(first == second) <= expected_ties / 10)

    def key_follows_from(self, columns: Sequence[Column]) -> bool:
        """Whether rows that agree in these always have one key, as they have one score or stratum."""
        combined = key_values(columns)
        with_key = key_values([replace(columns[0], values=combined), self.key])
        return all(len(np.unique(combined[rows])) == len(np.unique(with_key[rows])) for rows in self.groups)

    def _ranks_within_trial(self, column: Column, rows: Indices) -> Floats:
        """From -0.5 to 0.5, so that neither a few vast values nor a difference between the trials can count."""
        values = column.values[rows]
        ranks = np.full(len(rows), np.nan)
        for place, group in enumerate(self.groups):
            reference = np.sort(column.values[group][~np.isnan(column.values[group])])
            chosen = (self.trial_of[rows] == place) & ~np.isnan(values)
            below = np.searchsorted(reference, values[chosen], "left")
            up_to = np.searchsorted(reference, values[chosen], "right")
            ranks[chosen] = (below + up_to) / (2 * max(1, len(reference))) - 0.5
        return ranks

    def _known_pairs(self, column: Column) -> tuple[Floats, Floats]:
        """The column's values in the earlier and the later row of each pair that has both."""
        first = column.values[self.earlier]
        second = column.values[self.later]
        known = ~np.isnan(first) & ~np.isnan(second)
        return first[known], second[known]

    def _chance(self, column: Column) -> float:
        """The chance that any two rows of one trial agree in this column; of one site, if that is in the key."""

        def pairs_alike(columns: Sequence[Column], rows: Indices) -> int:
            if not columns:
                return len(rows) ** 2
            blanks_filled = [replace(part, values=np.nan_to_num(part.values[rows], nan=np.inf)) for part in columns]
            sizes = np.unique(key_values(blanks_filled), return_counts=True)[1]
            return int(sizes @ sizes)

        agreeing = sum(pairs_alike([column, *self.sites], rows) for rows in self.groups)
        possible = sum(pairs_alike(self.sites, rows) for rows in self.groups)
        return agreeing / possible

    def _follows_key(self, column: Column) -> bool:
        """Whether the column is a banding of a numeric key, as an age group is of the age."""
        values = column.values[self.later[np.argsort(self.key.values[self.later], kind="stable")]]
        steps = np.diff(values[~np.isnan(values)])
        in_bands = (steps >= 0).all() or (steps <= 0).all() or np.count_nonzero(steps) < len(np.unique(values))
        return bool(len(steps) > 2 and self.key.type != "text" and in_bands)


def _pair_up(columns: Sequence[Column], groups: Sequence[Indices]) -> _Pairs | None:
    """Pair the rows that share a key within a trial. None if there are too few keys or pairs to mean patients."""
    key = replace(columns[0], values=key_values(columns))
    is_named = names_patient(key.name)
    later = []
    earlier = []
    patients = 0
    for rows in groups:
        values = key.values[rows]
        if len(rows) > 10 * _MOST_VALUES_TRIED and not is_named:
            # In a large trial, a sample of the key's values is enough.
            tried = np.unique(values[:: len(rows) // _MOST_VALUES_TRIED])
            if len(tried) < _MOST_VALUES_TRIED / 10:
                return None
            rows = rows[np.isin(values, tried)]
        rows = rows[np.argsort(key.values[rows], kind="stable")]
        repeats = np.flatnonzero(key.values[rows[1:]] == key.values[rows[:-1]])
        later.append(rows[repeats + 1])
        earlier.append(rows[repeats])
        patients += int((~key.missing[rows]).sum()) - len(repeats)
    repeated = sum(map(len, later))
    # A few large groups are flags or strata; and a few numbers recur by chance.
    fewest = 2 * len(groups) + 1 if is_named else max(_FEWEST_PATIENTS, np.sqrt(patients + repeated) / 2)
    fewest_repeats = 1 if is_named or key.type == "text" else _FEWEST_PATIENTS
    if patients < fewest or repeated < fewest_repeats:
        return None
    samples = [rows[:: len(rows) // 5000 + 1] for rows in groups]
    trial_of = np.zeros(len(key.values), dtype=np.intp)
    for place, rows in enumerate(groups):
        trial_of[rows] = place
    return _Pairs(key, np.concatenate(later), np.concatenate(earlier), samples, columns[1:], trial_of)


@dataclass(frozen=True)
class _Evidence:
    """What speaks for and against the pairs being of one patient each."""

    pairs: _Pairs
    outcome: Column
    assigned: list[Column]
    covariates: list[Column]
    rest: list[Column]

    def witnesses(self) -> list[str] | None:
        """If each pair is one patient, the columns besides the request's own that show it. Otherwise None."""
        pairs = self.pairs
        is_named = names_patient(pairs.key.name)
        if not is_named and pairs.differs(self.assigned[0]):
            return None
        baseline = [column for column in self.covariates if not names_visit(column.name)]
        steady = [column for column in baseline if not pairs.differs(column)]
        if is_named:
            return self._witnesses_of_named_key(baseline, steady)
        # A covariate may change from visit to visit, but most that differ mean other patients.
        is_steady = len(steady) > len(baseline) / 2 or not baseline
        if baseline and not steady:
            occasion = self._named_occasion()
            return [occasion] if occasion and self._evidence_without_baseline() > _EVIDENCE else None
        if steady and self._baseline_proves_it(steady, is_steady=is_steady):
            return []
        occasions = [name for name in self._occasions() if is_steady or _names_occasion(name)]
        if not occasions:
            return None
        agreeing = {column.name: pairs.evidence(column) for column in (*self.assigned, *steady, *self.rest)}
        witnesses = [name for name, evidence in agreeing.items() if evidence > 1]
        return [occasions[0], *witnesses] if sum(agreeing.values()) > _EVIDENCE else None

    def _witnesses_of_named_key(self, baseline: list[Column], steady: list[Column]) -> list[str] | None:
        """A key that is named like a patient's is believed, unless the rows look like different people."""
        pairs = self.pairs
        if len(steady) > len(baseline) / 2 or sum(map(pairs.evidence, steady)) > _EVIDENCE:
            return []
        if not baseline and not pairs.differs(self.assigned[0]):
            if not self.rest:
                return []
            agreeing = next((column.name for column in self.rest if not pairs.differs(column)), None)
            if agreeing:
                return [agreeing]
        occasion = self._named_occasion()
        if occasion:
            return [occasion]
        if not steady and not pairs.differs(self.assigned[0]) and self._evidence_without_baseline() > _EVIDENCE:
            return []
        return None

    def _evidence_without_baseline(self) -> float:
        """Where every covariate changes from visit to visit: the same switch flag, and measurements that stay close."""
        pairs = self.pairs
        same_flag = sum(pairs.evidence(flag) for flag in self.assigned[1:] if pairs.never_differs(flag))
        return same_flag + max(map(pairs.resemblance, (self.outcome, *self.covariates)))

    def _baseline_proves_it(self, steady: list[Column], *, is_steady: bool) -> bool:
        """Whether the `steady` covariates, which agree within pairs, are enough evidence with no visit column."""
        pairs = self.pairs
        key = pairs.key
        # Text that hardly ever repeats is half the way to being an identifier already.
        is_key = key.type == "text" and len(np.unique(key.values)) > 0.9 * len(key.values)
        needed = _EVIDENCE / (2 if is_key else 1)
        # No site and no score settles who is randomised to what, or who switches.
        if sum(map(pairs.evidence, self.assigned)) > needed:
            return sum(map(pairs.evidence, steady)) > needed
        measured = [column for column in steady if column.type == "numeric" and len(column.distinct) >= 5]
        if not is_steady or sum(map(pairs.evidence, measured)) <= needed:
            return False
        is_fine_grained = any((column.values % 1 > 0).mean() > 0.5 for column in measured)
        return is_key or is_fine_grained or not pairs.key_follows_from(self.covariates)

    def _named_occasion(self) -> str | None:
        """A column that tells a patient's rows apart, and whose name says that it is a visit or a time."""
        named = (column for column in (*self.covariates, *self.rest) if _names_occasion(column.name))
        return next((column.name for column in named if self.pairs.counts_occasions(column)), None)

    def _occasions(self) -> list[str]:
        """The columns that tell a patient's rows apart, whatever their names."""
        return [column.name for column in (*self.covariates, *self.rest) if self.pairs.counts_occasions(column)]
