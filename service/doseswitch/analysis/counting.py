"""Whom a request would analyse, before any model is fitted."""

from dataclasses import replace
from typing import Literal

from pydantic import Field

from doseswitch.analysis.checks.plan import Plan
from doseswitch.analysis.core_request import Missing, ModelsOrOne
from doseswitch.analysis.describe.arms import list_arms
from doseswitch.analysis.describe.diagnostics import count_patients
from doseswitch.analysis.imputation.stacked import StackedCopies
from doseswitch.analysis.outcomes.visits.description import count_at_visit
from doseswitch.analysis.request import AnalysisRequest, check_request
from doseswitch.analysis.result.base import ResultPart
from doseswitch.analysis.result.diagnostics import Counts
from doseswitch.analysis.result.visits import VisitCounts
from doseswitch.analysis.study.cohort import Cohort, needed_gaps, select_cohort
from doseswitch.analysis.study.patient_rows import PatientRows
from doseswitch.analysis.study.study import Study
from doseswitch.analysis.study.values import ValueChecks
from doseswitch.columns.table import Table
from doseswitch.errors import Problem, Problems


class CountsRequest(AnalysisRequest):
    """The request of an analysis, whose models may still be open."""

    models: ModelsOrOne = Field(default="1", validate_default=True)
    """Their columns are searched for gaps. By default, they have no covariates."""


class ColumnGaps(ResultPart):
    """The patients who have no value in one column, before anybody is left out for that."""

    column: str
    """As the dataset names it."""
    role: Literal["outcome", "covariate"]
    """An outcome is needed in the compared arms only. With visits, its gaps are the dropouts of `counts.visits`."""
    target_arm: int
    """In the target arm."""
    source_arm: int
    """In the source arm."""
    other_arms: int
    """In the other arms of the trials, which lend their covariates."""


class CountedVisit(ResultPart):
    """One of the listed visits."""

    visit: str | int | float | bool
    """As the request names it."""
    counts: VisitCounts
    """Who was seen."""


class CountsBeforeRunning(ResultPart):
    """Whom an analysis would use. With imputed copies, these are the counts of the first."""

    counts: Counts | None
    """What the result would have in `diagnostics.counts`. Null if one of `problems` stops the counting."""
    visits: list[CountedVisit]
    """In the request's order."""
    gaps: list[ColumnGaps]
    """Only the columns that have any."""
    problems: list[Problem]
    """What the counting found that would fail the job. Gaps in covariates are not among them, and nothing is fitted."""

    @property
    def smallest_arm(self) -> int | None:
        """The number of patients in the smallest arm, if they were counted."""
        return min(arm.patients for arm in self.counts.arms if arm.patients) if self.counts else None


def count_before_running(request: AnalysisRequest, table: Table) -> CountsBeforeRunning:
    """Count as the analysis does, but go on past the gaps that it would refuse. Raises RefusalError."""
    plan = check_request(request, table)
    if request.imputation and request.imputation.column:
        return _count_first_copy(plan, StackedCopies(plan, table, request.imputation.column))
    if request.missing.covariates == "impute":  # every patient stays, as if there were no gap
        plan = _with_missing(plan, Missing(outcome=request.missing.outcome))

    problems = Problems()
    patients = plan.kind.gather_patients(plan, table)
    cohort, left_out = select_cohort(plan, patients.patients, patients.rows, problems)
    counts = None
    visits = []
    with problems.at():
        outcomes = plan.kind.read_compared(plan, patients, cohort, problems, is_primary=True)
        study = Study(plan, cohort, left_out, outcomes, table, patients)
        counts = count_patients(study, list_arms(study))
        visits = _count_visits(study)
    ValueChecks(cohort, problems).patient_ids(request)
    return CountsBeforeRunning(counts=counts, visits=visits, gaps=_find_gaps(plan, patients), problems=problems.found)


def _count_first_copy(plan: Plan, copies: StackedCopies) -> CountsBeforeRunning:
    study = copies.study(0)
    counts = copies.recounted(count_patients(study, list_arms(study)))
    gaps = _find_gaps(plan, study.patient_rows)
    return CountsBeforeRunning(counts=counts, visits=_count_visits(study), gaps=gaps, problems=[])


def _with_missing(plan: Plan, missing: Missing) -> Plan:
    return replace(plan, request=plan.request.model_copy(update={"missing": missing}))


def _count_visits(study: Study) -> list[CountedVisit]:
    visits = study.plan.request.visits
    order = visits.order if visits else []
    return [CountedVisit(visit=level, counts=count_at_visit(study, place)) for place, level in enumerate(order)]


def _find_gaps(plan: Plan, patients: PatientRows) -> list[ColumnGaps]:
    request = plan.request
    nobody_dropped = _with_missing(plan, Missing())
    cohort, _ = select_cohort(nobody_dropped, patients.patients, patients.rows, Problems())
    outcome_columns = [] if request.visits else request.outcome.columns
    found = [_gaps_in(name, "outcome", cohort) for name in outcome_columns]
    lacking = {name for name, has_gap in needed_gaps(plan, cohort) if has_gap.any()}
    found += [_gaps_in(name, "covariate", cohort) for name in plan.covariates if name in lacking]
    return [gaps for gaps in found if gaps.target_arm or gaps.source_arm or gaps.other_arms]


def _gaps_in(name: str, role: Literal["outcome", "covariate"], cohort: Cohort) -> ColumnGaps:
    column = cohort.table[name]
    missing = column.missing & cohort.compared if role == "outcome" else column.missing
    return ColumnGaps(
        column=column.name,
        role=role,
        target_arm=int(missing[cohort.in_target_arm].sum()),
        source_arm=int(missing[cohort.in_source_arm].sum()),
        other_arms=int(missing[~cohort.compared].sum()),
    )
