"""Levels that a replicate has lost, or in which every response is the same.

Nearly all lost rank and separation is of this kind, and counting shows it. Such a level's rows are set aside and the
directions that they alone decide are held still, so the replicate keeps its place in the batch. Whatever is missed
here, the solver still notices.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from doseswitch.arrays import Bools, Floats, Indices
from doseswitch.stats.batch import Gram
from doseswitch.stats.glm.basis import Basis, find_basis
from doseswitch.stats.glm.newton import ORDINARY_CONDITION, Likelihood, root_and_condition

# A level with more rows than this on both sides is seldom worth the counting.
FEW_ROWS = 40
# A level's state is the sign of its infinite η, 0 if it is ordinary, or this.
_LOST = 2


@dataclass(frozen=True)
class SetAside:
    """What holds for the replicates whose levels are in the same states."""

    replicates: Indices
    rows: Bools
    """(m,). They leave the fit."""
    held: Floats
    """(r, r). The projection on the directions that the other rows leave open."""
    limit: Floats
    """(n,). The sign of η where it is infinite."""
    estimable: Bools
    """(n,)."""
    identified: Bools
    """(p,)."""


def set_aside(x: Floats, rows: Indices, likelihood: Likelihood, basis: Basis, *, all_fitted: bool) -> list[SetAside]:
    """x is (n, p), and `likelihood` that of x[rows] in the coordinates of `basis`.

    `all_fitted` says that no prediction is wanted for a patient with no weight.
    """
    used, escape = likelihood.weights.max(axis=0) > 0, likelihood.family.escape(likelihood.y)
    levels = _indicators(x)
    own = levels[rows].astype(float)
    fewest = np.minimum(*(((escape != sign).all(axis=0) & used) @ own for sign in (-1, 1)))
    if not (watched := (fewest <= (FEW_ROWS if len(likelihood.weights) > 1 else 0)) & (used @ own > 0)).any():
        return []
    levels, own = levels[:, watched], own[:, watched]
    some_high, some_low = (_totals(likelihood.weights, escape != sign, own) > 0 for sign in (-1, 1))
    states = np.where(some_high | some_low, 1 * some_high - some_low, _LOST).astype(np.int8)
    groups: dict[bytes, list[int]] = {}
    for replicate in np.flatnonzero(states.any(axis=1)).tolist():
        groups.setdefault(states[replicate].tobytes(), []).append(replicate)
    study = _Levels(x, rows, used, levels, likelihood, basis, all_fitted)
    return [found for group in groups.values() for found in study.of(np.array(group), states[group[0]])]


def without(likelihood: Likelihood, groups: list[SetAside]) -> Likelihood:
    weights, rank = likelihood.weights.copy(), likelihood.x.shape[-1]
    held, scale = np.zeros((len(weights), rank, rank)), weights.mean()
    for group in groups:
        weights[np.ix_(group.replicates, np.flatnonzero(group.rows))], held[group.replicates] = 0, group.held * scale
    return replace(likelihood, weights=weights, held=held)


def _totals(weights: Floats, chosen: Bools, levels: Floats) -> Floats:
    return weights @ (levels * chosen.T) if len(chosen) == 1 else (weights * chosen) @ levels


def _indicators(x: Floats) -> Bools:
    """(n, K). The columns of 0 and 1, and the reference level of each run of them that could be one factor's."""
    ones = np.asfortranarray(x == 1)
    binary = np.flatnonzero((ones | (x == 0)).all(axis=0)).tolist()
    references: list[Bools] = []
    for before, column in pairwise(binary):
        if before and before == column - 1 and not (ones[:, column] & ~references[-1]).any():
            references[-1] = references[-1] & ~ones[:, column]
        else:
            references.append(~ones[:, column])
    return np.column_stack([ones[:, binary], *references])


@dataclass(frozen=True)
class _Levels:
    x: Floats
    rows: Indices
    used: Bools
    levels: Bools
    likelihood: Likelihood
    basis: Basis
    all_fitted: bool

    def of(self, replicates: Indices, states: Indices) -> Iterator[SetAside]:
        """Nothing for the replicates in which the limit could be another."""
        lost, aside = ((self.levels @ chosen)[self.rows] for chosen in (states == _LOST, states != 0))
        separated = self._widest(np.flatnonzero(abs(states) == 1))
        limit = self.levels[:, separated] @ states[separated]
        rest, held = self._left_by(aside)
        estimable = rest.spans(self.x)
        if len(separated) and not self.all_fitted:
            seen, unseen = self._left_by(lost) if lost.any() else (self.basis, np.zeros_like(held))
            if not self._has_one_limit(separated, limit, seen.kept.sum() - rest.kept.sum()):
                return
            # Newton's method runs along the levels' indicators, if the rows of one level alone can tell each direction.
            gram = Gram(self.likelihood.x)(np.sign(self.likelihood.weights[replicates]) * (abs(limit[self.rows]) < 2))
            with np.errstate(all="ignore"):
                replicates = replicates[root_and_condition(gram + unseen)[1] < ORDINARY_CONDITION]
            limit = limit * seen.spans(self.x)
        if not self.basis.kept.all():  # the coefficients are those of the design without its aliased columns
            rest = find_basis(self.x[self.rows[self.used & ~aside]] * self.basis.kept)
        identified = rest.kept & rest.spans(np.diag(rest.sizes))
        yield SetAside(replicates, aside, held, np.sign(limit), estimable | (limit != 0), identified)

    def _has_one_limit(self, separated: Indices, limit: Indices, open_directions: int) -> bool:
        """Levels may overlap only if they run off the same way, and leave no slope open besides."""
        members = self.levels[:, separated]
        if (memberships := members.sum(axis=1)).max() < 2:
            return True
        same_way = (abs(limit) == memberships).all()
        return bool(same_way and open_directions == len(separated) == np.linalg.matrix_rank(members[self.rows]))

    def _widest(self, chosen: Indices) -> Indices:
        """Those that lie within no other."""
        members = self.levels[:, chosen].astype(float)
        shared = members.T @ members
        order = np.argsort(-shared.diagonal(), kind="stable")
        within = (shared == shared.diagonal()[:, None])[np.ix_(order, order)]
        return np.asarray(chosen[order[~np.tril(within, -1).any(axis=1)]])

    def _left_by(self, aside: Bools) -> tuple[Basis, Floats]:
        """The basis of the other rows, and the projection on what they leave open."""
        others = self.used & ~aside
        rest, coordinates = find_basis(self.x[self.rows[others]]), self.likelihood.x[others]
        directions = np.linalg.eigh(coordinates.T @ coordinates)[1][
            :, : max(0, self.basis.kept.sum() - rest.kept.sum())
        ]
        return rest, directions @ directions.T
