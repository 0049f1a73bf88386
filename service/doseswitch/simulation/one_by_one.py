"""Analyse runs one at a time, each as a dataset that goes through the same stages as a caller's.

So whatever an analysis can do with visits, event times or sites, a simulation does in the same way.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import cast, get_args

import numpy as np

from doseswitch.analysis.checks.models import ModelSpecs
from doseswitch.analysis.checks.plan import Plan
from doseswitch.analysis.fit.figures import REASONS, Figure
from doseswitch.analysis.fit.fits import Fitted
from doseswitch.analysis.fit.jackknife import Jackknife
from doseswitch.analysis.study.study import Study, prepare_study
from doseswitch.arrays import Floats
from doseswitch.columns.table import Table
from doseswitch.errors import RefusalError, refusal
from doseswitch.simulation.datasets import BRACKETED_NAMES, as_table
from doseswitch.simulation.patients import Patients
from doseswitch.simulation.plan import SimulationPlan
from doseswitch.simulation.records import RunRecord
from doseswitch.stats.estimators import Effect, estimate_effect
from doseswitch.stats.faults import Fault, FaultCode
from doseswitch.stats.inference.influence import Variance
from doseswitch.stats.recipes import RECIPES, Estimator
from doseswitch.stats.working_models import WorkingModels

# A dataset that is refused for one of these shows a fault of the design, and so fails the whole simulation.
_FAULTS_OF_THE_DESIGN = ("too_large", "non_finite")


def analyse_one_by_one(
    plan: SimulationPlan, patients: Patients, variances: Mapping[Estimator, Sequence[Variance]], record: RunRecord
) -> Floats:
    """A row for each run. `variances` has the estimators that are to be computed."""
    rows = []
    for run in range(patients.runs):
        table = as_table(plan.design, patients, run, BRACKETED_NAMES)
        try:
            rows.append(_Run(plan, table, variances).row(record))
        except RefusalError as refused:
            if refused.code in _FAULTS_OF_THE_DESIGN:
                raise
            code = _fault_code(refused)
            # A run with several faults is counted under the first of REASONS that applies, which is this one.
            if plan.design.switching and not patients.switched[run, patients.observed[run]].any():
                code = "no_switchers"
            rows.append(record.failed_row(REASONS.index(code)))
    return np.vstack(rows)


class _Run:
    """The analysis of one run. Making one raises RefusalError if the dataset as a whole is unfit.

    After that each estimator and each variant fails by itself, and spoils no other.
    """

    def __init__(self, plan: SimulationPlan, table: Table, variances: Mapping[Estimator, Sequence[Variance]]) -> None:
        self._addons = plan.addons
        self._variances = variances
        self._nobody_switched = bool(plan.design.switching) and not (table[BRACKETED_NAMES.switched].values == 1).any()
        # Such a run has no effect in switchers, but an add-on's comparison of other arms still counts.
        if self._nobody_switched and not self._addons:
            raise refusal("no_switchers", "Nobody switched.")
        analysis = _without_switching(plan.analysis) if self._nobody_switched else plan.analysis

        # If everybody left a compared arm, the effect fails, but an add-on's comparison of other arms still counts.
        self._study = prepare_study(replace(analysis, refuses_empty_arm=False), table)
        self._models = WorkingModels(self._study.trials, self._study.cohort.each_once)
        clusters = self._study.clusters
        self._jackknife = Jackknife(clusters, self._study.trials) if clusters else None

    def row(self, record: RunRecord) -> Floats:
        """(1, columns)."""
        first, *others = self._variances
        primary = self._effect(first, self._study, self._models)
        if self._nobody_switched:
            primary = _failed(primary, "no_switchers")
            effects = dict.fromkeys(self._variances, primary)
        else:
            effects = {first: primary} | {name: self._effect(name, self._study, self._models) for name in others}

        figures = {str(name): Figure.of(effect.effect, effect) for name, effect in effects.items()}
        for addon in self._addons.values():
            figures |= addon.figures(primary, lambda variant: self._variant_effect(variant, first, primary))
        uncertainty = self._jackknife.uncertainty if self._jackknife else None
        return record.rows(figures, self._models, jackknife=uncertainty)

    def _effect(self, estimator: Estimator, study: Study, models: WorkingModels) -> Effect:
        """If the analysis refuses it, the effect has the reason among its faults."""
        study.check_covariates(estimator)
        try:
            return Fitted.of(estimator, study, models, self._jackknife).effect
        except RefusalError as refused:
            code = _fault_code(refused)
        # A refusal tells only of the faults that are worth a message, and a run is counted under the first of all.
        effect = estimate_effect(models, RECIPES[estimator], self._variances[estimator])
        has_fault = any(fault.replicates[0] for fault in effect.faults)
        return effect if has_fault else _failed(effect, code)

    def _variant_effect(self, variant: str, estimator: Estimator, primary: Effect) -> Effect:
        try:
            study = self._study.of(self._study.variants[variant])
            return self._effect(estimator, study, self._models.of(study.trials))
        except RefusalError as refused:
            if refused.code in _FAULTS_OF_THE_DESIGN:
                raise
            return _failed(primary, _fault_code(refused))


def _fault_code(refused: RefusalError) -> FaultCode:
    """The reason under which a refused run is counted."""
    if refused.code in get_args(FaultCode):
        return cast(FaultCode, refused.code)
    return "not_estimable"


def _failed(effect: Effect, code: FaultCode) -> Effect:
    """The effect with this as its only fault, so that every figure that is made from it counts as failed."""
    return replace(effect, faults=[Fault(code, None, np.ones(1, dtype=bool))])


def _without_switching(analysis: Plan) -> Plan:
    request = analysis.request.model_copy(update={"switched": None})
    models: ModelSpecs = {name: spec for name, spec in analysis.models.items() if name != "switching"}
    return replace(analysis, request=request, models=models)
