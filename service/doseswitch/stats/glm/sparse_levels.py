"""Levels of a factor that a replicate has lost, or in which every response is the same.

Nearly all lost rank and separation is of this kind, and counting shows it. Such a level's rows are set aside, and the
directions that they alone decide are held still, so the replicate keeps its place in the batch. This is only a
shortcut: whatever is missed here, the solver notices, and `single_replicate.py` handles.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from doseswitch.arrays import Bools, Floats, Indices
from doseswitch.stats.batch import Gram
from doseswitch.stats.glm.basis import Basis, find_basis
from doseswitch.stats.glm.likelihood import Likelihood
from doseswitch.stats.glm.newton import ORDINARY_CONDITION, root_and_condition

# A level with more events than this, and more non-events, is seldom separated in a resample and not worth counting.
FEW_ROWS = 40
# A level's state in a replicate is 0 if it is ordinary, the sign of its infinite η if it is separated, or this.
_LOST = 2


@dataclass(frozen=True)
class SetAside:
    """A group of replicates that have the same lost and separated levels, and what follows for their fits."""

    replicates: Indices
    rows: Bools
    """(m,). The fitted rows that leave the fit."""
    held: Floats
    """(r, r). The projection on the directions that the other rows leave open."""
    limit: Floats
    """(n,). The sign of η where it is infinite, and otherwise 0."""
    estimable: Bools
    """(n,). Whether the patient has a prediction, finite or not."""
    identified: Bools
    """(p,). Whether the coefficient is determined and finite."""


def set_aside(x: Floats, rows: Indices, likelihood: Likelihood, basis: Basis, *, all_fitted: bool) -> list[SetAside]:
    """Group the replicates that have a lost or separated level.

    x is (n, p), and `likelihood` is that of x[rows] in the coordinates of `basis`. `all_fitted` says that no
    prediction is wanted for a patient with no weight.
    """
    used = likelihood.weights.max(axis=0) > 0
    escape = likelihood.family.escape(likelihood.y)
    levels = _indicators(x)
    members = levels[rows].astype(float)

    # A row whose η cannot run off downwards keeps its level from doing so. It is an event, in a binomial model.
    stops_fall = escape != -1
    stops_rise = escape != 1
    fewest_stops = np.minimum((stops_fall.all(axis=0) & used) @ members, (stops_rise.all(axis=0) & used) @ members)
    few = FEW_ROWS if len(likelihood.weights) > 1 else 0
    at_risk = (fewest_stops <= few) & (used @ members > 0)
    if not at_risk.any():
        return []

    members = members[:, at_risk]
    cannot_fall = _weight_by_level(likelihood.weights, stops_fall, members) > 0
    cannot_rise = _weight_by_level(likelihood.weights, stops_rise, members) > 0
    has_rows = cannot_fall | cannot_rise
    states = np.where(has_rows, cannot_fall.astype(int) - cannot_rise, _LOST).astype(np.int8)

    by_states: dict[bytes, list[int]] = defaultdict(list)
    for replicate in np.flatnonzero(states.any(axis=1)).tolist():
        by_states[states[replicate].tobytes()].append(replicate)
    design = _LevelledDesign(x, rows, used, levels[:, at_risk], likelihood, basis, all_fitted)
    groups = [design.set_aside(np.array(replicates), states[replicates[0]]) for replicates in by_states.values()]
    return [group for group in groups if group is not None]


def without_rows(likelihood: Likelihood, groups: list[SetAside]) -> Likelihood:
    """The likelihood in which each group's rows have no weight, and the directions that they decided are held."""
    if not groups:
        return likelihood
    weights = likelihood.weights.copy()
    scale = weights.mean()
    rank = likelihood.x.shape[-1]
    held = np.zeros((len(weights), rank, rank))
    for group in groups:
        weights[np.ix_(group.replicates, np.flatnonzero(group.rows))] = 0
        held[group.replicates] = group.held * scale
    return replace(likelihood, weights=weights, held=held)


def _weight_by_level(weights: Floats, chosen: Bools, members: Floats) -> Floats:
    """(B, K). The total weight of each level's chosen rows. `chosen` is (1, m) or (B, m), and `members` (m, K)."""
    if len(chosen) == 1:
        return weights @ (members * chosen.T)
    return (weights * chosen) @ members


def _indicators(x: Floats) -> Bools:
    """(n, K). The columns of 0 and 1, and the reference level of each run of them that could be one factor's."""
    is_one = np.asfortranarray(x == 1)
    binary_columns = np.flatnonzero((is_one | (x == 0)).all(axis=0)).tolist()
    references: list[Bools] = []
    for previous, column in pairwise(binary_columns):  # the first is the intercept
        is_adjacent = previous > 0 and previous == column - 1
        if is_adjacent and not (is_one[:, column] & ~references[-1]).any():
            # It shares no patient with the levels before it, so it may be one more level of that factor.
            references[-1] = references[-1] & ~is_one[:, column]
        else:
            references.append(~is_one[:, column])
    return np.column_stack([is_one[:, binary_columns], *references])


@dataclass(frozen=True)
class _LevelledDesign:
    """A design, with the K levels that a replicate might lose or be separated by."""

    x: Floats
    rows: Indices
    used: Bools
    """(m,). The fitted rows that have weight in some replicate."""
    levels: Bools
    """(n, K). Each level's patients."""
    likelihood: Likelihood
    basis: Basis
    all_fitted: bool

    def set_aside(self, replicates: Indices, states: Indices) -> SetAside | None:
        """For replicates whose levels are in these (K,) states. Those whose limit could be another are left out."""
        aside = self._fitted_rows_in(states != 0)
        separated = self._widest(np.flatnonzero(abs(states) == 1))
        limit = self.levels[:, separated] @ states[separated]
        remaining, held = self._left_without(aside)
        estimable = remaining.spans(self.x)

        # A fitted row has one limit only. That of a row which is only predicted depends on the way to infinity.
        if len(separated) and not self.all_fitted:
            lost = self._fitted_rows_in(states == _LOST)
            present, held_for_lost = self._left_without(lost) if lost.any() else (self.basis, np.zeros_like(held))
            open_directions = present.kept.sum() - remaining.kept.sum()
            if not self._has_one_limit(separated, limit, open_directions):
                return None
            replicates = replicates[self._runs_along_levels(replicates, limit, held_for_lost)]
            limit = limit * present.spans(self.x)

        if not self.basis.kept.all():  # the coefficients are those of the design without its aliased columns
            remaining = find_basis(self.x[self.rows[self.used & ~aside]] * self.basis.kept)
        return SetAside(replicates, aside, held, np.sign(limit), estimable | (limit != 0), remaining.identifies())

    def _fitted_rows_in(self, chosen_levels: Bools) -> Bools:
        return np.asarray((self.levels @ chosen_levels)[self.rows])

    def _has_one_limit(self, separated: Indices, limit: Indices, open_directions: int) -> bool:
        """Levels may overlap only if they run off the same way, and leave no slope open besides."""
        members = self.levels[:, separated]
        memberships = members.sum(axis=1)
        if memberships.max() < 2:
            return True
        same_way = (abs(limit) == memberships).all()
        return bool(same_way and open_directions == len(separated) == np.linalg.matrix_rank(members[self.rows]))

    def _runs_along_levels(self, replicates: Indices, limit: Indices, held_for_lost: Floats) -> Bools:
        """Whether Newton's method would go to infinity along the levels' indicators, in each of these replicates.

        It does if the rows that lie in at most one separated level are enough to determine every direction.
        """
        is_present = np.sign(self.likelihood.weights[replicates])
        in_at_most_one = abs(limit[self.rows]) < 2
        gram = Gram(self.likelihood.x)(is_present * in_at_most_one)
        with np.errstate(all="ignore"):
            _, condition = root_and_condition(gram + held_for_lost)
        return condition < ORDINARY_CONDITION

    def _widest(self, chosen: Indices) -> Indices:
        """Those of the chosen levels that lie within no other of them."""
        members = self.levels[:, chosen].astype(float)
        shared = members.T @ members
        sizes = shared.diagonal()
        largest_first = np.argsort(-sizes, kind="stable")
        lies_within = (shared == sizes[:, None])[np.ix_(largest_first, largest_first)]
        within_an_earlier = np.tril(lies_within, -1).any(axis=1)
        return np.asarray(chosen[largest_first[~within_an_earlier]])

    def _left_without(self, aside: Bools) -> tuple[Basis, Floats]:
        """The basis of the rows that are not set aside, and the projection on the directions that they leave open."""
        others = self.used & ~aside
        remaining = find_basis(self.x[self.rows[others]])
        lost_rank = max(0, self.basis.kept.sum() - remaining.kept.sum())
        coordinates = self.likelihood.x[others]
        _, weakest_first = np.linalg.eigh(coordinates.T @ coordinates)
        open_directions = weakest_first[:, :lost_rank]
        return remaining, open_directions @ open_directions.T
