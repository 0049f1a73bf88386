"""From a checked request and a table to the arrays that the estimators take."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from doseswitch.analysis.checks.plan import Plan, Variant
from doseswitch.analysis.result.diagnostics import LeftOut
from doseswitch.analysis.study.cohort import DROP_COVARIATES, Cohort, check_arms_exist, needed_columns, select_cohort
from doseswitch.analysis.study.long_data import LongData, gather_patients
from doseswitch.analysis.study.series import Series, lay_out_course, read_series
from doseswitch.analysis.study.values import ValueChecks, check_outcome_has_two_levels
from doseswitch.columns.table import Table
from doseswitch.errors import Problems, refusal
from doseswitch.formulas.design import Design, build_design
from doseswitch.formulas.terms import Formula
from doseswitch.formulas.variables import Factor
from doseswitch.stats.batch import Bools, Floats
from doseswitch.stats.courses import Course
from doseswitch.stats.families import FAMILIES
from doseswitch.stats.recipes import RECIPES, Estimator, ModelName
from doseswitch.stats.trials import Calibration, Dropout, KnownProbability, Trials

Made = TypeVar("Made")


@dataclass(frozen=True)
class Outcomes:
    """Of the two compared arms."""

    observed: Bools
    values: Floats
    exposure: Floats | None


@dataclass(frozen=True)
class Study:
    """Patients and working models. Variants share whatever they can, and so their fits are shared too."""

    plan: Plan
    cohort: Cohort
    left_out: list[LeftOut]
    outcomes: Outcomes
    switched: Floats | None
    dataset: Table
    """With the rows that were left out."""
    long: LongData | None = None
    series: Series | None = None
    """With visits. `outcomes` and `switched` are then those of the last."""
    _made: dict[Hashable, Any] = field(default_factory=dict)

    @cached_property
    def designs(self) -> Mapping[ModelName, Design]:
        problems, designs = Problems(), {}
        for model, formula in self.plan.formulas.items():
            with problems.at(f"/models/{model}"):
                build = partial(build_design, formula, self.cohort.table, self.fitted_by(model))
                designs[model] = self._once(_design_key(model, formula), build)
        problems.raise_any()
        return designs

    @cached_property
    def trials(self) -> Trials:
        matrices, dropout = {model: design.matrix for model, design in self.designs.items()}, None
        if "observed" in matrices and not self.series:
            dropout = self._once("dropout", lambda: Dropout(matrices["observed"], self.outcomes.observed))
        return Trials(
            FAMILIES[self.plan.request.outcome.family],
            self.cohort.in_target_trial,
            self.cohort.in_target_arm,
            self.cohort.in_source_arm,
            self.outcomes.values,
            matrices["target_outcome"],
            matrices["source_outcome"],
            self._once(("weights", self.plan.models.get("selection")), lambda: self._selection(matrices)),
            self.switched,
            self.outcomes.exposure,
            matrices.get("switching"),
            dropout,
            *(course for course, _ in self.courses),
        )

    @cached_property
    def courses(self) -> list[tuple[Course, Design | None]]:
        """With visits: of the target and the source arm, each with its dropout model's design."""
        if not (self.plan.visits and self.series):
            return []
        courses, sides = [], {"target_outcome": self.cohort.in_target_arm, "source_outcome": self.cohort.in_source_arm}
        for model in ("target_outcome", "source_outcome"):
            given = self.plan.visits, self.series, sides[model], self.designs[model].matrix, self.cohort.table
            make = partial(lay_out_course, *given, with_flag=model == "target_outcome")
            courses.append(self._once(("course", model, self.plan.formulas[model], len(self.series.visits)), make))
        return courses

    def until(self, visits: int) -> "Study":
        """As if the list of visits ended there."""
        assert self.series is not None
        series = self.series.until(visits)
        where = " at this visit" + ". If it is baseline, leave it out of visits.order" * (visits == 1)
        outcomes = _checked(Outcomes(series.seen[-1], np.nan_to_num(series.outcome[-1]), None), self.cohort, where)
        switched = None if series.switched is None else series.switched[-1]
        return replace(self, outcomes=outcomes, switched=switched, series=series)

    @property
    def before_switching(self) -> bool:
        """At an early visit. At the last, a request with no switchers is refused."""
        return self.switched is not None and not self.switched[self.cohort.in_target_arm].any()

    def fitted_by(self, model: ModelName) -> Bools:
        patients = self.cohort.fitted_by(model)
        return patients & self.outcomes.observed if model in ("target_outcome", "source_outcome") else patients

    def under(self, plan: Plan) -> "Study":
        """The same patients, under other choices of the searches. The new designs will not pile up in this study."""
        return replace(self, plan=plan, _made={})

    def of(self, variant: Variant) -> "Study":
        """The same patients, with its models and its arms."""
        plan, arms = self.plan.of(variant), variant.arms
        if arms is None:
            return replace(self, plan=plan)
        request, problems = plan.request, Problems()
        cohort = self.cohort.with_arms(arms)
        check_arms_exist(request.trial, arms, cohort, ~cohort.in_target_trial)
        series = read_series(plan, self.long, cohort, problems, switching=False) if self.long else None
        problems.raise_any()
        outcomes = _read_outcomes(plan, cohort, problems)
        problems.raise_any()
        if request.missing.outcome == "drop":
            # Out of their arms only: leaving the analysis would change the primary estimate.
            target, source = (arm & outcomes.observed for arm in (cohort.in_target_arm, cohort.in_source_arm))
            cohort = replace(cohort, in_target_arm=target, in_source_arm=source)
        selection = _design_key("selection", plan.formulas["selection"]) if "selection" in plan.formulas else None
        shared: dict[Hashable, Any] = {selection: self._made[selection]} if selection in self._made else {}
        return Study(plan, cohort, self.left_out, outcomes, None, self.dataset, self.long, series, shared)

    def check_covariates(self, estimator: Estimator) -> None:
        plan, cohort, recipe, problems = self.plan, self.cohort, RECIPES[estimator], Problems()
        checks, cure = ValueChecks(cohort, problems), DROP_COVARIATES
        if estimator != plan.request.estimators[0]:
            cure = f'Fill the gaps, or put {estimator} first in `estimators` and set missing.covariates to "drop".'
        for model, needed in cohort.needed_by(recipe, plan.request).items():
            if model in self.designs:
                checks.covariates(self.designs[model], needed, f"/models/{model}", cure)
        if plan.known_probability and recipe.needs_selection:
            checks.known_probability(plan.known_probability, cohort.probability_needed_by(recipe), cure)
        problems.raise_any()

    def _once(self, key: Hashable, make: Callable[[], Made]) -> Made:
        if key not in self._made:
            self._made[key] = make()
        made: Made = self._made[key]
        return made

    def _selection(self, matrices: Mapping[ModelName, Floats]) -> Floats | KnownProbability | Calibration | None:
        if known := self.plan.known_probability:
            return KnownProbability(np.nan_to_num(self.cohort.table[known].as_measurement().numbers()))
        if self.plan.request.weights.method == "calibrated":
            return Calibration(matrices["selection"])
        return matrices.get("selection")


def _design_key(model: ModelName, formula: Formula) -> Hashable:
    """Only a factor's reference level depends on who is fitted, so other designs are shared between the models."""
    return (model if any(isinstance(variable.coding, Factor) for variable in formula.variables) else "any", formula)


def prepare_study(plan: Plan, table: Table) -> Study:
    """Fit for the first estimator. Another may need more: see `check_covariates`."""
    request, problems = plan.request, Problems()
    long = gather_patients(plan, needed_columns(plan, table)) if plan.visits else None
    patients, places = (long.patients, long.rows) if long else (table, np.arange(table.rows))
    cohort, left_out = select_cohort(plan, patients, places, problems)
    check_outcome_has_two_levels(request, long.at_listed_visits if long else table)
    checks, series, switched = ValueChecks(cohort, problems), None, None
    if long:
        series = read_series(plan, long, cohort, problems)
        problems.raise_any()
        switched = None if series.switched is None else series.switched[-1]
    checks.patient_ids(request)
    outcomes = _read_outcomes(plan, cohort, problems)
    if request.switched and not long:
        switched = checks.switched(request.switched, table[request.switched.column].as_levels())
    study = Study(plan, cohort, left_out, outcomes, switched, table, long, series)
    with problems.at():
        study.check_covariates(request.estimators[0])
    problems.raise_any()
    return study


def _read_outcomes(plan: Plan, cohort: Cohort, problems: Problems) -> Outcomes:
    outcome, checks = plan.request.outcome, ValueChecks(cohort, problems)
    observed = cohort.compared & ~cohort.outcome_gaps(plan.request)
    values = checks.outcome(outcome, observed)
    exposure = checks.exposure(outcome.exposure, observed) if outcome.exposure else None
    return _checked(Outcomes(observed, values, exposure), cohort)


def _checked(outcomes: Outcomes, cohort: Cohort, where: str = "") -> Outcomes:
    for side, arm in (("target", cohort.in_target_arm), ("source", cohort.in_source_arm)):
        if not outcomes.observed[arm].any():
            raise refusal("missing_values", f"Nobody in the {side} arm has an outcome{where}.", "/outcome/column")
    return outcomes
