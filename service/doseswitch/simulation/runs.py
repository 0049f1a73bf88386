"""Simulated trials, as the arrays that the estimators take."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from doseswitch.analysis.checks.plan import Plan
from doseswitch.analysis.core_request import Contrast
from doseswitch.analysis.fit.figures import Estimands
from doseswitch.analysis.outcomes.visits.series import Series, lay_out_course
from doseswitch.arrays import Bools, Floats
from doseswitch.columns.table import Table
from doseswitch.errors import refusal
from doseswitch.formulas.curves import Spline
from doseswitch.formulas.design import build_design
from doseswitch.formulas.expressions import reads_other_rows
from doseswitch.formulas.terms import Formula
from doseswitch.simulation.design import ArmSizes
from doseswitch.simulation.plan import SimulationPlan, arms_of
from doseswitch.simulation.visits import draw_course
from doseswitch.stats.glm.families import FAMILIES
from doseswitch.stats.outcomes.base import MeasuredOutcome
from doseswitch.stats.outcomes.courses import Course
from doseswitch.stats.outcomes.once import MeasuredOnce
from doseswitch.stats.outcomes.visits import MeasuredAtVisits
from doseswitch.stats.recipes import Estimator
from doseswitch.stats.trials import Calibration, KnownSelection, Trials


@dataclass(frozen=True)
class Patients:
    """Of B runs with n patients each. The arrays are (B, n)."""

    covariates: Table
    arms: dict[str, Bools]
    """(n,) each."""
    switched: Floats
    outcome: Floats
    observed: Bools
    course: Floats | None = None
    """(visits, B, n), with NaN once the patient has left."""

    def one_by_one(self) -> Iterator["Patients"]:
        runs, size = self.outcome.shape
        for run in range(runs):
            table, own = (
                self.covariates.take(run * size + np.arange(size), self.covariates.columns),
                slice(run, run + 1),
            )
            course = None if self.course is None else self.course[:, own]
            yield Patients(table, self.arms, self.switched[own], self.outcome[own], self.observed[own], course)


def draw_patients(plan: SimulationPlan, sizes: ArmSizes, generator: np.random.Generator, runs: int) -> Patients:
    target, responses = sizes.flexible + sizes.target_placebo, plan.responses
    table = plan.covariates.draw(generator, runs, target, sizes.total - target)
    places = np.repeat(np.arange(len(ArmSizes.model_fields)), [size for _, size in sizes])
    arms = {arm: places == place for place, (arm, _) in enumerate(sizes)}
    switched, outcome, at_first, taken = np.zeros((4, runs, sizes.total))

    def patients_of(arm: Bools) -> Table:
        return table.take(np.flatnonzero(np.tile(arm, runs)), table.columns)

    flexible = responses.flexible_arm(patients_of(arms["flexible"]), generator)
    switches = generator.random(len(flexible.low_dose)) < flexible.switch_probability
    switched[:, arms["flexible"]] = switches.reshape(runs, -1)
    mean = np.where(switches, flexible.switched, flexible.low_dose)
    outcome[:, arms["flexible"]] = responses.outcomes(mean, generator, flexible.noise).reshape(runs, -1)
    at_first[:, arms["flexible"]], taken[:, arms["flexible"]] = (
        own.reshape(runs, -1) for own in (flexible.low_dose, mean)
    )
    others = {"low_dose": arms["low_dose"]}
    observed: Bools = np.ones(outcome.shape, dtype=bool)
    if plan.design.outcome.dropout is not None:
        observed = (generator.random(table.rows) >= responses.mean("dropout", table)).reshape(runs, -1)
    # Last, and only if they are compared, so that asking for an add-on changes no other draw.
    if any("target_placebo" in arms_of(compared) for compared in plan.analysis.compared_arms):
        others["placebo"] = arms["target_placebo"] | arms["source_placebo"]
    for dose, arm in others.items():
        at_first[:, arm] = taken[:, arm] = (mean := responses.mean(dose, patients_of(arm))).reshape(runs, -1)
        outcome[:, arm] = responses.outcomes(mean, generator).reshape(runs, -1)
    course = None
    if plan.design.visits:
        in_target_trial, means = np.tile(np.arange(sizes.total) < target, runs), (at_first.ravel(), taken.ravel())
        course = draw_course(plan.design, responses, table, outcome.ravel(), means, in_target_trial, generator)
        course = course.reshape(-1, *outcome.shape)
        observed = ~np.isnan(course[-1])
    return Patients(table, arms, switched, outcome * observed, observed, course)


def as_estimands(plan: SimulationPlan, patients: Patients, estimators: list[Estimator]) -> tuple[Estimands, Floats]:
    """And the case weights. A sequential regression takes one run at a time, since its steps differ between runs."""
    design, analysis, arms = plan.design, plan.analysis, patients.arms
    in_target_trial, counts = arms["flexible"] | arms["target_placebo"], np.ones(patients.outcome.shape)
    if design.missing is not None and design.missing.outcome == "drop":
        counts[~patients.observed & (arms["flexible"] | arms["low_dose"])] = 0
    # Fits to the very same arrays are shared, so each is made once.
    table = patients.covariates
    matrix = cache(lambda own: _matrix(own, table) if plan.visits else _stacked_design(own, table, len(counts)))
    known = KnownSelection(np.full(len(in_target_trial), in_target_trial.mean()))

    def trials_of(own: Plan, other_arms: Contrast | None = None) -> Trials:
        matrices = {name: matrix(formula) for name, formula in own.formulas.items()}
        selection = known if own.known_probability else matrices.get("selection")
        target, source = arms_of(other_arms or own.request.arm)
        switched = patients.switched if design.switching and not other_arms else None
        family = FAMILIES[design.outcome.family]
        outcome: MeasuredOutcome
        if plan.visits:
            target_course = _course(plan, patients, arms[target], matrices["target_outcome"], switched)
            source_course = _course(plan, patients, arms[source], matrices["source_outcome"], None)
            outcome = MeasuredAtVisits(family, patients.outcome, switched, target_course, source_course)
        else:
            observed = patients.observed if design.missing else None
            outcome = MeasuredOnce(
                family, patients.outcome, switched, observed=observed, dropout_design=matrices.get("observed")
            )
        return Trials(
            in_target_trial,
            arms[target],
            arms[source],
            outcome,
            matrices["target_outcome"],
            matrices["source_outcome"],
            Calibration(matrices["selection"]) if design.weights.method == "calibrated" else selection,
            matrices.get("switching"),
        )

    variants = {name: trials_of(analysis.of(variant), variant.arms) for name, variant in analysis.variants.items()}
    figures = [own.figures for own in plan.addons.values()]
    return Estimands(trials_of(analysis), estimators, variants.get, figures), counts


def _course(plan: SimulationPlan, patients: Patients, arm: Bools, design: Floats, switched: Floats | None) -> Course:
    visits, checked = plan.design.visits, plan.visits
    assert visits is not None
    assert checked is not None
    assert patients.course is not None
    numbers, outcome = np.arange(1, visits.count + 1), patients.course[:, 0]
    flags = None if switched is None else switched * (numbers > visits.switch_after)[:, None]
    series = Series(list(map(str, numbers)), outcome, dict.fromkeys(checked.measures, outcome), flags)
    return lay_out_course(checked, series, arm, design, patients.covariates, with_flag=True)[0]


def _stacked_design(formula: Formula, table: Table, runs: int) -> Floats:
    """(B, n, p). All runs are coded at once, unless knots or centres must come from each run's own patients."""
    if not any(isinstance(v.coding, Spline) or reads_other_rows(v.expression) for v in formula.variables):
        return _matrix(formula, table).T.reshape(-1, runs, table.rows // runs).transpose(1, 2, 0)
    each = [_matrix(formula, table.take(rows, formula.columns)) for rows in np.arange(table.rows).reshape(runs, -1)]
    width = max(matrix.shape[1] for matrix in each)
    return np.array([np.pad(matrix, ((0, 0), (0, width - matrix.shape[1]))) for matrix in each])


def _matrix(formula: Formula, table: Table) -> Floats:
    design = build_design(formula, table, np.ones(table.rows, dtype=bool))
    if design.undefined:
        detail = f"{formula.text} is undefined for some simulated patients. Look at logs and roots."
        raise refusal("non_finite", detail, "/models")
    return design.matrix
