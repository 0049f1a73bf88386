"""Several source trials, which may have put different shares of their patients on the low dose.

π / (1 − π) makes the patients that π was fitted on resemble the target trial. But the weights are used in the source
arm, where a trial with half of its patients on the low dose has more say than one with a fifth. So π is fitted with
each trial counting as it does in that arm. Without this the estimator is not doubly robust.
"""

from collections.abc import Sequence

import numpy as np

from doseswitch.arrays import Bools, Floats
from doseswitch.stats.glm.families import BINOMIAL
from doseswitch.stats.glm.fitting import Regression


def selection_counts(source_trials: Sequence[Bools], in_source_arm: Bools) -> Floats:
    """(n,). How many times each patient counts in π's fit: once in the target trial, and aₛ / ā in source trial s.

    aₛ is the share of trial s that is in the source arm, and ā that share of all the trials that have anybody in it.
    A trial with nobody in it counts 0. The counts are fixed weights, and need not be whole numbers. They are apart from
    the case weights, which say how often a replicate holds each patient.
    """
    contributing = [trial for trial in source_trials if in_source_arm[trial].any()]
    counts = np.where(np.any(source_trials, axis=0), 0.0, 1.0)
    for trial in contributing:
        overall_share = in_source_arm.sum() / np.sum(contributing)
        counts[trial] = in_source_arm[trial].mean() / overall_share
    return counts


def selection_regression(
    design: Floats, in_target_trial: Bools, counts: Floats | None, case_weights: Floats
) -> Regression:
    """π's logistic regression under (B, n) case weights. `counts` are from `selection_counts`; None for one source."""
    response = in_target_trial[None].astype(float)
    if counts is None:
        return Regression(BINOMIAL, design, np.arange(len(in_target_trial)), response, case_weights)
    rows = np.flatnonzero(counts)
    return Regression(BINOMIAL, design, rows, response[:, rows], case_weights[:, rows], counts[None, rows])
