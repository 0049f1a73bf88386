"""Analyse many runs at once, as one batch of regressions. It serves any outcome that is analysed at one time point.

This is many times quicker than reading each run as a dataset, and is why the simulator builds `Trials` itself here.
"""

from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np

from doseswitch.analysis.checks.plan import Plan
from doseswitch.analysis.core_request import Contrast
from doseswitch.analysis.fit.figures import Estimands
from doseswitch.arrays import Floats
from doseswitch.columns.table import Table
from doseswitch.errors import refusal
from doseswitch.formulas.curves import Spline
from doseswitch.formulas.design import build_design
from doseswitch.formulas.expressions import reads_other_rows
from doseswitch.formulas.terms import Formula
from doseswitch.simulation.datasets import arms_of
from doseswitch.simulation.patients import Patients
from doseswitch.simulation.plan import SimulationPlan
from doseswitch.simulation.records import RunRecord
from doseswitch.stats.glm.families import FAMILIES
from doseswitch.stats.inference.influence import Variance
from doseswitch.stats.outcomes.once import MeasuredOnce
from doseswitch.stats.recipes import Estimator
from doseswitch.stats.trials import Calibration, KnownSelection, Trials
from doseswitch.stats.working_models import WorkingModels
from doseswitch.work.costs import batch_seconds, drawing_seconds


def analyse_batch(
    plan: SimulationPlan, patients: Patients, variances: Mapping[Estimator, Sequence[Variance]], record: RunRecord
) -> tuple[Floats, float]:
    """A row for each run, and the nominal cost in seconds. `variances` has the estimators that are to be computed."""
    builder = _TrialsBuilder(plan, patients)
    analysis = plan.analysis
    trials = builder.trials(analysis)
    variants = {name: builder.trials(analysis.of(variant), variant.arms) for name, variant in analysis.variants.items()}
    estimands = Estimands(trials, list(variances), variants.get, [addon.figures for addon in plan.addons.values()])

    models = WorkingModels(trials, _case_weights(plan, patients))
    figures = estimands.compute(models, variances.__getitem__)
    rows = record.rows(figures, models, observed=patients.observed)
    return rows, batch_seconds(fit.size for fit in models.fits) + drawing_seconds(models.counts.size)


def _case_weights(plan: SimulationPlan, patients: Patients) -> Floats:
    """(B, n). 0 for a patient whom the analysis drops, and 1 for the others."""
    counts = np.ones(patients.outcome.shape)
    if plan.design.missing and plan.design.missing.outcome == "drop":
        compared = patients.arms["flexible"] | patients.arms["low_dose"]
        counts[compared & ~patients.observed] = 0
    return counts


class _TrialsBuilder:
    """Fits to the very same arrays are shared between an analysis and its variants, so each array is made once."""

    def __init__(self, plan: SimulationPlan, patients: Patients) -> None:
        self._design = plan.design
        self._patients = patients
        self._in_target_trial = patients.in_target_trial
        self._known = KnownSelection(np.full(len(self._in_target_trial), self._in_target_trial.mean()))
        self._matrix = cache(lambda formula: _stacked_matrix(formula, patients.covariates, patients.runs))

    def trials(self, analysis: Plan, other_arms: Contrast | None = None) -> Trials:
        """`other_arms` are compared in place of the analysis's own, and nobody switches in them."""
        patients = self._patients
        matrices = {model: self._matrix(formula) for model, formula in analysis.formulas.items()}
        target_arm, source_arm = arms_of(other_arms or analysis.request.arm)

        selection: Floats | KnownSelection | Calibration | None = matrices.get("selection")
        if analysis.known_probability:
            selection = self._known
        elif self._design.weights.method == "calibrated":
            selection = Calibration(matrices["selection"])

        outcome = MeasuredOnce(
            family=FAMILIES[analysis.request.outcome.model_family],
            values=patients.outcome,
            switched=patients.switched if self._design.switching and not other_arms else None,
            observed=patients.observed if self._design.missing else None,
            dropout_design=matrices.get("observed"),
        )
        return Trials(
            in_target_trial=self._in_target_trial,
            in_target_arm=patients.arms[target_arm],
            in_source_arm=patients.arms[source_arm],
            outcome=outcome,
            target_design=matrices["target_outcome"],
            source_design=matrices["source_outcome"],
            selection=selection,
            switching_design=matrices.get("switching"),
        )


def _stacked_matrix(formula: Formula, covariates: Table, runs: int) -> Floats:
    """(B, n, p). All runs are coded at once, unless knots or centres must come from each run's own patients."""
    depends_on_run = any(
        isinstance(variable.coding, Spline) or reads_other_rows(variable.expression) for variable in formula.variables
    )
    if not depends_on_run:
        by_column = _matrix(formula, covariates).T
        return by_column.reshape(len(by_column), runs, -1).transpose(1, 2, 0)

    rows_by_run = np.arange(covariates.rows).reshape(runs, -1)
    matrices = [_matrix(formula, covariates.take(rows, formula.columns)) for rows in rows_by_run]
    width = max(matrix.shape[1] for matrix in matrices)
    return np.array([np.pad(matrix, ((0, 0), (0, width - matrix.shape[1]))) for matrix in matrices])


def _matrix(formula: Formula, covariates: Table) -> Floats:
    design = build_design(formula, covariates, np.ones(covariates.rows, dtype=bool))
    if design.undefined:
        detail = f"{formula.text} is undefined for some simulated patients. Look at logs and roots."
        raise refusal("non_finite", detail, "/models")
    return design.matrix
