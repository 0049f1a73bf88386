"""One arm over visits 1 to k: who is present at each, and what is known of them before it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from doseswitch.arrays import Bools, Floats, Indices
from doseswitch.stats.glm.basis import find_basis
from doseswitch.stats.glm.families import BINOMIAL
from doseswitch.stats.glm.fitting import Regression, fit_glm
from doseswitch.stats.inference.influence import Block


@dataclass(frozen=True)
class Presence:
    """Who of an arm is still in the trial at each visit."""

    present: Bools
    """(k + 1, n). With an outcome at that visit or a later one. Row 0 is the whole arm."""

    @classmethod
    def of(cls, arm: Bools, seen: Bools) -> "Presence":
        """`seen` is (k, n): who has an outcome."""
        return cls(np.vstack([arm, arm & np.logical_or.accumulate(seen[::-1])[::-1]]))

    @cached_property
    def losses(self) -> list[int]:
        """The visits at which somebody has left."""
        return (np.flatnonzero((self.present[:-1] != self.present[1:]).any(axis=1)) + 1).tolist()

    @cached_property
    def at_risk(self) -> tuple[Indices, Indices]:
        """The dropout model's rows, by visit: each loss visit, and each patient who was present just before it."""
        places, patients = np.nonzero(self.present[[visit - 1 for visit in self.losses]])
        return np.array(self.losses, dtype=np.intp)[places], patients


@dataclass(frozen=True)
class Course:
    """What the sequential regression needs of one arm."""

    presence: Presence
    history: Floats
    """(k − 1 or more, n, c). The values at each visit, with no gaps."""
    dropout_design: Floats | None = None
    """A row for each of `presence.at_risk`. None weights nobody."""

    @property
    def steps(self) -> list[int]:
        """The visits of the sequential regression, in its order. At any other, it would change nothing."""
        return sorted({1, *self.presence.losses}, reverse=True)

    def design_at(self, visit: int, baseline: Floats) -> Floats:
        """The design of the step at this visit: the baseline terms, and the history before the visit."""
        return baseline if visit == 1 else np.hstack([baseline, *self.history[: visit - 1]])


def fit_staying(course: Course, counts: Floats) -> Block:
    """The dropout model: one logistic regression of being present, pooled over the arm's loss visits."""
    assert course.dropout_design is not None
    visits, patients = course.presence.at_risk
    design = course.dropout_design
    stayed = course.presence.present[visits, patients].astype(float)
    row_counts = counts[:, patients]
    _, first_rows, visit_of_row = np.unique(visits, return_index=True, return_inverse=True)
    nobody_leaves = np.add.reduceat(row_counts * (1 - stayed), first_rows, axis=1) == 0
    certain_to_stay = nobody_leaves[:, visit_of_row]
    if nobody_leaves.any():
        # Where a replicate has nobody who leaves at a visit, the limit is that all stay, and that visit's rows say
        # nothing of the other coefficients. Two added rows, of which one stays, then hold that visit's intercept at 0,
        # so the replicate can still be solved with the rest of its batch.
        rows = np.concatenate([np.arange(len(stayed)), first_rows, first_rows])
        design = design[rows]
        patients = patients[rows]
        stayed = np.append(stayed, np.repeat([0.0, 1.0], len(first_rows)))
        row_counts = np.hstack([row_counts * ~certain_to_stay, nobody_leaves, nobody_leaves])
    fit = fit_glm(Regression(BINOMIAL, design, np.arange(len(stayed)), stayed[None], row_counts))
    fit.eta[:, : len(visits)][certain_to_stay] = np.inf
    return Block(fit, leverage_corrected=False, owners=patients)


def fill_gaps(values: Floats, design: Floats, arm: Bools) -> Floats:
    """One measure at each visit, (k, n), with no gaps in the arm and 0 outside it.

    A gap gets its least-squares prediction from the design and the earlier values.
    """
    filled = np.zeros(values.shape)
    rows = np.flatnonzero(arm)
    predictors = design[rows]
    for visit, at_visit in enumerate(values[:, rows]):
        gaps = np.isnan(at_visit)
        if gaps.all():
            at_visit[:] = 0
        elif gaps.any():
            # The columns are orthonormal on the fitted rows, and an aliased one is left out, as in R.
            columns = predictors @ find_basis(predictors[~gaps]).transform
            at_visit[gaps] = columns[gaps] @ (at_visit[~gaps] @ columns[~gaps])
        filled[visit, rows] = at_visit
        predictors = np.column_stack([predictors, at_visit])
    return filled
