"""Copies that are made here, by filling the gaps in baseline covariates within each trial."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from doseswitch.analysis.checks.plan import Plan
from doseswitch.analysis.describe.arms import Arm, list_arms
from doseswitch.analysis.imputation.copies import Copies, CopyName
from doseswitch.analysis.imputation.covariates import BaselineCovariate, read_covariates
from doseswitch.analysis.study.cohort import select_cohort
from doseswitch.analysis.study.study import Study, prepare_study
from doseswitch.analysis.thresholds import TINY_ARM
from doseswitch.arrays import Floats, Indices
from doseswitch.columns.table import Table
from doseswitch.errors import Problems, count, quoted, refusal
from doseswitch.formulas.design import LARGEST, MAX_COLUMNS
from doseswitch.settings import limits
from doseswitch.stats.chained_equations import GAP, CodedCovariate, draw_copy
from doseswitch.stats.recipes import RECIPES

_POINTER = "/missing/covariates"


@dataclass(frozen=True)
class TrialModel:
    """The imputation model of one trial's m patients."""

    name: str
    arms: Sequence[Arm]
    patients: Indices
    """(m,). Their places in the cohort."""
    covariates: Sequence[BaselineCovariate]
    coded: Sequence[CodedCovariate]
    """Each of `covariates`, on these patients."""
    predictors: Floats
    """(m, p). The arm, the switch flag, and the outcome within each arm."""

    def gaps_in(self, covariate: BaselineCovariate) -> Indices:
        """The places in the cohort of this trial's patients who lack the covariate."""
        return self.patients[covariate.column.missing[self.patients]]


class ChainedCopies(Copies):
    """Each copy has its own stream of random numbers, so it depends on the seed and its place alone."""

    def __init__(self, plan: Plan, table: Table, copies: int, seed: int) -> None:
        # Whatever is still missing in a copy, such as a patient's arm, is refused as it would be by default.
        request = plan.request
        missing = request.missing.model_copy(update={"covariates": "refuse"})
        self._plan = replace(plan, request=request.model_copy(update={"missing": missing}))
        self._table = table
        self._seed = seed
        self.count = copies

        incomplete = _study_with_gaps(self._plan, table)
        self._rows = incomplete.cohort.rows
        self.trials = _trial_models(incomplete)
        """The trials that have a gap to fill."""

    def name(self, place: int) -> CopyName:
        return CopyName(str(place + 1))

    def study(self, place: int) -> Study:
        table = self.table(place)
        with self.name(place).blamed():
            return prepare_study(self._plan, table)

    def table(self, place: int) -> Table:
        """The dataset with its gaps filled. With visits, a value goes into the row that stands for its patient."""
        rng = np.random.default_rng([self._seed, place])
        table = self._table
        for trial in self.trials:
            drawn = draw_copy(trial.coded, trial.predictors, rng)
            for covariate, codes in zip(trial.covariates, drawn, strict=True):
                is_gap = covariate.column.missing[trial.patients]
                if is_gap.any():
                    column = table[covariate.name]
                    values = column.values.copy()
                    values[self._rows[trial.patients[is_gap]]] = covariate.column.distinct[codes[is_gap]]
                    table = table.with_column(replace(column, values=values))
        return table


def _study_with_gaps(plan: Plan, table: Table) -> Study:
    """The patients and their outcomes, with no check of the covariates."""
    problems = Problems()
    patients = plan.kind.gather_patients(plan, table)
    cohort, left_out = select_cohort(plan, patients.patients, patients.rows, problems)
    outcomes = plan.kind.read_compared(plan, patients, cohort, problems, is_primary=True)
    problems.raise_any()
    return Study(plan, cohort, left_out, outcomes, table, patients)


def _trial_models(study: Study) -> list[TrialModel]:
    covariates = read_covariates(study)
    arms = [arm for arm in list_arms(study) if arm.members.any()]
    problems = Problems()
    models = []
    for name in dict.fromkeys(arm.trial for arm in arms):
        with problems.at(_POINTER):
            models.append(_trial_model(study, [arm for arm in arms if arm.trial == name], covariates))
    problems.raise_any()
    return [model for model in models if model]


def _trial_model(study: Study, arms: Sequence[Arm], covariates: Sequence[BaselineCovariate]) -> TrialModel | None:
    """None if the trial has no gap to fill."""
    name = arms[0].trial
    patients = np.flatnonzero(np.any([arm.members for arm in arms], axis=0))
    usable = []
    for covariate in covariates:
        seen = int((covariate.codes[patients] != GAP).sum())
        if seen >= TINY_ARM:
            usable.append(covariate)
        elif covariate.column.missing[patients].any() and _is_needed(covariate, patients, study):
            how_many = f"only {count(seen, 'patient')}" if seen else "nobody"
            raise refusal(
                "missing_values",
                f"In the trial {quoted(name)}, {how_many} can give a value of {covariate.name}. Gaps are filled within "
                f"each trial, from at least {TINY_ARM} values. Take {covariate.name} out of the request.",
            )
    if not any(covariate.column.missing[patients].any() for covariate in usable):
        return None

    predictors = _predictors(study, arms)[patients]
    width = predictors.shape[1] + sum(covariate.width for covariate in usable)
    most_cells = limits().max_design_cells
    if width > MAX_COLUMNS or width * len(patients) > most_cells:
        raise refusal(
            "too_large",
            f"The imputation model of {quoted(name)} needs {width} columns on {len(patients)} patients; the limits are "
            f"{MAX_COLUMNS} columns and {most_cells} cells. Use fewer covariates, levels or visits.",
        )
    coded = [CodedCovariate(covariate.codes[patients], covariate.numbers) for covariate in usable]
    return TrialModel(name, arms, patients, usable, coded, predictors)


def _is_needed(covariate: BaselineCovariate, patients: Indices, study: Study) -> bool:
    """Whether the first estimator reads the covariate for any of these patients."""
    plan = study.plan
    needed_by = study.cohort.needed_by(RECIPES[plan.request.estimators[0]], plan)
    return any(
        covariate.name in formula.columns and needed[patients].any()
        for model, needed in needed_by.items()
        for formula in plan.formulas_for(model)
    )


def _predictors(study: Study, arms: Sequence[Arm]) -> Floats:
    """(n, p). What predicts a covariate besides the other covariates. A column is 0 outside its arm."""
    columns = []
    for arm in arms:
        columns.append(arm.members.astype(float))
        if arm.role == "target" and study.switched is not None:
            columns.append(study.switched * arm.members)
        for values in study.plan.kind.outcome_summaries(study, arm.members):
            seen = arm.members & (np.abs(values) <= LARGEST)
            if not seen.any():
                continue
            spread = values[seen].std()
            if spread > 0:
                columns.append(np.where(seen, values - values[seen].mean(), 0) / spread)
            # An outcome is never filled. Those who have none get a mean of their own instead.
            if seen.sum() < arm.members.sum():
                columns.append(seen.astype(float))
    return np.column_stack(columns)
