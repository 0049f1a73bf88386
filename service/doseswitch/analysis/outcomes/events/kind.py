"""A time to an event, through the stages of an analysis."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from doseswitch.analysis.checks.plan import Plan
from doseswitch.analysis.core_request import CoreRequest, Outcome
from doseswitch.analysis.describe.found import Found
from doseswitch.analysis.fit.estimates import Reporter
from doseswitch.analysis.fit.faults import WITHOUT_SWITCH_COLUMN
from doseswitch.analysis.fit.fits import Fits, Fitted
from doseswitch.analysis.outcome_kind import OutcomeKind, OutcomeParts, OutcomeWords
from doseswitch.analysis.outcomes.events.checks import (
    check_censored,
    check_competing,
    check_event_options,
    check_time_column,
)
from doseswitch.analysis.outcomes.events.description import report_censoring_models, report_curve
from doseswitch.analysis.outcomes.events.reading import (
    check_flag_has_two_levels,
    check_horizon,
    follow_up_of,
    read_event_times,
)
from doseswitch.analysis.outcomes.events.warnings import about_censoring
from doseswitch.analysis.result.diagnostics import Diagnostics
from doseswitch.analysis.result.estimates import EffectEstimate
from doseswitch.analysis.result.models import ObservedSummaries
from doseswitch.analysis.study.cohort import Cohort
from doseswitch.analysis.study.outcomes import (
    Outcomes,
    check_each_arm_has_outcomes,
    expected_to_have_outcomes,
    with_switch_flag,
)
from doseswitch.analysis.study.patient_rows import PatientRows
from doseswitch.analysis.study.study import Study
from doseswitch.arrays import Bools, Floats
from doseswitch.columns.column import Column
from doseswitch.columns.table import Table
from doseswitch.errors import Problems
from doseswitch.second.inputs import EventTimes
from doseswitch.stats.faults import Fault
from doseswitch.stats.glm.families import FAMILIES
from doseswitch.stats.outcomes.events import TimeToEvent
from doseswitch.stats.outcomes.risk_sets import nelson_aalen
from doseswitch.stats.recipes import ModelName
from doseswitch.stats.working_models import WorkingModels


class EventKind(OutcomeKind):
    """Patients who were censored before the horizon have no outcome, and the others are weighted for them."""

    words = OutcomeWords(
        unadjusted_figure="Kaplan–Meier or Aalen–Johansen figure",
        loss_advice="Consider an earlier horizon.",
        extrapolation_advice="Use fewer terms there, or an earlier horizon",
    )
    obstacle_to_paper_variance = "a time to an event"

    def check_options(self, request: CoreRequest, problems: Problems) -> None:
        check_event_options(request, problems)

    def check_roles(self, request: CoreRequest, roles: Mapping[str, Column], problems: Problems) -> None:
        if "/outcome/column" in roles:
            check_time_column(roles["/outcome/column"], problems)
        if request.outcome.censored and "/outcome/censored/column" in roles:
            check_censored(request.outcome.censored, roles["/outcome/censored/column"], problems)
        if request.outcome.competing and "/outcome/competing/column" in roles:
            check_competing(request.outcome.competing, roles["/outcome/competing/column"], problems)

    def gather_patients(self, plan: Plan, table: Table) -> PatientRows:
        return PatientRows.one_each(table)

    def patients_needed(self, cohort: Cohort, averaged: Bools) -> dict[ModelName, Bools]:
        return {"observed": cohort.compared}

    def read_compared(
        self, plan: Plan, patients: PatientRows, cohort: Cohort, problems: Problems, *, is_primary: bool
    ) -> Outcomes:
        outcome = plan.request.outcome
        if is_primary:
            check_flag_has_two_levels(outcome, cohort, patients.table, problems)
            problems.raise_any()
        outcomes = read_event_times(outcome, cohort, expected_to_have_outcomes(plan, cohort), problems)
        problems.raise_any()
        check_horizon(outcome, outcomes.follow_up, cohort, problems)
        problems.raise_any()
        check_each_arm_has_outcomes(outcomes, cohort)
        return with_switch_flag(outcomes, plan, patients, cohort, problems) if is_primary else outcomes

    def read_values(self, outcome: Outcome, cohort: Cohort, needed: Bools, problems: Problems) -> Outcomes:
        return read_event_times(outcome, cohort, needed, problems)

    def measured_outcome(self, study: Study) -> TimeToEvent:
        follow_up = follow_up_of(study)
        cox_design = study.matrix("observed")
        if cox_design is not None:
            with_covariates = partial(replace, follow_up, design=cox_design)
            follow_up = study.cache.once(("cox", follow_up.horizon), with_covariates, lambda made: made.time.size)
        family = FAMILIES[study.plan.request.outcome.model_family]
        return TimeToEvent(family, study.outcomes.values, study.switched, follow_up)

    def outcome_summaries(self, study: Study, arm: Bools) -> list[Floats]:
        """Each kind of event and its cumulative hazard at the patient's time, after White and Royston (2009)."""
        outcome = study.plan.request.outcome
        cohort = study.cohort
        lacking = np.any([cohort.table[name].missing for name in outcome.columns], axis=0)
        recorded = arm & (cohort.compared | ~lacking)
        problems = Problems()
        follow_up = read_event_times(outcome, cohort, recorded, problems).follow_up
        if problems.found:  # in an arm that is not compared, which is no reason to refuse
            return []
        summaries = []
        for ends in (follow_up.ends_in_event, ~follow_up.censored & ~follow_up.ends_in_event):
            hazard = np.full(len(arm), np.nan)
            hazard[recorded] = nelson_aalen(follow_up.time[recorded], ends[recorded])
            summaries += [np.where(recorded, ends, np.nan), hazard] if ends[recorded].any() else []
        return summaries

    def explain(self, fault: Fault, study: Study, models: WorkingModels) -> str | None:
        if fault.code == "no_switchers":
            return (
                "Nobody switched who was followed to an event or to the horizon. Choose an earlier horizon. "
                f"{WITHOUT_SWITCH_COLUMN}"
            )
        if fault.model != "observed" or fault.patients is None:
            return None
        side = "target" if (fault.patients[0] & study.cohort.in_target_arm).any() else "source"
        where = " in this subgroup" if study.grouping else ""
        return (
            f"The {side} arm's last time{where} is a censoring before the horizon, so nobody is left to show what "
            "happens later. Choose an earlier one."
        )

    def report(self, primary: Fitted, reporter: Reporter, estimate: EffectEstimate) -> OutcomeParts:
        return OutcomeParts(curve=report_curve(primary, reporter))

    def report_dropout_models(self, primary: Fitted) -> ObservedSummaries | None:
        return report_censoring_models(primary)

    def warnings(self, fits: Fits, diagnostics: Diagnostics, parts: OutcomeParts) -> Found:
        return about_censoring(fits.primary, parts.curve)

    def for_second_program(self, study: Study) -> EventTimes:
        times = follow_up_of(study)
        measure = study.plan.request.outcome.measure or "risk"
        return EventTimes(
            measure,
            times.horizon,
            times.time,
            times.censored,
            study.switched,
            study.matrix("observed"),
            times.competing,
        )
