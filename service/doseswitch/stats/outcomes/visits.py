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
        return baseline if visit == 1 else np.hstack([baseline, *self.history[: visit - 1]])


def fit_staying(course: Course, counts: Floats) -> Block:
    """The pooled logistic regression of presence."""
    assert course.dropout_design is not None
    visits, owners = course.presence.at_risk
    x, y, own_counts = course.dropout_design, course.presence.present[visits, owners].astype(float), counts[:, owners]
    _, firsts, places = np.unique(visits, return_index=True, return_inverse=True)
    # Where a replicate has nobody who leaves at a visit, the limit is that all stay, and that visit's rows say nothing
    # of the other coefficients. Twins, of whom one stays, then hold its intercept, so the replicate keeps its batch.
    quiet = np.add.reduceat(own_counts * (1 - y), firsts, axis=1) == 0
    certain = quiet[:, places]
    if quiet.any():
        rows = np.concatenate([np.arange(len(y)), firsts, firsts])
        x, owners = x[rows], owners[rows]
        y, own_counts = (
            np.append(y, np.repeat([0.0, 1.0], len(firsts))),
            np.hstack([own_counts * ~certain, quiet, quiet]),
        )
    fit = fit_glm(Regression(BINOMIAL, x, np.arange(len(y)), y[None], own_counts))
    fit.eta[:, : len(visits)][certain] = np.inf
    return Block(fit, False, owners=owners)


def fill_gaps(values: Floats, design: Floats, arm: Bools) -> Floats:
    """(k, n), and 0 outside the arm. A gap gets its least-squares prediction from the design and the earlier values."""
    filled, rows = np.zeros(values.shape), np.flatnonzero(arm)
    x = design[rows]
    for visit, own in enumerate(values[:, rows]):
        if (gaps := np.isnan(own)).all():
            own[:] = 0
        elif gaps.any():
            # The columns are orthonormal on the fitted rows, and an aliased one is left out, as in R.
            columns = x @ find_basis(x[~gaps]).transform
            own[gaps] = columns[gaps] @ (own[~gaps] @ columns[~gaps])
        filled[visit, rows], x = own, np.column_stack([x, own])
    return filled
