"""How the source arm is weighted to resemble the target trial."""

from dataclasses import dataclass

import numpy as np

from doseswitch.second.coordinates import seen_and_unseen, standardised
from doseswitch.second.derivatives import Quantity, ResidualFit, derived, given, product
from doseswitch.second.families import exp
from doseswitch.second.inputs import Bools, Floats, Patients
from doseswitch.second.regression import probability
from doseswitch.second.separation import separated_rows
from doseswitch.second.solvers import maximise


@dataclass(frozen=True)
class Selection:
    odds: Quantity
    """w = π / (1 − π), for the source arm."""
    probability: Quantity | None
    """π. Calibration gives none."""


def fit_selection(patients: Patients) -> Selection:
    if (known := patients.known_probability) is not None:
        return Selection(given(known / np.where(patients.in_source_arm, 1 - known, 1)), given(known))
    assert patients.selection_design is not None
    if patients.calibrated:
        target_trial = patients.in_target_trial & patients.counted
        return Selection(_calibrate(patients.selection_design, target_trial, patients.arms[1]), None)
    model = probability(patients.in_target_trial, patients.selection_design, patients.counted)
    return Selection(derived(exp, model.eta), model.mean)


def _calibrate(design: Floats, target: Bools, source: Bools) -> Quantity:
    """w = exp(γᵀz), where Σ w·z over the source arm is Σ z over the target trial."""
    z = standardised(design, source)
    # Each weight would rather be 0, and is so unless the target trial's means hold it up.
    pulls = np.append(np.full(source.sum(), -1.0), 0)
    weighted = source.copy()
    weighted[source] = ~separated_rows(np.vstack([z[source], z[target].mean(axis=0)]), pulls)[:-1]
    z = z @ seen_and_unseen(z[weighted])[0]
    own, wanted, rows = z[weighted], z[target].sum(axis=0), np.flatnonzero(target | weighted)

    def weights(gamma: Quantity) -> Quantity:
        return derived(lambda moved: weighted * exp(product(z, moved)), gamma)

    solution = maximise(
        lambda gamma: wanted @ gamma - exp(own @ gamma).sum(),
        lambda gamma: wanted - exp(own @ gamma) @ own,
        lambda gamma: -own.T * exp(own @ gamma) @ own,
        z.shape[1],
    )
    fit = ResidualFit(solution, rows, z[rows], lambda gamma: (given(target) - weights(gamma))[rows])
    return weights(fit.parameters)
