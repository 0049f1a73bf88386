"""A study whose outcome is measured at visits: its outcomes, and each arm's course."""

from dataclasses import dataclass, replace

import numpy as np

from doseswitch.analysis.checks.plan import Plan
from doseswitch.analysis.outcomes.visits.checks import VisitPlan
from doseswitch.analysis.outcomes.visits.long_data import LongData, at
from doseswitch.analysis.outcomes.visits.series import Series, lay_out_course, read_series
from doseswitch.analysis.study.cohort import Cohort
from doseswitch.analysis.study.outcomes import (
    Outcomes,
    check_each_arm_has_outcomes,
    expected_to_have_outcomes,
    read_plain_values,
)
from doseswitch.analysis.study.study import Study
from doseswitch.arrays import Bools, Floats
from doseswitch.errors import Problems
from doseswitch.formulas.design import ModelMatrix
from doseswitch.stats.outcomes.courses import Course
from doseswitch.stats.recipes import ModelName


@dataclass(frozen=True, kw_only=True)
class VisitOutcomes(Outcomes):
    """`observed`, `values` and `switched` are those of the last visit."""

    plan: VisitPlan
    long: LongData
    series: Series


@dataclass(frozen=True)
class ArmCourse:
    """One arm's course, with the design of its dropout model if it has one."""

    course: Course
    dropout_design: ModelMatrix | None


def visits_of(study: Study) -> VisitOutcomes:
    """The outcomes of a study that has visits."""
    assert isinstance(study.outcomes, VisitOutcomes)
    return study.outcomes


def read_visits(
    plan: Plan, visit_plan: VisitPlan, long: LongData, cohort: Cohort, problems: Problems, *, is_primary: bool
) -> VisitOutcomes:
    """The compared arms' outcomes at every listed visit."""
    series = read_series(plan, visit_plan, long, cohort, problems, switching=is_primary)
    problems.raise_any()
    last = read_plain_values(plan.request.outcome, cohort, expected_to_have_outcomes(plan, cohort), problems)
    if plan.refuses_empty_arm:
        check_each_arm_has_outcomes(last, cohort)
    switched = None if series.switched is None else series.switched[-1]
    return VisitOutcomes(
        observed=last.observed, values=last.values, switched=switched, plan=visit_plan, long=long, series=series
    )


def outcomes_as_seen(study: Study) -> Floats:
    """(k, n). The outcome at each listed visit, in every arm. NaN where there is none, or it is no number."""
    long = visits_of(study).long
    outcome = study.plan.request.outcome
    column = long.table[outcome.column]
    if outcome.event_level is None:
        values = column.as_measurement().numbers()
    else:
        values = np.where(column.missing, np.nan, column.values == column.find(outcome.event_level))
    return at(long.places[:, long.owners[study.cohort.rows]], values)


def until_visit(study: Study, visits: int) -> Study:
    """The same study, as if the list of visits ended after so many."""
    outcomes = visits_of(study)
    series = outcomes.series.until(visits)
    switched = None if series.switched is None else series.switched[-1]
    earlier = replace(
        outcomes,
        observed=series.seen[-1],
        values=np.nan_to_num(series.outcome[-1]),
        switched=switched,
        before_switching=switched is not None and not switched[study.cohort.in_target_arm].any(),
        series=series,
    )
    return study.with_outcomes(earlier)


def arm_courses(study: Study) -> dict[str, ArmCourse]:
    """Of the "target" and the "source" arm."""
    return {
        "target": _arm_course(study, "target_outcome", study.cohort.in_target_arm),
        "source": _arm_course(study, "source_outcome", study.cohort.in_source_arm),
    }


def _arm_course(study: Study, model: ModelName, arm: Bools) -> ArmCourse:
    outcomes = visits_of(study)

    def lay_out() -> ArmCourse:
        design = study.designs[model].matrix
        with_flag = model == "target_outcome"
        return ArmCourse(
            *lay_out_course(outcomes.plan, outcomes.series, arm, design, study.cohort.table, with_flag=with_flag)
        )

    key = ("course", model, study.plan.formulas[model], len(outcomes.series.visits))
    return study.cache.once(key, lay_out, lambda made: made.course.history.size)
