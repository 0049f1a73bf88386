"""Weights exp(γ'Z) under which the source arm has exactly the target trial's totals of Z.

This is the entropy balancing of Hainmueller (Political Analysis, 2012).
"""

import numpy as np

from doseswitch.arrays import Bools, Floats
from doseswitch.stats.glm.families import POISSON
from doseswitch.stats.glm.fitting import Fit, Regression, fit_glm

# An offset under which a row's Poisson mean is 0 for every η that a solution could have.
_NO_MEAN = -500.0


def calibrate(design: Floats, in_target_trial: Bools, in_source_arm: Bools, counts: Floats) -> Fit:
    """Solve Σ Z (T − L·exp(γ'Z)) = 0: the score of a Poisson model whose target rows have mean 0."""
    rows = np.flatnonzero(in_target_trial | in_source_arm)
    target = in_target_trial[None, rows].astype(float)
    return fit_glm(Regression(POISSON, design, rows, target, counts[:, rows], offset=_NO_MEAN * target))


def is_unsolved(fit: Fit) -> Bools:
    """(B,). With no solution, γ runs off until the target rows' means are no longer 0."""
    target_means = np.where(fit.model.counts * fit.model.y > 0, fit.fitted, 0).sum(axis=1)
    return np.asarray(~fit.converged | ~(target_means < 1e-9))
