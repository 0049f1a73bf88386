"""The steps of one arm's sequential regression: who is present, their history, and their chance of having stayed."""

from collections.abc import Mapping

import numpy as np

from doseswitch.second.derivatives import Quantity, derived, given
from doseswitch.second.inputs import AtVisits, Bools, Floats
from doseswitch.second.regression import probability, regress
from doseswitch.second.steps import Step

# A filled value this much smaller than the seen ones is what rounding left of 0.
_ROUNDING = 1e-13


def switched_by_visit(flagged: Bools) -> Floats:
    """Once yes it stays yes."""
    return (np.cumsum(flagged, axis=0) > 0).astype(float)


def visit_steps(outcome: AtVisits, arm: Bools, counted: Bools, design: Floats, *, with_flag: bool) -> list[Step]:
    """From the last loss visit back to visit 1. Gaps are filled from the whole arm, and only the counted are fitted."""
    seen = ~np.isnan(outcome.values)
    present = np.array([arm, *(arm & seen[visit:].any(axis=0) for visit in range(len(seen)))])
    losses = [j for j in range(1, len(present)) if (present[j - 1] & ~present[j]).any()]
    earlier = max(losses, default=1) - 1
    filled = {name: _fill_gaps(values[:earlier], design, arm) for name, values in outcome.measures.items()}
    history = [filled[name] for name in outcome.history]
    if with_flag and outcome.flagged is not None:
        history.append(switched_by_visit(outcome.flagged))

    weights = {1: given(arm & counted)} | _staying_weights(outcome, present, counted, losses, filled)
    return [Step(weights[j], [own[i] for i in range(j - 1) for own in history]) for j in sorted(weights, reverse=True)]


def _fill_gaps(values: Floats, design: Floats, arm: Bools) -> Floats:
    """Visit by visit, by least squares on the design and the earlier values."""
    filled = np.where(arm, np.nan_to_num(values), 0)
    for visit, gaps in enumerate(np.isnan(values) & arm):
        if gaps.any() and (known := arm & ~gaps).any():
            x = np.column_stack([design, *filled[:visit]])
            guesses = regress("gaussian", given(filled[visit]), x, given(known)).mean.value[gaps]
            filled[visit, gaps] = guesses * (np.abs(guesses) > _ROUNDING * np.abs(filled[visit]).max())
    return filled


def _staying_weights(
    outcome: AtVisits, present: Bools, counted: Bools, losses: list[int], filled: Mapping[str, Floats]
) -> dict[int, Quantity]:
    """For each loss visit j, 1 / Λⱼ for those present, from one logistic regression pooled over those visits."""
    if outcome.dropout_design is None or not losses:
        return {j: given(present[j] & counted) for j in losses}
    visits = np.concatenate([np.full(present[j - 1].sum(), j) for j in losses])
    owners = np.concatenate([np.flatnonzero(present[j - 1]) for j in losses])
    previous = {name: np.insert(values, 0, 0, axis=0)[visits - 1, owners] for name, values in filled.items()}
    design = np.column_stack([outcome.dropout_design(owners, previous), *(visits == j for j in losses[1:])])
    stays = present[visits, owners]
    chance = probability(stays, design, counted[owners], owners).mean

    def inverse_chance_at(visit: int) -> Quantity:
        rows = np.flatnonzero(stays & counted[owners] & (visits == visit))
        weighted = present[visit] & counted
        places = np.where(weighted, np.cumsum(weighted), 0)
        return derived(lambda own: np.append(0, 1 / own[rows])[places], chance)

    weights, so_far = {}, given(present[0])
    for j in losses:
        weights[j] = so_far = so_far * inverse_chance_at(j)
    return weights
