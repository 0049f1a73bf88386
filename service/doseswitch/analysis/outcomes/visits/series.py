"""The compared arms' values at each visit, and each arm's course as the estimators take it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from doseswitch.analysis.checks.plan import Plan
from doseswitch.analysis.outcomes.visits.checks import VisitPlan
from doseswitch.analysis.outcomes.visits.long_data import ABSENT, LongData, at
from doseswitch.analysis.outcomes.visits.other_visits import check_arms_were_seen
from doseswitch.analysis.study.cohort import Cohort
from doseswitch.analysis.study.values import ValueChecks
from doseswitch.arrays import Bools, Floats, Indices
from doseswitch.columns.column import Column
from doseswitch.columns.levels import spell
from doseswitch.columns.table import Table
from doseswitch.errors import Problems, listing, refusal
from doseswitch.formulas.design import DesignColumn, ModelMatrix, build_design
from doseswitch.formulas.terms import term_name
from doseswitch.settings import limits
from doseswitch.stats.outcomes.courses import Course, Presence, fill_gaps


@dataclass(frozen=True)
class Series:
    """The compared arms' values at each of k visits. The arrays are (k, n), with NaN for a gap."""

    visits: Sequence[str]
    outcome: Floats
    measures: Mapping[str, Floats]
    """Those of `VisitPlan.measures`."""
    switched: Floats | None
    """It has no gaps: once yes it stays yes, and a missed visit repeats the one before."""

    @property
    def seen(self) -> Bools:
        """(k, n). Who has an outcome at each visit."""
        return ~np.isnan(self.outcome)

    def until(self, visits: int) -> "Series":
        """The series of the first `visits` visits."""
        measures = {name: values[:visits] for name, values in self.measures.items()}
        switched = None if self.switched is None else self.switched[:visits]
        return Series(self.visits[:visits], self.outcome[:visits], measures, switched)


def places_of(long: LongData, cohort: Cohort) -> Indices:
    """(k, n). The dataset's row for each listed visit of a compared patient, or ABSENT."""
    return np.where(cohort.compared, long.places[:, long.owners[cohort.rows]], ABSENT)


def read_series(
    plan: Plan, visit_plan: VisitPlan, long: LongData, cohort: Cohort, problems: Problems, *, switching: bool
) -> Series:
    """The compared arms' values at each listed visit. Without `switching`, the flag serves only as history."""
    request = plan.request
    table = long.table
    places = places_of(long, cohort)
    assert request.visits is not None
    if plan.refuses_empty_arm:
        with problems.at():
            check_arms_were_seen(plan, long, cohort, len(places) - 1)

    def rows_of(patients: Bools) -> Bools:
        rows = np.zeros(table.rows, dtype=bool)
        rows[places[(places != ABSENT) & patients]] = True
        return rows

    # The same checks as for a row to a patient, and with the same row numbers.
    in_trial, target, source = map(rows_of, (cohort.in_target_trial, cohort.in_target_arm, cohort.in_source_arm))
    visits = Cohort(table, np.arange(table.rows), in_trial, target, source, noun="visit")
    checks = ValueChecks(visits, problems)
    outcome = table[request.outcome.column]
    seen = visits.compared & ~outcome.missing
    measures = {outcome.name: at(places, np.where(seen, checks.outcome(request.outcome, seen), np.nan))}
    switched = None
    if request.switched:
        flag = table[request.switched.column]
        flagged = at(places, 1.0 * (flag.values == flag.find(request.switched.yes))) == 1
        carried = np.maximum.accumulate(flagged) * 1.0
        measures[flag.name] = carried
        if switching:
            # A blank is in doubt only at a visit that took place, of a patient who has not yet switched.
            in_doubt = seen & rows_of(carried == 0)
            deciding = replace(visits, in_target_arm=visits.in_target_arm & (in_doubt | ~flag.missing))
            ValueChecks(deciding, problems).switched(request.switched, flag)
            switched = carried
    for name in visit_plan.measures:
        if name not in measures:
            measures[name] = at(places, checks.measure(name, visits.compared, "/visits/history"))
    return Series([spell(level) for level in request.visits.order], measures[outcome.name], measures, switched)


def lay_out_course(
    plan: VisitPlan, series: Series, arm: Bools, design: Floats, baseline: Table, *, with_flag: bool
) -> tuple[Course, ModelMatrix | None]:
    """One arm's course through the visits, and the design of its dropout model if it has one.

    `design`, (n, p), is the matrix of the arm's working model, from which gaps in the history are filled.
    """
    presence = Presence.of(arm, series.seen)
    earlier = max(presence.losses, default=1) - 1
    check_size_with_history(design, earlier * (len(plan.measures) + 1))
    filled = {name: fill_gaps(series.measures[name][:earlier], design, arm) for name in plan.measures}
    history = [filled[name] for name in plan.history]
    if with_flag and series.switched is not None:
        history.append(series.switched[:earlier] * arm)
    stacked = np.stack(history, axis=-1) if history else np.zeros((earlier, len(arm), 0))
    dropout = _dropout_design(plan, series, presence, filled, baseline) if presence.losses else None
    return Course(presence, stacked, dropout.matrix if dropout else None), dropout


def check_size_with_history(design: Floats, history_columns: int) -> None:
    """Refuse a step of a sequential regression whose design would be over the limit."""
    patients, columns = design.shape
    limit = limits().max_design_cells
    if (columns + history_columns) * patients > limit:
        detail = f"With its history, a model is over the limit of {limit} cells. Use fewer visits or history columns."
        raise refusal("too_large", detail, "/visits")


def _dropout_design(
    plan: VisitPlan, series: Series, presence: Presence, filled: Mapping[str, Floats], baseline: Table
) -> ModelMatrix | None:
    if plan.dropout is None:
        return None
    visits, patients = presence.at_risk
    table = baseline.take(patients, plan.baseline_terms.columns)
    for name, measure in plan.previous.items():
        before = np.vstack([np.zeros(baseline.rows), filled[measure]])
        table = table.with_column(Column(name, "numeric", before[visits - 1, patients]))
    design = build_design(plan.dropout, table, np.ones(table.rows, dtype=bool))
    if design.undefined:
        terms = listing([_unquoted(term_name(term), plan) for term in design.undefined])
        detail = (
            f"{terms} is infinite or undefined at some visits. At the first, previous() is 0: look at logs and roots."
        )
        raise refusal("non_finite", detail, "/models/observed")
    later = presence.losses[1:]
    intercepts = [DesignColumn(f"(Visit {series.visits[visit - 1]})", ()) for visit in later]
    terms_columns = [replace(column, name=_unquoted(column.name, plan)) for column in design.columns[1:]]
    matrix = np.column_stack([design.matrix[:, 0], *(visits == visit for visit in later), design.matrix[:, 1:]])
    return replace(design, matrix=matrix, columns=[design.columns[0], *intercepts, *terms_columns])


def _unquoted(text: str, plan: VisitPlan) -> str:
    for name in plan.previous:
        text = text.replace(f"`{name}`", name)
    return text
