"""How the source arm is weighted to resemble the target trial."""

from dataclasses import dataclass

import numpy as np

from doseswitch.second.coordinates import seen_and_unseen, standardised
from doseswitch.second.derivatives import Differentiable, ResidualEquations, derived, given, product
from doseswitch.second.families import exp
from doseswitch.second.inputs import Bools, Floats, PatientData
from doseswitch.second.regression import regress
from doseswitch.second.separation import separated_rows
from doseswitch.second.solvers import maximise


@dataclass(frozen=True)
class SelectionWeights:
    """The (n,) weights that carry the source arm over to the target trial's population."""

    odds: Differentiable
    """w = π / (1 − π), for the source arm."""
    probability: Differentiable | None
    """π, the probability of being in the target trial, times how often the patient counts. Calibration gives none."""


def fit_selection(patients: PatientData) -> SelectionWeights:
    """The selection weights: from known probabilities, by calibration, or from a logistic regression of the trial."""
    known = patients.known_probability
    if known is not None:
        # Only the source arm's odds are used, and another patient's probability may be 1.
        odds = known / np.where(patients.in_source_arm, 1 - known, 1)
        return SelectionWeights(given(odds), given(known))
    assert patients.selection_design is not None
    if patients.calibrated:
        target_trial = patients.in_target_trial & patients.counted
        _, source_arm = patients.arms
        return SelectionWeights(_calibrate(patients.selection_design, target_trial, source_arm), None)
    ridge = patients.ridges.get("selection")
    counts = _times_counted(patients)
    weights = given(counts * patients.counted)
    model = regress("binomial", given(patients.in_target_trial), patients.selection_design, weights, ridge=ridge)
    return SelectionWeights(derived(exp, model.eta), model.mean * given(counts))


def _times_counted(patients: PatientData) -> Floats:
    """With several source trials, each is scaled to the size that it would have at their common allocation ratio."""
    counts = np.ones(len(patients.in_target_trial))
    on_low_dose = [int(patients.in_source_arm[trial].sum()) for trial in patients.source_trials]
    sizes = [int(trial.sum()) for trial in patients.source_trials]
    total_size = sum(size for size, number in zip(sizes, on_low_dose, strict=True) if number)
    for trial, size, number in zip(patients.source_trials, sizes, on_low_dose, strict=True):
        scaled_size = total_size * number / sum(on_low_dose)
        counts[trial] = scaled_size / max(size, 1)
    return counts


def _calibrate(design: Floats, target: Bools, source: Bools) -> Differentiable:
    """Entropy balancing (Hainmueller, 2012): w = exp(γᵀz), with Σ w·z over `source` equal to Σ z over `target`."""
    z = standardised(design, source)

    # As in a separated model, a weight runs to 0 unless the target trial's means, in the last row, hold it up.
    rows_and_means = np.vstack([z[source], z[target].mean(axis=0)])
    pulls = np.append(np.full(source.sum(), -1.0), 0)
    has_weight = source.copy()
    has_weight[source] = ~separated_rows(rows_and_means, pulls)[:-1]
    estimable_directions, _ = seen_and_unseen(z[has_weight])
    z = z @ estimable_directions

    source_z = z[has_weight]
    target_totals = z[target].sum(axis=0)
    solution = maximise(
        objective=lambda gamma: target_totals @ gamma - exp(source_z @ gamma).sum(),
        gradient=lambda gamma: target_totals - exp(source_z @ gamma) @ source_z,
        hessian=lambda gamma: -source_z.T * exp(source_z @ gamma) @ source_z,
        size=z.shape[1],
    )

    def weights(gamma: Differentiable) -> Differentiable:
        return derived(lambda moved: has_weight * exp(product(z, moved)), gamma)

    rows = np.flatnonzero(target | has_weight)
    fit = ResidualEquations(solution, rows, z[rows], lambda gamma: (given(target) - weights(gamma))[rows])
    return weights(fit.parameters)
