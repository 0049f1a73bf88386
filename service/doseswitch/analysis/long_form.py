"""Find the column that shows a table to hold several rows for each patient, whatever that column is called.

Two rows can share a value by chance, and all patients of a site share its number. What marks a patient is that rows
which share the value also share their baseline.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from doseswitch.formulas.columns import Column, Table
from doseswitch.formulas.names import names_patient, names_site, names_visit
from doseswitch.stats.batch import Bools, Floats, Indices

# Besides those with a telling name. A table's keys come first.
_MOST_COLUMNS = 40
_MOST_VALUES_TRIED = 300
_AGREEMENT = 0.9
# Minus the log of the chance that unrelated rows agree as often: about one in a million.
_EVIDENCE = 14.0
_FEWEST_PATIENTS = 8


@dataclass(frozen=True)
class Repeats:
    column: str
    witnesses: list[str]
    """The other columns that show it."""


@dataclass(frozen=True)
class _Pairs:
    """Each row that repeats a value within its trial, and the row before it that has the value."""

    key: Column
    later: Indices
    earlier: Indices
    groups: Sequence[Indices]
    """The rows of each trial, or a sample of them."""

    def _both(self, column: Column) -> tuple[Floats, Floats]:
        first, second = column.values[self.earlier], column.values[self.later]
        known = ~np.isnan(first) & ~np.isnan(second)
        return first[known], second[known]

    def differs(self, column: Column) -> bool:
        first, second = self._both(column)
        return bool(len(first) and np.mean(first == second) < _AGREEMENT)

    def evidence(self, column: Column) -> float:
        """How far the column's agreement is beyond chance. An age group follows from the age, and shows nothing."""
        if self.differs(column) or self._follows_key(column):
            return 0.0
        return float(-len(self._both(column)[0]) * np.log(self._chance(column)))

    def counts_occasions(self, column: Column) -> bool:
        """Whether it all but never repeats within a patient, though it has few values: a visit, say."""
        first, second = self._both(column)
        expected = len(first) * self._chance(column)
        return expected >= 5 and bool(np.sum(first == second) <= expected / 10) and self._chance(column) > 0.02

    def _chance(self, column: Column) -> float:
        """That two rows of one trial agree."""
        shares = [np.unique(column.values[rows], return_counts=True)[1] / len(rows) for rows in self.groups]
        return float(np.average([part @ part for part in shares], weights=list(map(len, self.groups))))

    def _follows_key(self, column: Column) -> bool:
        rows = self.later[np.argsort(self.key.values[self.later], kind="stable")]
        values = column.values[rows]
        steps = np.diff(values[~np.isnan(values)])
        in_order = (steps >= 0).all() or (steps <= 0).all()
        return bool(
            len(steps) > 2
            and self.key.type != "text"
            and (in_order or np.count_nonzero(steps) < len(np.unique(values)))
        )


def find_repeats(
    table: Table, trials: Sequence[Bools], roles: Collection[str], arm: str, covariates: Collection[str]
) -> Repeats | None:
    """`roles` are the columns of the outcome, the trial and their like, and `covariates` those of the models."""
    names = list(table.columns)
    telling = [name for name in names if names_patient(name) or names_site(name) or names_visit(name)]
    others = [name for name in dict.fromkeys([*telling, *names[:_MOST_COLUMNS]]) if name not in roles]
    groups = [np.flatnonzero(trial) for trial in trials if trial.any()]
    for name in sorted(others, key=lambda name: (not names_patient(name), names.index(name))):
        if name in covariates or names_site(name) or table[name].type not in ("text", "numeric", "mixed"):
            continue
        if pairs := _pair_up(table[name], groups):
            rest = [other for other in others if other != name and other not in covariates]
            if (witnesses := _judge(pairs, table, table[arm], covariates, rest)) is not None:
                return Repeats(name, witnesses)
    return None


def _pair_up(key: Column, groups: Sequence[Indices]) -> _Pairs | None:
    later, earlier, patients = [], [], 0
    for rows in groups:
        values = key.values[rows]
        if len(rows) > 10 * _MOST_VALUES_TRIED and not names_patient(key.name):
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
    # A few large groups are sites or strata.
    is_grouping = patients < max(_FEWEST_PATIENTS, np.sqrt(patients + repeated) / 2) and not names_patient(key.name)
    if not repeated or is_grouping:
        return None
    # A measurement can recur in a few rows that are equal by chance, or were imputed.
    if key.type != "text" and not names_patient(key.name) and repeated < max(_FEWEST_PATIENTS, patients / 4):
        return None
    samples = [rows[:: len(rows) // 5000 + 1] for rows in groups]
    return _Pairs(key, np.concatenate(later), np.concatenate(earlier), samples)


def _judge(pairs: _Pairs, table: Table, arm: Column, covariates: Collection[str], rest: list[str]) -> list[str] | None:
    """The columns that show the pairs to be of one patient each; None if they are not."""
    is_named = names_patient(pairs.key.name)
    if not is_named and pairs.differs(arm):
        return None
    baseline = [table[name] for name in covariates if not names_visit(name)]
    contradicted = sum(map(pairs.differs, baseline)) >= len(baseline) / 2 > 0
    # Many trials number their patients afresh at each site.
    if (contradicted and not is_named) or any(pairs.differs(table[n]) for n in (*covariates, *rest) if names_site(n)):
        return None
    if is_named and not contradicted and (baseline or not pairs.differs(arm)):
        return [] if baseline or not _is_contradicted_by(pairs, table, rest) else None
    occasions = [name for name in (*covariates, *rest) if pairs.counts_occasions(table[name])]
    if is_named:
        return [name for name in occasions if names_visit(name)][:1] or None
    # Text that hardly ever repeats is half the way to being an identifier already.
    is_key = pairs.key.type == "text" and len(pairs.key.distinct) > 0.9 * len(pairs.key.values)
    evidence = sum(pairs.evidence(column) for column in baseline if _is_personal(column, pairs, arm))
    if evidence > _EVIDENCE / (2 if is_key else 1):
        return []
    agreeing = dict(_agreeing(pairs, [arm, *baseline, *(table[name] for name in rest)]))
    return [occasions[0], *agreeing] if occasions and sum(agreeing.values()) > _EVIDENCE else None


def _is_contradicted_by(pairs: _Pairs, table: Table, rest: list[str]) -> bool:
    """With no covariates to go by: whether the rows differ in all that is known of them, and not by visit."""
    columns = [table[name] for name in rest]
    return bool(columns) and all(pairs.differs(column) and not names_visit(column.name) for column in columns)


def _is_personal(covariate: Column, pairs: _Pairs, arm: Column) -> bool:
    """A region is the same throughout a site, but a measurement is not, nor is a randomised arm."""
    return (covariate.type == "numeric" and len(covariate.distinct) >= 5) or pairs.evidence(arm) > _EVIDENCE


def _agreeing(pairs: _Pairs, columns: Sequence[Column]) -> Iterator[tuple[str, float]]:
    return ((column.name, evidence) for column in columns if (evidence := pairs.evidence(column)) > 1)
