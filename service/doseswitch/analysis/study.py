"""From a checked request and a table to the arrays that the estimators take."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from doseswitch.analysis.cohort import DROP_COVARIATES, Cohort, select_cohort
from doseswitch.analysis.plan import Plan
from doseswitch.analysis.result import LeftOut
from doseswitch.analysis.values import ValueChecks
from doseswitch.errors import Problems
from doseswitch.formulas.columns import Table
from doseswitch.formulas.design import Design, build_design
from doseswitch.stats.batch import Floats
from doseswitch.stats.estimators import KnownProbability, Trials
from doseswitch.stats.families import FAMILIES
from doseswitch.stats.recipes import RECIPES, Estimator, ModelName


@dataclass(frozen=True)
class Study:
    """Fit for the first estimator. Another may need more: see `check_covariates`."""

    plan: Plan
    cohort: Cohort
    left_out: list[LeftOut]
    designs: Mapping[ModelName, Design]
    trials: Trials

    def check_covariates(self, estimator: Estimator) -> None:
        problems = Problems()
        _check_covariates(self.plan, self.cohort, self.designs, estimator, problems)
        problems.raise_any()


def prepare_study(plan: Plan, table: Table) -> Study:
    request, problems = plan.request, Problems()
    cohort, left_out = select_cohort(plan, table, problems)
    checks = ValueChecks(cohort, problems)
    checks.patient_ids(request)
    outcome = checks.outcome(request.outcome)
    exposure = checks.exposure(request.outcome.exposure) if request.outcome.exposure else None
    switched = checks.switched(request.switched, table[request.switched.column]) if request.switched else None
    designs = {}
    for model, formula in plan.formulas.items():
        with problems.at(f"/models/{model}"):
            designs[model] = build_design(formula, cohort.table, cohort.fitted_by(model))
    _check_covariates(plan, cohort, designs, request.estimators[0], problems)
    problems.raise_any()

    selection: Floats | KnownProbability | None = designs["selection"].matrix if "selection" in designs else None
    if plan.known_probability:
        selection = KnownProbability(np.nan_to_num(cohort.table[plan.known_probability].as_measurement().numbers()))
    trials = Trials(
        FAMILIES[request.outcome.family],
        cohort.in_target_trial,
        cohort.in_target_arm,
        cohort.in_source_arm,
        outcome,
        designs["target_outcome"].matrix,
        designs["source_outcome"].matrix,
        selection,
        switched,
        exposure,
    )
    return Study(plan, cohort, left_out, designs, trials)


def _check_covariates(
    plan: Plan, cohort: Cohort, designs: Mapping[ModelName, Design], estimator: Estimator, problems: Problems
) -> None:
    checks, recipe, cure = ValueChecks(cohort, problems), RECIPES[estimator], DROP_COVARIATES
    if estimator != plan.request.estimators[0]:
        cure = f'Fill the gaps, or put {estimator} first in `estimators` and set missing.covariates to "drop".'
    for model, needed in cohort.needed_by(recipe).items():
        if model in designs:
            checks.covariates(designs[model], needed, f"/models/{model}", cure)
    if plan.known_probability and recipe.needs_selection:
        checks.known_probability(plan.known_probability, cohort.probability_needed_by(recipe), cure)
