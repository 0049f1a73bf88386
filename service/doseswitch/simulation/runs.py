"""Simulated trials, as the arrays that the estimators take."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from doseswitch.columns.table import Table
from doseswitch.errors import refusal
from doseswitch.formulas.curves import Spline
from doseswitch.formulas.design import build_design
from doseswitch.formulas.expressions import reads_other_rows
from doseswitch.formulas.terms import Formula
from doseswitch.simulation.design import ArmSizes
from doseswitch.simulation.plan import SimulationPlan
from doseswitch.stats.batch import Bools, Floats
from doseswitch.stats.families import FAMILIES
from doseswitch.stats.trials import Calibration, Dropout, KnownProbability, Trials


@dataclass(frozen=True)
class Patients:
    """Of B runs with n patients each. The arrays are (B, n)."""

    covariates: Table
    arms: dict[str, Bools]
    """(n,) each."""
    switched: Floats
    outcome: Floats
    observed: Bools


def draw_patients(plan: SimulationPlan, sizes: ArmSizes, generator: np.random.Generator, runs: int) -> Patients:
    target, responses = sizes.flexible + sizes.target_placebo, plan.responses
    table = plan.covariates.draw(generator, runs, target, sizes.total - target)
    places = np.repeat(np.arange(len(ArmSizes.model_fields)), [size for _, size in sizes])
    arms = {arm: places == place for place, (arm, _) in enumerate(sizes)}
    switched, outcome = np.zeros((2, runs, sizes.total))

    def patients_of(arm: Bools) -> Table:
        return table.take(np.flatnonzero(np.tile(arm, runs)), table.columns)

    flexible = responses.flexible_arm(patients_of(arms["flexible"]), generator)
    switches = generator.random(len(flexible.low_dose)) < flexible.switch_probability
    switched[:, arms["flexible"]] = switches.reshape(runs, -1)
    mean = np.where(switches, flexible.switched, flexible.low_dose)
    outcome[:, arms["flexible"]] = responses.outcomes(mean, generator, flexible.noise).reshape(runs, -1)
    others = {"low_dose": arms["low_dose"]}
    observed: Bools = np.ones(outcome.shape, dtype=bool)
    if plan.design.outcome.dropout is not None:
        observed = (generator.random(table.rows) >= responses.mean("dropout", table)).reshape(runs, -1)
    if plan.design.sensitivity.placebo:  # last, so that asking for it changes no other draw
        others["placebo"] = arms["target_placebo"] | arms["source_placebo"]
    for dose, arm in others.items():
        outcome[:, arm] = responses.outcomes(responses.mean(dose, patients_of(arm)), generator).reshape(runs, -1)
    return Patients(table, arms, switched, outcome * observed, observed)


def as_trials(plan: SimulationPlan, patients: Patients) -> tuple[Trials, Trials | None, Floats]:
    """The compared arms, the placebo arms if they are checked, and the case weights."""
    design, arms, runs = plan.design, patients.arms, len(patients.outcome)
    matrix = cache(lambda formula: _stacked_design(formula, patients.covariates, runs))
    matrices = {name: matrix(formula) for name, formula in plan.analysis.formulas.items()}
    in_target_trial, counts = arms["flexible"] | arms["target_placebo"], np.ones(patients.outcome.shape)
    selection: Floats | KnownProbability | Calibration | None = matrices.get("selection")
    if plan.analysis.known_probability:
        selection = KnownProbability(np.full(len(in_target_trial), in_target_trial.mean()))
    elif design.weights.method == "calibrated":
        selection = Calibration(matrices["selection"])
    dropping = design.missing is not None and design.missing.outcome == "drop"
    if dropping:
        counts[~patients.observed & (arms["flexible"] | arms["low_dose"])] = 0
    trials = Trials(
        FAMILIES[design.outcome.family],
        in_target_trial,
        arms["flexible"],
        arms["low_dose"],
        patients.outcome,
        matrices["target_outcome"],
        matrices["source_outcome"],
        selection,
        patients.switched if design.switching else None,
        switching_design=matrices.get("switching"),
        dropout=Dropout(matrices.get("observed"), patients.observed) if design.missing else None,
    )
    if not design.sensitivity.placebo:
        return trials, None, counts
    placebo = replace(trials, in_target_arm=arms["target_placebo"], in_source_arm=arms["source_placebo"])
    if formula := plan.analysis.placebo_model:
        placebo = replace(placebo, target_design=matrix(formula), source_design=matrix(formula))
    return trials, replace(placebo, switched=None, switching_design=None), counts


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
