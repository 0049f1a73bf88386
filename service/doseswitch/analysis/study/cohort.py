"""Which rows are analysed, and why the others are not."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from doseswitch.analysis.checks.listed_levels import having
from doseswitch.analysis.checks.models import Known
from doseswitch.analysis.checks.plan import Plan
from doseswitch.analysis.core_request import Contrast, CoreRequest
from doseswitch.analysis.result.diagnostics import MISSING_LEVEL, LeftOut, LeftOutOfArm
from doseswitch.analysis.study.long_form import Repeats, find_repeats
from doseswitch.analysis.study.unrandomised import never_randomised, reason_columns
from doseswitch.arrays import Bools, Floats, Indices
from doseswitch.columns.adam import describing_columns
from doseswitch.columns.column import Column
from doseswitch.columns.levels import Level, spell
from doseswitch.columns.names import names_censoring, names_centre, names_copy
from doseswitch.columns.table import Table
from doseswitch.errors import Problems, count, quoted, refusal, row_numbers
from doseswitch.stats.recipes import RECIPES, ModelName, Recipe
from doseswitch.stats.source_trials import selection_counts
from doseswitch.tables.derive.groups import Groups


@dataclass(frozen=True)
class Cohort:
    """Patients, and the group that each is in."""

    table: Table
    rows: Indices
    """Each patient's place in the dataset, from 0."""
    in_target_trial: Bools
    in_target_arm: Bools
    in_source_arm: Bools
    id_columns: Sequence[str] = ()
    """Those that should tell patients apart, if there are any."""
    noun: str = "patient"
    """What a row is."""
    dropouts: "Cohort | None" = None
    """Those who were left out for having no outcome."""
    several_sources: Sequence[Bools] = ()
    """If there is more than one source trial, the patients of each, in the request's order."""

    @property
    def in_source_trial(self) -> Bools:
        """The patients of any source trial, in any arm. The rows of a trial that is not listed have been left out."""
        return ~self.in_target_trial

    @property
    def source_trials(self) -> list[Bools]:
        """The patients of each source trial."""
        return list(self.several_sources) or [self.in_source_trial]

    @property
    def trials(self) -> list[Bools]:
        """The patients of the target trial, and then those of each source trial."""
        return [self.in_target_trial, *self.source_trials]

    @cached_property
    def selection_counts(self) -> Floats | None:
        """(n,). How many times each patient counts in π's fit. None with one source trial, where all count once."""
        return selection_counts(self.several_sources, self.in_source_arm) if self.several_sources else None

    @property
    def compared(self) -> Bools:
        """(n,). The patients of the two compared arms."""
        return self.in_target_arm | self.in_source_arm

    @property
    def arms(self) -> dict[str, Bools]:
        """The two compared arms, as "target" and "source"."""
        return {"target": self.in_target_arm, "source": self.in_source_arm}

    @property
    def everyone(self) -> Bools:
        """(n,). A new mask that marks every patient."""
        return np.ones(len(self.rows), dtype=bool)

    @property
    def each_once(self) -> Floats:
        """The case weights of the data themselves, (1, n)."""
        return np.ones((1, len(self.rows)))

    def fitted_by(self, model: ModelName) -> Bools:
        """(n,). The patients among whom a working model is fitted, whether or not they have an outcome."""
        return {
            "target_outcome": self.in_target_arm,
            "source_outcome": self.in_source_arm,
            "switching": self.in_target_arm,
            "observed": self.compared,
        }.get(model, self.everyone)

    def needed_by(self, recipe: Recipe, plan: Plan) -> Mapping[ModelName, Bools]:
        """For each model that an estimator may use, the patients on whom it is fitted or evaluated."""
        request = plan.request
        averaged = self.everyone if recipe.over_both_trials else self.in_target_trial
        gaps = self.outcome_gaps(request)
        in_arms_with_gaps = [arm & gaps[arm].any() for arm in self.arms.values()]
        needed: dict[ModelName, Bools] = {
            "target_outcome": averaged,
            "source_outcome": averaged | (self.in_source_arm & ~gaps),
            "switching": self.in_target_trial,
            "observed": np.logical_or(*in_arms_with_gaps),
        }
        needed |= plan.kind.patients_needed(self, averaged)
        if recipe.needs_selection:
            calibrated = request.weights.method == "calibrated"
            needed["selection"] = self.in_target_trial | self.in_source_arm if calibrated else self.everyone
        return needed

    def outcome_gaps(self, request: CoreRequest) -> Bools:
        """The patients of the compared arms with no outcome or exposure, if the request allows for any."""
        gaps = ~self.everyone
        if request.missing.outcome != "refuse":
            for name in request.outcome.columns:
                gaps |= self.compared & self.table[name].missing
        return gaps

    def with_arms(self, arms: Contrast) -> "Cohort":
        """The same patients, with another pair of arms as the compared ones."""
        column = self.table[arms.column]
        in_target_arm = self.in_target_trial & having(column, [arms.target])
        in_source_arm = self.in_source_trial & having(column, arms.sources)
        return replace(self, in_target_arm=in_target_arm, in_source_arm=in_source_arm)

    def out_of_arms(self, patients: Bools) -> "Cohort":
        """These patients leave the compared arms. They stay in their trial, and so still lend their covariates."""
        return replace(self, in_target_arm=self.in_target_arm & ~patients, in_source_arm=self.in_source_arm & ~patients)

    def probability_needed_by(self, recipe: Recipe) -> Bools:
        """The patients for whom an estimator reads a known probability."""
        return self.everyone if recipe.over_both_trials else self.in_source_arm & recipe.weighted

    def without(self, dropped: Bools) -> "Cohort":
        """The cohort less the patients that `dropped`, (n,), marks."""
        if not dropped.any():
            return self
        kept = np.flatnonzero(~dropped)
        groups = self.in_target_trial[kept], self.in_target_arm[kept], self.in_source_arm[kept]
        table = self.table.take(kept, self.table.columns)
        several_sources = [trial[kept] for trial in self.several_sources]
        return Cohort(table, self.rows[kept], *groups, self.id_columns, several_sources=several_sources)

    def describe(self, patients: Bools, noun: str | None = None) -> str:
        """These patients in a message: how many they are, and their rows in the dataset."""
        return f"{count(patients.sum(), noun or self.noun)} ({row_numbers(self.rows[patients].tolist())})"


def select_cohort(plan: Plan, table: Table, places: Indices, problems: Problems) -> tuple[Cohort, list[LeftOut]]:
    """Choose the patients to analyse, and count the rows that are left out for each reason.

    `table` has a row for each patient, and `places` says where each stands in the dataset. Gaps that the request does
    not allow dropping stay in, for later checks to refuse.
    """
    request = plan.request
    identifier, table = _identify_and_narrow(plan, table)
    trial = table[request.trial.column]
    arm = table[request.arm.column]
    target, *sources = _in_trials(request, table)
    source = having(trial, request.trial.sources)
    cohort = Cohort(
        table,
        places,
        target,
        target & (arm.values == arm.value_of(request.arm.target)),
        source & having(arm, request.arm.sources),
        identifier,
        several_sources=sources if len(sources) > 1 else (),
    )
    check_arms_exist(request.trial, request.arm, cohort, source)
    _check_each_source_has_its_arm(request, cohort)

    unrandomised, their_arms = never_randomised(plan, table)
    unplaced = (trial.missing | ((target | source) & arm.missing)) & ~unrandomised
    if request.missing.covariates == "refuse":
        for pointer, column in {trial.name: ("/trial", trial), arm.name: ("/arm", arm)}.values():
            gaps = unplaced & column.missing
            if gaps.any():
                detail = f"{column.name} is missing for {cohort.describe(gaps)}, who so belong to no group."
                problems.add("missing_values", f"{detail} {DROP_COVARIATES}", f"{pointer}/column")

    not_listed = "none of the listed trials" if cohort.several_sources else "neither of the two trials"
    left_out = []
    dropped = ~cohort.everyone
    dropouts = None
    for reason, rows, detail in (
        ("other_trial", ~(target | source | trial.missing), f"{trial.name} names {not_listed}"),
        ("not_randomised", unrandomised, f"the arm is {their_arms}, for people who were never randomised"),
        ("missing_trial_or_arm", unplaced, "the trial or the arm is missing"),
        (
            "missing_outcome",
            cohort.outcome_gaps(request) & (request.missing.outcome == "drop"),
            "a patient of a compared arm has no outcome",
        ),
        ("missing_covariate", _covariate_gaps(plan, cohort, target | source), "a needed covariate is missing"),
    ):
        number = int((rows & ~dropped).sum())
        if number:
            arms = [] if reason == "other_trial" else _by_arm(trial, arm, rows & ~dropped)
            left_out.append(LeftOut.model_validate({"reason": reason, "rows": number, "detail": detail, "arms": arms}))
            if reason == "missing_outcome":
                dropouts = cohort.without(dropped | ~rows)
            dropped |= rows
    cohort = replace(cohort.without(dropped), dropouts=dropouts)
    for side, patients in (("target", cohort.in_target_arm), ("source", cohort.in_source_arm)):
        if not patients.any():
            detail = f"Every patient of the {side} arm was dropped for a missing value. Choose other columns."
            raise refusal("missing_values", detail, "/missing")
    return cohort, left_out


def _by_arm(trial: Column, arm: Column, rows: Bools) -> list[LeftOutOfArm]:
    """How many of these rows each arm of each trial has."""
    if arm.may_identify:
        return []
    places = np.flatnonzero(rows)
    groups = Groups.by([trial.take(places), arm.take(places)], len(places))
    counted = []
    for row, size in zip(places[groups.first_rows], np.bincount(groups.of_row), strict=True):
        trial_name, arm_name = (
            MISSING_LEVEL if np.isnan(key.values[row]) else key.spell(key.values[row]) for key in (trial, arm)
        )
        counted.append(LeftOutOfArm(trial=trial_name, arm=arm_name, rows=int(size)))
    return counted


DROP_COVARIATES = 'Fill the gaps, or set missing.covariates to "drop" to leave those patients out.'
IMPUTE_COVARIATES = (
    'Set missing.covariates to "impute" to fill the gaps by multiple imputation, or to "drop" to leave those patients '
    "out."
)


def needed_columns(plan: Plan, table: Table) -> Table:
    """The table with only the columns that the analysis looks at, which gives the same result as the whole."""
    return _identify_and_narrow(plan, table)[1]


def _identify_and_narrow(plan: Plan, table: Table) -> tuple[list[str], Table]:
    """The columns that tell patients apart, if any do, and the table cut down to the columns that are needed."""
    request = plan.request
    trials = _in_trials(request, table)
    known = table.find(request.patient_id or "USUBJID")
    found = Repeats([], [])
    if known:
        found = Repeats([known.name], [])
    if not request.patient_id and (not known or any(known.missing[trial].all() for trial in trials)):
        assigned = [table[part.column].name for part in (request.arm, request.switched) if part]
        outcome_column = table[request.outcome.column]
        found = find_repeats(table, trials, plan.role_columns, assigned, plan.covariates, outcome_column) or found
    names = [*plan.columns, *found.key, *found.witnesses, *reason_columns(table), *filter(names_centre, table.columns)]
    names += [table[name].name for name in request.labels or ()]
    names += filter(names_censoring, table.columns)
    names += filter(names_copy, table.columns)
    outcome = table[request.outcome.column].name
    with_units = [*plan.covariates, *filter(None, [request.outcome.exposure])]
    occasion = plan.kind.occasion_column(request)
    visit = table[occasion].name if occasion else None
    names += [column.name for column in describing_columns(table, outcome, with_units, visit)]
    groups = {table[part.column].name for part in (request.trial, request.arm, request.switched) if part}
    if request.outcome.event_level is not None:
        groups.add(outcome)
    columns = {name: table[name].as_levels() if name in groups else table[name] for name in names}
    return found.key, Table(columns, table.rows, table.skipped_rows)


def _in_trials(request: CoreRequest, table: Table) -> list[Bools]:
    """The rows of the target trial, and then those of each source trial."""
    trial = table[request.trial.column]
    return [trial.values == trial.value_of(level) for level in (request.trial.target, *request.trial.sources)]


def check_arms_exist(trials: Contrast, arms: Contrast, cohort: Cohort, in_source_trial: Bools) -> None:
    """Refuse a compared arm that has nobody in its trial, and say which arms that trial does have."""
    problems = Problems()
    arm = cohort.table[arms.column]
    for side, in_trial, in_arm in (
        ("target", cohort.in_target_trial, cohort.in_target_arm),
        ("source", in_source_trial, cohort.in_source_arm),
    ):
        absent = [level for level in arms.levels(side) if not having(arm, [level])[in_arm].any()]
        if absent:
            problems.add("unknown_level", _nobody_in(side, trials.levels(side), in_trial, arm, absent), f"/arm/{side}")
    problems.raise_any()


def _check_each_source_has_its_arm(request: CoreRequest, cohort: Cohort) -> None:
    problems = Problems()
    arm = cohort.table[request.arm.column]
    for level, in_trial in zip(request.trial.sources, cohort.several_sources, strict=False):
        if not cohort.in_source_arm[in_trial].any():
            detail = _nobody_in("source", [level], in_trial, arm, request.arm.sources)
            problems.add("unknown_level", f"{detail} List its low dose too, or leave that trial out.", "/arm/source")
    problems.raise_any()


def _nobody_in(side: str, trials: Sequence[Level], in_trials: Bools, arm: Column, absent: Sequence[Level]) -> str:
    trial_names = " or ".join(quoted(spell(level)) for level in trials)
    arm_names = " or ".join(quoted(spell(level)) for level in absent)
    there = arm.take(np.flatnonzero(in_trials)).describe_levels()
    return f"Nobody in the {side} trial {trial_names} has {arm.name} {arm_names}. There it holds {there}."


def needed_gaps(plan: Plan, cohort: Cohort) -> Iterator[tuple[str, Bools]]:
    """For each use of a covariate: its name, and the patients who lack it there. A gap in a subgroup is only a level.

    Only the first estimator's needs count, so that asking for more estimators never changes its answer. Every variant
    counts, so that all have the same patients.
    """
    recipe = RECIPES[plan.request.estimators[0]]
    uses = [(cohort, plan.models)]
    for variant in plan.variants.values():
        uses.append((cohort.with_arms(variant.arms) if variant.arms else cohort, variant.fitted_models))
    for patients, models in uses:
        for model, needed in patients.needed_by(recipe, plan).items():
            spec = models.get(model)
            if spec:
                rows = patients.probability_needed_by(recipe) if isinstance(spec, Known) else needed
                for name, missing in spec.gaps(cohort.table).items():
                    yield name, rows & missing


def _covariate_gaps(plan: Plan, cohort: Cohort, in_trials: Bools) -> Bools:
    gaps = ~cohort.everyone
    if plan.request.missing.covariates == "refuse":
        return gaps
    for _, lacking in needed_gaps(plan, cohort):
        gaps |= lacking
    return gaps & in_trials
