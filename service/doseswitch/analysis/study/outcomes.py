"""The patients' outcomes, as far as every kind of outcome has them alike."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from doseswitch.analysis.checks.plan import Plan
from doseswitch.analysis.core_request import Outcome
from doseswitch.analysis.study.cohort import Cohort
from doseswitch.analysis.study.patient_rows import PatientRows
from doseswitch.analysis.study.values import ValueChecks
from doseswitch.arrays import Bools, Floats
from doseswitch.errors import Problems, refusal


@dataclass(frozen=True, kw_only=True)
class Outcomes:
    """One outcome for each of the n patients. A kind of outcome that has more to keep extends this."""

    observed: Bools
    """Who has one."""
    values: Floats
    """They are 0 where there is none."""
    exposure: Floats | None = None
    switched: Floats | None = None
    """1 for a switcher. None with no switch column."""
    before_switching: bool = False
    """They were measured before anybody switched, so the two arms should not differ."""

    def forms(self, cohort: Cohort) -> Iterator[tuple[Floats, Bools]]:
        """Each form in which a covariate could repeat the outcome, with the patients who have it."""
        yield self.values, self.observed

    def summary(self, family: str, patients: Bools) -> dict[str, Any]:
        """The figures of `observed` in a result, for some patients who have an outcome."""
        values = self.values[patients]
        if family == "gaussian":
            return {"mean": float(values.mean()), "sd": float(values.std(ddof=1))}
        exposure = None if self.exposure is None else float(self.exposure[patients].sum())
        mean = float(values.sum() / (exposure or len(values)))
        return {"mean": mean, "events": int(values.sum()), "exposure": exposure}


SomeOutcomes = TypeVar("SomeOutcomes", bound=Outcomes)


def read_plain_values(outcome: Outcome, cohort: Cohort, needed: Bools, problems: Problems) -> Outcomes:
    """The outcome's column and any exposure, as the cohort's table has them."""
    checks = ValueChecks(cohort, problems)
    values = checks.outcome(outcome, needed)
    exposure = checks.exposure(outcome.exposure, needed) if outcome.exposure else None
    return Outcomes(observed=needed, values=values, exposure=exposure)


def expected_to_have_outcomes(plan: Plan, cohort: Cohort) -> Bools:
    """The patients of the compared arms, but for those whose gaps the request allows for."""
    return cohort.compared & ~cohort.outcome_gaps(plan.request)


def check_each_arm_has_outcomes(outcomes: Outcomes, cohort: Cohort) -> None:
    """Refuse a compared arm in which nobody has one."""
    for side, arm in cohort.arms.items():
        if not outcomes.observed[arm].any():
            raise refusal("missing_values", f"Nobody in the {side} arm has an outcome.", "/outcome/column")


def with_switch_flag(
    outcomes: SomeOutcomes, plan: Plan, patients: PatientRows, cohort: Cohort, problems: Problems
) -> SomeOutcomes:
    """The same with each patient's switch flag, if the request has one."""
    switched = plan.request.switched
    if switched is None:
        return outcomes
    whole_column = patients.table[switched.column].as_levels()
    return replace(outcomes, switched=ValueChecks(cohort, problems).switched(switched, whole_column))
