"""An outcome that is measured at visits, through the stages of an analysis."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from doseswitch.analysis.checks.models import ModelReader, ModelSpecs
from doseswitch.analysis.checks.plan import Plan
from doseswitch.analysis.core_request import CoreRequest, Outcome
from doseswitch.analysis.describe.data_warnings import about_unused_censoring
from doseswitch.analysis.describe.found import Found
from doseswitch.analysis.fit.estimates import Reporter
from doseswitch.analysis.fit.fits import Fits, Fitted
from doseswitch.analysis.outcome_kind import OutcomeKind, OutcomeParts, OutcomeWords
from doseswitch.analysis.outcomes.visits.checks import VisitPlan, check_visit_options, check_visits
from doseswitch.analysis.outcomes.visits.description import count_attendance, report_staying_models, report_visits
from doseswitch.analysis.outcomes.visits.long_data import LongData, gather_patients
from doseswitch.analysis.outcomes.visits.pre_switch import (
    check_histories_match,
    obstacle_to_history,
    pre_switch_history,
)
from doseswitch.analysis.outcomes.visits.reading import arm_courses, outcomes_as_seen, read_visits
from doseswitch.analysis.outcomes.visits.second_input import as_second_program_input
from doseswitch.analysis.outcomes.visits.switching_record import about_switching_record, report_switching_record
from doseswitch.analysis.outcomes.visits.warnings import about_visits, switch_flag_doubts
from doseswitch.analysis.result.diagnostics import Diagnostics
from doseswitch.analysis.result.estimates import EffectEstimate
from doseswitch.analysis.result.models import ObservedSummaries
from doseswitch.analysis.result.switching import SwitchingRecord
from doseswitch.analysis.study.cohort import Cohort, needed_columns
from doseswitch.analysis.study.outcomes import Outcomes, read_plain_values
from doseswitch.analysis.study.patient_rows import PatientRows
from doseswitch.analysis.study.study import Study
from doseswitch.arrays import Bools, Floats
from doseswitch.columns.column import Column
from doseswitch.columns.table import Table
from doseswitch.errors import Problems
from doseswitch.second.inputs import AtVisits
from doseswitch.stats.faults import Fault
from doseswitch.stats.glm.families import FAMILIES
from doseswitch.stats.outcomes.visits import MeasuredAtVisits
from doseswitch.stats.recipes import Estimator, HistoryUsed, ModelName
from doseswitch.stats.working_models import WorkingModels


@dataclass(frozen=True)
class VisitsKind(OutcomeKind):
    """Patients who left are predicted from their earlier visits, by a sequential regression."""

    plan: VisitPlan = field(default_factory=VisitPlan)

    words = OutcomeWords(counted_unit="patient", imputation_advice="")
    obstacle_to_paper_variance = "visits"
    obstacle_to_residual_variance = "`visits`"

    def check_options(self, request: CoreRequest, problems: Problems) -> None:
        check_visit_options(request, problems)

    def with_columns(
        self, request: CoreRequest, roles: Mapping[str, Column], reader: ModelReader, problems: Problems
    ) -> OutcomeKind:
        return VisitsKind(check_visits(request, roles, reader, problems)) if request.visits else self

    def models_read(self) -> ModelSpecs:
        return {"observed": self.plan.baseline_terms}

    def measured_columns(self) -> list[str]:
        return self.plan.measures

    def occasion_column(self, request: CoreRequest) -> str | None:
        return request.visits.column if request.visits else None

    def obstacle_to_history(self, request: CoreRequest, used: HistoryUsed) -> str | None:
        return obstacle_to_history(request, used) if request.visits else super().obstacle_to_history(request, used)

    def gather_patients(self, plan: Plan, table: Table) -> PatientRows:
        return gather_patients(plan, needed_columns(plan, table))

    def patients_needed(self, cohort: Cohort, averaged: Bools) -> dict[ModelName, Bools]:
        """Those who left are fitted and predicted too."""
        return {"source_outcome": averaged | cohort.in_source_arm, "observed": cohort.compared}

    def read_compared(
        self, plan: Plan, patients: PatientRows, cohort: Cohort, problems: Problems, *, is_primary: bool
    ) -> Outcomes:
        assert isinstance(patients, LongData)
        return read_visits(plan, self.plan, patients, cohort, problems, is_primary=is_primary)

    def read_values(self, outcome: Outcome, cohort: Cohort, needed: Bools, problems: Problems) -> Outcomes:
        """Those of the last visit."""
        return read_plain_values(outcome, cohort, needed, problems)

    def measured_outcome(self, study: Study) -> MeasuredAtVisits:
        arms = arm_courses(study)
        family = FAMILIES[study.plan.request.outcome.model_family]
        return MeasuredAtVisits(
            family,
            study.outcomes.values,
            study.switched,
            arms["target"].course,
            arms["source"].course,
            pre_switch_history(study),
        )

    def outcome_summaries(self, study: Study, arm: Bools) -> list[Floats]:
        """The outcome at each listed visit."""
        return list(outcomes_as_seen(study))

    def check_estimable(self, study: Study, estimator: Estimator) -> None:
        check_histories_match(study, estimator)

    def explain(self, fault: Fault, study: Study, models: WorkingModels) -> str | None:
        if fault.code == "no_switchers":
            return (
                "Too few who have an outcome at this visit switched. Leave out `switched` for the whole arm's effect."
            )
        if not fault.with_history or fault.patients is None:
            return None
        if fault.model == "source_outcome" and (fault.patients[0] & study.cohort.in_target_arm).any():
            return (
                f"With their earlier visits, source_outcome cannot predict for "
                f"{study.cohort.describe(fault.patients[0])} of the target arm: nobody in the source arm is like them. "
                "Merge rare levels, or use fewer terms or history columns."
            )
        explanation = (
            f"With the earlier visits added, {fault.model} cannot predict for "
            f"{study.cohort.describe(fault.patients[0])}, who left: nobody who stayed is like them. Check that "
            "visits.order runs from first to last. Merge rare levels, or use fewer terms or history columns."
        )
        if study.switched is not None and fault.model != "source_outcome":
            explanation += (
                " If all who first switched before some visit have left, leave that visit out of visits.order."
            )
        return explanation

    def report(self, primary: Fitted, reporter: Reporter, estimate: EffectEstimate) -> OutcomeParts:
        return OutcomeParts(visits=report_visits(primary, reporter, estimate))

    def report_switching(self, fits: Fits) -> SwitchingRecord | None:
        return report_switching_record(fits)

    def counts(self, study: Study) -> dict[str, Any]:
        return {"visits": count_attendance(study), "outcomes_weighted_for": 0}

    def report_dropout_models(self, primary: Fitted) -> ObservedSummaries | None:
        return report_staying_models(primary)

    def warnings(self, fits: Fits, diagnostics: Diagnostics, parts: OutcomeParts) -> Found:
        yield from about_visits(fits.primary, parts.visits)
        yield from about_switching_record(fits, diagnostics.switching)
        yield from about_unused_censoring(fits.primary.study)

    def switch_flag_doubts(self, study: Study) -> Iterator[str]:
        return switch_flag_doubts(study)

    def numbers_in_cohort(self, request: CoreRequest) -> Sequence[str]:
        """None: the cohort's table has the last visit only, so `warnings` searches the dataset's rows."""
        return ()

    def for_second_program(self, study: Study) -> AtVisits:
        return as_second_program_input(study)

    def pooled_dropout_columns(self, study: Study) -> int:
        designs = [arm.dropout_design for arm in arm_courses(study).values()]
        return max((len(design.columns) for design in designs if design), default=0)
