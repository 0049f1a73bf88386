"""From a checked request and a table to the arrays that the estimators take."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from doseswitch.analysis.checks.plan import Plan, Variant, level_name
from doseswitch.analysis.core_request import Contrast
from doseswitch.analysis.result.diagnostics import LeftOut
from doseswitch.analysis.study.clusters import Clusters, read_clusters
from doseswitch.analysis.study.cohort import DROP_COVARIATES, IMPUTE_COVARIATES, Cohort, check_arms_exist, select_cohort
from doseswitch.analysis.study.flexible import FlexiblePart
from doseswitch.analysis.study.outcomes import Outcomes
from doseswitch.analysis.study.patient_rows import PatientRows
from doseswitch.analysis.study.values import ValueChecks, check_outcome_has_two_levels
from doseswitch.arrays import Bools, Floats
from doseswitch.columns.column import Column
from doseswitch.columns.table import Table
from doseswitch.errors import Problems, refusal
from doseswitch.formulas.design import Coder, ModelMatrix
from doseswitch.formulas.flexible import flexible_columns
from doseswitch.formulas.groupings import Grouping
from doseswitch.formulas.terms import Formula
from doseswitch.formulas.variables import Factor
from doseswitch.stats.glm.families import FAMILIES
from doseswitch.stats.glm.fitting import Regression
from doseswitch.stats.recipes import RECIPES, Estimator, ModelName
from doseswitch.stats.source_trials import selection_regression
from doseswitch.stats.trials import Calibration, KnownSelection, Trials
from doseswitch.work.cache import Cache


@dataclass(frozen=True)
class Study:
    """Patients and working models. Variants share whatever they can, and so their fits are shared too."""

    plan: Plan
    cohort: Cohort
    left_out: list[LeftOut]
    outcomes: Outcomes
    dataset: Table
    """With the rows that were left out."""
    patient_rows: PatientRows
    """How that dataset's rows make up the patients."""
    cache: Cache = field(default_factory=Cache)
    """Of designs and the like. A fit is shared only if its arrays are the very same objects."""
    grouping: Column | None = None
    level: int | None = None
    """Of `grouping`: the place of the level that the means are taken within."""
    coders: Mapping[ModelName, Coder] = field(default_factory=dict)
    """For the models that have one which knows their terms already."""

    @property
    def switched(self) -> Floats | None:
        """(n,). 1 for a switcher. None with no switch column."""
        return self.outcomes.switched

    @cached_property
    def within(self) -> Bools:
        """The patients of the subgroup, or everybody; but not a source trial that has nobody in the source arm."""
        patients = self.cohort.everyone if self.grouping is None else self.grouping.values == self.level
        counts = self.cohort.selection_counts
        return patients if counts is None else patients & (counts > 0)

    @property
    def clusters(self) -> Clusters | None:
        """The patients' clusters, if the request has `inference.cluster`."""
        name = self.plan.cluster
        return self.cache.once("clusters", partial(read_clusters, name, self.cohort)) if name else None

    @cached_property
    def variants(self) -> Mapping[str, Variant]:
        """The plan's, with one for each level in place of one that has a grouping."""
        variants = {}
        problems = Problems()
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
        """Each patient's level of a grouping."""
        return self.cache.once(by, partial(by.evaluate, self.cohort.table))

    @cached_property
    def designs(self) -> Mapping[ModelName, ModelMatrix]:
        """The design of each model that is a formula, with a row for every patient."""
        problems = Problems()
        designs = {}
        for model, formula in self.plan.formulas.items():
            with problems.at(f"/models/{model}"):
                coder = self.coders.get(model) or Coder(self.cohort.table, self.fitted_by(model))
                build = partial(coder.design, formula)
                designs[model] = self.cache.once(_design_key(model, formula), build, lambda made: made.matrix.size)
        problems.raise_any()
        return designs

    def matrix(self, model: ModelName) -> Floats | None:
        """(n, p). A model's design matrix, if it has one."""
        return self.designs[model].matrix if model in self.designs else None

    @cached_property
    def flexible(self) -> Mapping[ModelName, FlexiblePart]:
        """What each flexible model adds to its design. The penalties are chosen here, once, on all the patients."""
        problems = Problems()
        parts = {}
        for model, formula in self.plan.formulas.items():
            if formula.flexible:
                with problems.at(f"/models/{model}"):
                    parts[model] = self._flexible_part(model)
        problems.raise_any()
        return parts

    def _flexible_part(self, model: ModelName) -> FlexiblePart:
        design = self.designs[model]
        outcomes = None if model == "selection" else self.outcomes

        def make() -> tuple[FlexiblePart, Outcomes | None]:
            build = partial(flexible_columns, design)
            columns = self.cache.once(_columns_key(design.formula), build, lambda made: made.matrix.size)
            # The outcomes are stored beside the part, so that no others can take over their id.
            return FlexiblePart.of(columns, self._unweighted_regression(model)), outcomes

        key = _flexible_key(model, design.formula, outcomes)
        part, _ = self.cache.once(key, make, lambda made: made[0].columns.matrix.size)
        return part

    def _unweighted_regression(self, model: ModelName) -> Regression:
        """Of h, m or π on its design alone, among the patients who have the response."""
        cohort = self.cohort
        design = self.designs[model].matrix
        if model == "selection":
            return selection_regression(design, cohort.in_target_trial, cohort.selection_counts, cohort.each_once)
        rows = np.flatnonzero(self.fitted_by(model))
        counts = np.ones((1, len(rows)))
        family = FAMILIES[self.plan.request.outcome.model_family]
        exposure = self.outcomes.exposure
        offset = None if exposure is None else np.log(exposure[None, rows])
        return Regression(family, design, rows, self.outcomes.values[None, rows], counts, offset=offset)

    @cached_property
    def trials(self) -> Trials:
        """The study as bare arrays, for the estimators."""
        selection_key = ("weights", self.plan.models.get("selection"), self.grouping and self.grouping.name)
        selection_design = self.matrix("selection")
        selection_cells = len(self.cohort.rows) if selection_design is None else selection_design.size
        return Trials(
            in_target_trial=self.cohort.in_target_trial,
            in_target_arm=self.cohort.in_target_arm,
            in_source_arm=self.cohort.in_source_arm,
            outcome=self.plan.kind.measured_outcome(self),
            target_design=self.designs["target_outcome"].matrix,
            source_design=self.designs["source_outcome"].matrix,
            selection=self.cache.once(selection_key, self._selection, lambda _: selection_cells),
            switching_design=self.matrix("switching"),
            within=None if self.grouping is None and self.within.all() else self.within,
            penalties={model: part.penalty for model, part in self.flexible.items() if part.penalty},
            selection_counts=self.cohort.selection_counts,
        )

    def fitted_by(self, model: ModelName) -> Bools:
        """The patients whom a model's coefficient table is about."""
        patients = self.cohort.fitted_by(model)
        return patients & self.outcomes.observed if model in ("target_outcome", "source_outcome") else patients

    def under(self, plan: Plan, coders: Mapping[ModelName, Coder] | None = None) -> "Study":
        """The same patients, under other choices of the searches. The new designs will not pile up in this study."""
        return replace(self, plan=plan, cache=Cache(), coders=coders or {})

    def with_outcomes(self, outcomes: Outcomes, plan: Plan | None = None) -> "Study":
        """The same patients and designs, with other outcomes, such as those of an earlier time."""
        return replace(self, plan=plan or self.plan, outcomes=outcomes, cache=self.cache.branch())

    def of(self, variant: Variant, leaving_out: Bools | None = None) -> "Study":
        """The same patients, with the variant's models and arms. `leaving_out` takes some out of those arms alone."""
        plan = self.plan.of(variant)
        if variant.arms:
            return self._on_arms(plan, variant.arms, leaving_out)
        grouping = self.groups(variant.by) if variant.by else None
        return replace(self, plan=plan, grouping=grouping, level=variant.level, cache=self.cache.branch())

    def with_one_source(self, in_trial: Bools) -> "Study":
        """The same patients, but the other source trials take no part. So its influence values match this study's."""
        cohort = self.cohort.out_of_arms(self.cohort.in_source_trial & ~in_trial)
        if not cohort.in_source_arm.any():
            detail = "Every patient of this trial's source arm was dropped for a missing value."
            raise refusal("missing_values", detail, "/missing")
        problems = Problems()
        outcomes = self.plan.kind.read_compared(self.plan, self.patient_rows, cohort, problems, is_primary=True)
        problems.raise_any()
        return Study(self.plan, cohort, self.left_out, outcomes, self.dataset, self.patient_rows)

    def _on_arms(self, plan: Plan, arms: Contrast, leaving_out: Bools | None) -> "Study":
        request = plan.request
        cohort = self.cohort.with_arms(arms)
        if leaving_out is not None:
            cohort = cohort.out_of_arms(leaving_out)
        check_arms_exist(request.trial, arms, cohort, cohort.in_source_trial)
        problems = Problems()
        outcomes = plan.kind.read_compared(plan, self.patient_rows, cohort, problems, is_primary=False)
        problems.raise_any()
        if request.missing.outcome == "drop":
            # Out of their arms only: leaving the analysis would change the primary estimate.
            cohort = cohort.out_of_arms(cohort.outcome_gaps(request))
        cache = Cache()
        selection = plan.formulas.get("selection")
        if selection and selection == self.plan.formulas.get("selection"):
            cache.once(_design_key("selection", selection), lambda: self.designs["selection"])
        self._share_flexible_parts(cache)
        return Study(plan, cohort, self.left_out, outcomes, self.dataset, self.patient_rows, cache)

    def _share_flexible_parts(self, cache: Cache) -> None:
        """Put into the cache of a study of other arms what does not depend on the arms."""
        for model, part in self.flexible.items():
            formula = self.plan.formulas[model]
            cache.entries[_columns_key(formula)] = part.columns
            if model == "selection":
                cache.entries[_flexible_key(model, formula, None)] = (part, None)

    def trials_of(self, variant: str) -> Trials:
        """A variant's arrays. They are kept while there is room, since every batch of replicates asks."""

        def cells(trials: Trials) -> int:
            penalised = sum(penalty.columns.size for penalty in trials.penalties.values())
            return 3 * max(trials.target_design.size, trials.source_design.size) + penalised

        return self.cache.branch().once(("variant", variant), lambda: self.of(self.variants[variant]).trials, cells)

    def check_covariates(self, estimator: Estimator) -> None:
        """Refuse the gaps and the unusable values among the covariates that this estimator needs."""
        if self._is_complete:
            return
        plan = self.plan
        recipe = RECIPES[estimator]
        problems = Problems()
        checks = ValueChecks(self.cohort, problems)
        cure = DROP_COVARIATES
        if estimator != plan.request.estimators[0]:
            cure = f'Fill the gaps, or put {estimator} first in `estimators` and set missing.covariates to "drop".'
        covariate_cure = cure if plan.request.imputation else IMPUTE_COVARIATES
        if estimator != plan.request.estimators[0] and not plan.request.imputation:
            covariate_cure = f'{cure} Or set it to "impute".'
        for model, needed in self.cohort.needed_by(recipe, plan).items():
            if model in self.designs:
                checks.covariates(self.designs[model], needed, f"/models/{model}", covariate_cure)
        if plan.known_probability and recipe.needs_selection:
            checks.known_probability(plan.known_probability, self.cohort.probability_needed_by(recipe), cure)
        problems.raise_any()

    @cached_property
    def _is_complete(self) -> bool:
        """Whether every model has all its values, for every patient."""
        names = {name for design in self.designs.values() for name in design.formula.columns}
        has_gaps = any(np.isnan(self.cohort.table[name].values.min()) for name in names)
        has_undefined = any(design.undefined for design in self.designs.values())
        return not (has_gaps or has_undefined or self.plan.known_probability)

    def _selection(self) -> Floats | KnownSelection | Calibration | None:
        if self.plan.known_probability:
            column = self.cohort.table[self.plan.known_probability]
            return KnownSelection(np.nan_to_num(column.as_measurement().numbers()))
        if self.plan.request.weights.method != "calibrated":
            return self.matrix("selection")
        unmatched = None
        if self.grouping:
            groups = self.grouping.values
            unmatched = ~np.isin(groups, groups[self.cohort.in_source_arm])
        return Calibration(self.designs["selection"].matrix, unmatched)


def _design_key(model: ModelName, formula: Formula) -> Hashable:
    """Only a factor's reference level depends on who is fitted, so other designs are shared between the models."""
    has_factor = any(isinstance(variable.coding, Factor) for variable in formula.variables)
    return (model if has_factor else "any", formula)


def _columns_key(formula: Formula) -> Hashable:
    """The penalised columns do not depend on who is fitted, so all models with this formula share them."""
    return ("penalised columns", formula)


def _flexible_key(model: ModelName, formula: Formula, outcomes: Outcomes | None) -> Hashable:
    """Other outcomes, such as those of an earlier visit, choose other penalties."""
    return ("flexible", model, formula, id(outcomes))


def prepare_study(plan: Plan, table: Table) -> Study:
    """The study, checked for the first estimator. Another may need more values: see `check_covariates`."""
    request = plan.request
    problems = Problems()
    patients = plan.kind.gather_patients(plan, table)
    cohort, left_out = select_cohort(plan, patients.patients, patients.rows, problems)
    check_outcome_has_two_levels(request, patients.measurements)
    checks = ValueChecks(cohort, problems)
    checks.patient_ids(request)
    outcomes = plan.kind.read_compared(plan, patients, cohort, problems, is_primary=True)
    study = Study(plan, cohort, left_out, outcomes, table, patients)
    for name, pointer in plan.described.items():
        checks.described(name, pointer)
    with problems.at():
        study.check_covariates(request.estimators[0])
    with problems.at():
        _ = study.variants  # which refuses a grouping that has too many levels
    problems.raise_any()
    return study
