"""An outcome that is measured once, through the stages of an analysis."""

import numpy as np

from doseswitch.analysis.checks.plan import Plan
from doseswitch.analysis.core_request import CoreRequest, Outcome
from doseswitch.analysis.describe.data_warnings import about_unused_censoring
from doseswitch.analysis.describe.found import Found
from doseswitch.analysis.describe.model_tables import summarise_dropout_models
from doseswitch.analysis.fit.faults import blame_separation
from doseswitch.analysis.fit.fits import Fits, Fitted
from doseswitch.analysis.outcome_kind import OutcomeKind, OutcomeParts
from doseswitch.analysis.outcomes.once.warnings import about_dropout_weights, dropout_model_of
from doseswitch.analysis.result.diagnostics import Diagnostics
from doseswitch.analysis.result.models import ObservedSummaries
from doseswitch.analysis.study.cohort import Cohort
from doseswitch.analysis.study.outcomes import (
    Outcomes,
    check_each_arm_has_outcomes,
    expected_to_have_outcomes,
    read_plain_values,
    with_switch_flag,
)
from doseswitch.analysis.study.patient_rows import PatientRows
from doseswitch.analysis.study.study import Study
from doseswitch.arrays import Bools, Floats
from doseswitch.columns.table import Table
from doseswitch.errors import Problems, count
from doseswitch.second.inputs import Once
from doseswitch.stats.faults import Fault
from doseswitch.stats.glm.families import FAMILIES
from doseswitch.stats.outcomes.once import MeasuredOnce
from doseswitch.stats.working_models import WorkingModels


class OnceKind(OutcomeKind):
    """Patients with no outcome are refused or dropped, or the others are weighted for them."""

    def check_options(self, request: CoreRequest, problems: Problems) -> None:
        if (request.models.observed is not None) != self.predicts_missing_outcomes(request):
            detail = 'models.observed and missing.outcome "weight" go together. Give both, or neither.'
            problems.add("unsupported_combination", detail, "/models/observed")

    def predicts_missing_outcomes(self, request: CoreRequest) -> bool:
        return request.missing.outcome == "weight"

    def gather_patients(self, plan: Plan, table: Table) -> PatientRows:
        return PatientRows.one_each(table)

    def read_compared(
        self, plan: Plan, patients: PatientRows, cohort: Cohort, problems: Problems, *, is_primary: bool
    ) -> Outcomes:
        outcomes = self.read_values(plan.request.outcome, cohort, expected_to_have_outcomes(plan, cohort), problems)
        check_each_arm_has_outcomes(outcomes, cohort)
        return with_switch_flag(outcomes, plan, patients, cohort, problems) if is_primary else outcomes

    def read_values(self, outcome: Outcome, cohort: Cohort, needed: Bools, problems: Problems) -> Outcomes:
        return read_plain_values(outcome, cohort, needed, problems)

    def measured_outcome(self, study: Study) -> MeasuredOnce:
        outcomes = study.outcomes
        dropout_design = study.matrix("observed")
        return MeasuredOnce(
            FAMILIES[study.plan.request.outcome.model_family],
            outcomes.values,
            outcomes.switched,
            exposure=outcomes.exposure,
            observed=None if dropout_design is None else outcomes.observed,
            dropout_design=dropout_design,
        )

    def outcome_summaries(self, study: Study, arm: Bools) -> list[Floats]:
        """The outcome; or with an exposure, the rate and the exposure's logarithm."""
        outcome = study.plan.request.outcome
        recorded = arm & ~np.any([study.cohort.table[name].missing for name in outcome.columns], axis=0)
        problems = Problems()
        outcomes = self.read_values(outcome, study.cohort, recorded, problems)
        if problems.found:  # in an arm that is not compared, which is no reason to refuse
            return []
        summaries = [outcomes.values]
        if outcomes.exposure is not None:
            summaries = [outcomes.values / outcomes.exposure, np.log(outcomes.exposure)]
        return [np.where(recorded, values, np.nan) for values in summaries]

    def explain(self, fault: Fault, study: Study, models: WorkingModels) -> str | None:
        if fault.model != "observed" or fault.patients is None:
            return None
        patients = fault.patients[0]
        side = "target" if (patients & study.cohort.in_target_arm).any() else "source"
        model = dropout_model_of(models, study.cohort.arms[side])
        assert model is not None
        terms = blame_separation(study.designs["observed"], model.fit, patients)
        return (
            f"In the {side} arm, nobody with an outcome is like {count(patients.sum(), 'patient')} in {terms}, so "
            "nobody can be weighted for them. Use fewer terms or levels in observed; for very few gaps, 1."
        )

    def report_dropout_models(self, primary: Fitted) -> ObservedSummaries | None:
        design = primary.study.designs.get("observed")
        if design is None:
            return None
        fits = [dropout_model_of(primary.models, arm) for arm in primary.study.cohort.arms.values()]
        return summarise_dropout_models(*((design, fit) if fit else None for fit in fits))

    def warnings(self, fits: Fits, diagnostics: Diagnostics, parts: OutcomeParts) -> Found:
        yield from about_dropout_weights(fits.primary)
        yield from about_unused_censoring(fits.primary.study)

    def for_second_program(self, study: Study) -> Once:
        outcomes = study.outcomes
        family = study.plan.request.outcome.model_family
        values = np.where(outcomes.observed, outcomes.values, np.nan)
        return Once(family, values, outcomes.switched, outcomes.exposure, study.matrix("observed"))
