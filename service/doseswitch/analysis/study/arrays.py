"""From a checked request and a table to the arrays that the estimators take."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from doseswitch.analysis.checks.models import ModelSpecs
from doseswitch.analysis.checks.plan import Plan, Variant, level_name
from doseswitch.analysis.core_request import Outcome
from doseswitch.analysis.result.diagnostics import LeftOut
from doseswitch.analysis.study.clusters import Clusters, read_clusters
from doseswitch.analysis.study.cohort import DROP_COVARIATES, Cohort, check_arms_exist, needed_columns, select_cohort
from doseswitch.analysis.study.events import at_horizon, check_flag_has_two_levels, check_horizon
from doseswitch.analysis.study.long_data import LongData, gather_patients
from doseswitch.analysis.study.series import Series, lay_out_course, read_series
from doseswitch.analysis.study.values import ValueChecks, check_outcome_has_two_levels
from doseswitch.arrays import Bools, Floats
from doseswitch.columns.column import Column
from doseswitch.columns.table import Table
from doseswitch.errors import Problems, refusal
from doseswitch.formulas.design import Coder, Design
from doseswitch.formulas.groupings import Grouping
from doseswitch.formulas.terms import Formula
from doseswitch.formulas.variables import Factor
from doseswitch.stats.glm.families import FAMILIES
from doseswitch.stats.outcomes.risk_sets import FollowUp
from doseswitch.stats.outcomes.visits import Course
from doseswitch.stats.recipes import RECIPES, Estimator, ModelName
from doseswitch.stats.trials import Calibration, Dropout, KnownProbability, Trials
from doseswitch.work.cache import Kept


@dataclass(frozen=True)
class Outcomes:
    """Of the two compared arms."""

    observed: Bools
    values: Floats
    exposure: Floats | None
    follow_up: FollowUp | None = None
    """For a time to an event. `observed` and `values` are then those at its horizon."""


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
    _made: Kept = field(default_factory=Kept)
    grouping: Column | None = None
    level: int | None = None
    """Of `grouping`: the place of the level that the means are taken within."""
    coders: Mapping[ModelName, Coder] = field(default_factory=dict)
    """For the models that have one which knows their terms already."""

    @cached_property
    def within(self) -> Bools:
        return self.cohort.everyone if self.grouping is None else self.grouping.values == self.level

    @property
    def clusters(self) -> Clusters | None:
        name = self.plan.cluster
        return self._made.once("clusters", partial(read_clusters, name, self.cohort)) if name else None

    @cached_property
    def variants(self) -> Mapping[str, Variant]:
        """The plan's, with one for each level in place of one that has a grouping."""
        variants, problems = {}, Problems()
        for name, variant in self.plan.variants.items():
            if variant.by is None:
                variants[name] = variant
                continue
            with problems.at(variant.pointer):
                places = range(len(self.groups(variant.by).levels))
                variants |= {level_name(name, place): replace(variant, level=place) for place in places}
        problems.raise_any()
        return variants

    def groups(self, by: Grouping) -> Column:
        return self._made.once(by, partial(by.evaluate, self.cohort.table))

    @cached_property
    def designs(self) -> Mapping[ModelName, Design]:
        problems, designs = Problems(), {}
        for model, formula in self.plan.formulas.items():
            with problems.at(f"/models/{model}"):
                coder = self.coders.get(model) or Coder(self.cohort.table, self.fitted_by(model))
                build = partial(coder.design, formula)
                designs[model] = self._made.once(_design_key(model, formula), build, lambda own: own.matrix.size)
        problems.raise_any()
        return designs

    @cached_property
    def trials(self) -> Trials:
        matrices, dropout = {model: design.matrix for model, design in self.designs.items()}, None
        if (follow_up := self.outcomes.follow_up) and "observed" in matrices:
            follow_up = self._made.once(
                ("cox", follow_up.horizon),
                partial(replace, follow_up, design=matrices["observed"]),
                lambda own: own.time.size,
            )
        elif "observed" in matrices and not self.series:
            dropout = self._made.once("dropout", lambda: Dropout(matrices["observed"], self.outcomes.observed))
        target_course, source_course = [course for course, _ in self.courses] or (None, None)
        selection = "weights", self.plan.models.get("selection"), self.grouping and self.grouping.name
        weight_cells = matrices.get("selection", self.outcomes.values).size
        return Trials(
            FAMILIES[self.plan.request.outcome.model_family],
            self.cohort.in_target_trial,
            self.cohort.in_target_arm,
            self.cohort.in_source_arm,
            self.outcomes.values,
            matrices["target_outcome"],
            matrices["source_outcome"],
            self._made.once(selection, lambda: self._selection(matrices), lambda _: weight_cells),
            self.switched,
            self.outcomes.exposure,
            matrices.get("switching"),
            dropout,
            target_course,
            source_course,
            follow_up,
            None if self.grouping is None else self.within,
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
            courses.append(
                self._made.once(
                    ("course", model, self.plan.formulas[model], len(self.series.visits)),
                    make,
                    lambda own: own[0].history.size,
                )
            )
        return courses

    def until(self, visits: int) -> "Study":
        """As if the list of visits ended there."""
        assert self.series is not None
        series = self.series.until(visits)
        outcomes = Outcomes(series.seen[-1], np.nan_to_num(series.outcome[-1]), None)
        switched = None if series.switched is None else series.switched[-1]
        return replace(self, outcomes=outcomes, switched=switched, series=series, _made=self._made.branch())

    def risk_by(self, horizon: float) -> "Study":
        """For θ₁ and θ₂ alone, as risks by an earlier horizon."""
        assert self.outcomes.follow_up is not None
        request = self.plan.request
        outcome = request.outcome.model_copy(update={"measure": "risk", "horizon": horizon})
        models: ModelSpecs = {name: spec for name, spec in self.plan.models.items() if name != "switching"}
        plan = replace(self.plan, request=request.model_copy(update={"outcome": outcome}), models=models)
        outcomes = read_outcomes(outcome, self.cohort, self.cohort.compared, Problems())
        return replace(self, plan=plan, outcomes=outcomes, switched=None, _made=self._made.branch())

    @property
    def before_switching(self) -> bool:
        """At an early visit. At the last, a request with no switchers is refused."""
        return bool(self.series) and self.switched is not None and not self.switched[self.cohort.in_target_arm].any()

    def fitted_by(self, model: ModelName) -> Bools:
        patients = self.cohort.fitted_by(model)
        return patients & self.outcomes.observed if model in ("target_outcome", "source_outcome") else patients

    def under(self, plan: Plan, coders: Mapping[ModelName, Coder] | None = None) -> "Study":
        """The same patients, under other choices of the searches. The new designs will not pile up in this study."""
        return replace(self, plan=plan, _made=Kept(), coders=coders or {})

    def of(self, variant: Variant, leaving_out: Bools | None = None) -> "Study":
        """The same patients, with the variant's models and arms. `leaving_out` takes some out of those arms alone."""
        plan, arms = self.plan.of(variant), variant.arms
        if arms is None:
            grouping = self.groups(variant.by) if variant.by else None
            return replace(self, plan=plan, grouping=grouping, level=variant.level, _made=self._made.branch())
        request, problems = plan.request, Problems()
        cohort = self.cohort.with_arms(arms)
        if leaving_out is not None:
            cohort = _out_of_arms(cohort, leaving_out)
        check_arms_exist(request.trial, arms, cohort, ~cohort.in_target_trial)
        series = read_series(plan, self.long, cohort, problems, switching=False) if self.long else None
        problems.raise_any()
        outcomes = _compared_outcomes(plan, cohort, problems)
        problems.raise_any()
        if request.missing.outcome == "drop":
            # Out of their arms only: leaving the analysis would change the primary estimate.
            cohort = _out_of_arms(cohort, cohort.outcome_gaps(request))
        shared = Kept()
        if "selection" in plan.formulas and plan.formulas["selection"] == self.plan.formulas.get("selection"):
            shared.once(_design_key("selection", plan.formulas["selection"]), lambda: self.designs["selection"])
        return Study(plan, cohort, self.left_out, outcomes, None, self.dataset, self.long, series, shared)

    def trials_of(self, variant: str) -> Trials:
        """Kept while there is room, since every batch of replicates asks."""

        def cells(trials: Trials) -> int:
            return 3 * max(trials.target_design.size, trials.source_design.size)

        return self._made.branch().once(("variant", variant), lambda: self.of(self.variants[variant]).trials, cells)

    def check_covariates(self, estimator: Estimator) -> None:
        plan, cohort, recipe, problems = self.plan, self.cohort, RECIPES[estimator], Problems()
        if self._is_complete:
            return
        checks, cure = ValueChecks(cohort, problems), DROP_COVARIATES
        if estimator != plan.request.estimators[0]:
            cure = f'Fill the gaps, or put {estimator} first in `estimators` and set missing.covariates to "drop".'
        for model, needed in cohort.needed_by(recipe, plan.request).items():
            if model in self.designs:
                checks.covariates(self.designs[model], needed, f"/models/{model}", cure)
        if plan.known_probability and recipe.needs_selection:
            checks.known_probability(plan.known_probability, cohort.probability_needed_by(recipe), cure)
        problems.raise_any()

    @cached_property
    def _is_complete(self) -> bool:
        """Whether every model has all its values, for every patient."""
        names = {name for design in self.designs.values() for name in design.formula.columns}
        has_gaps = any(np.isnan(self.cohort.table[name].values.min()) for name in names)
        return not (has_gaps or self.plan.known_probability or any(own.undefined for own in self.designs.values()))

    def _selection(self, matrices: Mapping[ModelName, Floats]) -> Floats | KnownProbability | Calibration | None:
        if known := self.plan.known_probability:
            return KnownProbability(np.nan_to_num(self.cohort.table[known].as_measurement().numbers()))
        if self.plan.request.weights.method == "calibrated":
            groups = None if self.grouping is None else self.grouping.values
            unmatched = None if groups is None else ~np.isin(groups, groups[self.cohort.in_source_arm])
            return Calibration(matrices["selection"], unmatched)
        return matrices.get("selection")


def _out_of_arms(cohort: Cohort, patients: Bools) -> Cohort:
    """They stay in their trial, and so still lend their covariates."""
    return replace(
        cohort, in_target_arm=cohort.in_target_arm & ~patients, in_source_arm=cohort.in_source_arm & ~patients
    )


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
    if request.outcome.censored:
        check_flag_has_two_levels(request.outcome, cohort, table, problems)
        problems.raise_any()
    checks, series, switched = ValueChecks(cohort, problems), None, None
    if long:
        series = read_series(plan, long, cohort, problems)
        problems.raise_any()
        switched = None if series.switched is None else series.switched[-1]
    checks.patient_ids(request)
    outcomes = _compared_outcomes(plan, cohort, problems)
    if request.switched and not long:
        switched = checks.switched(request.switched, table[request.switched.column].as_levels())
    study = Study(plan, cohort, left_out, outcomes, switched, table, long, series)
    for name, pointer in plan.described.items():
        checks.described(name, pointer)
    with problems.at():
        study.check_covariates(request.estimators[0])
    with problems.at():
        _ = study.variants  # which refuses a grouping that has too many levels
    problems.raise_any()
    return study


def read_outcomes(outcome: Outcome, cohort: Cohort, needed: Bools, problems: Problems) -> Outcomes:
    checks = ValueChecks(cohort, problems)
    if outcome.censored:
        follow_up = checks.follow_up(outcome, needed)
        return Outcomes(needed & ~follow_up.lost, at_horizon(outcome, follow_up), None, follow_up)
    values = checks.outcome(outcome, needed)
    return Outcomes(needed, values, checks.exposure(outcome.exposure, needed) if outcome.exposure else None)


def _compared_outcomes(plan: Plan, cohort: Cohort, problems: Problems) -> Outcomes:
    outcome = plan.request.outcome
    outcomes = read_outcomes(outcome, cohort, cohort.compared & ~cohort.outcome_gaps(plan.request), problems)
    if outcomes.follow_up:
        if not problems.found:
            check_horizon(outcome, outcomes.follow_up, cohort, problems)
        problems.raise_any()
    return _checked(outcomes, cohort)


def _checked(outcomes: Outcomes, cohort: Cohort) -> Outcomes:
    for side, arm in (("target", cohort.in_target_arm), ("source", cohort.in_source_arm)):
        if not outcomes.observed[arm].any():
            raise refusal("missing_values", f"Nobody in the {side} arm has an outcome.", "/outcome/column")
    return outcomes
