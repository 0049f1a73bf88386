"""Which rows a likelihood sends to infinity, decided by a linear programme rather than by watching a solver."""

import numpy as np
from scipy.optimize import linprog

from doseswitch.second.coordinates import seen_and_unseen
from doseswitch.second.inputs import Bools, Floats, NoAnswerError

# In standardised columns, less than this is rounding.
ROUNDING = 1e-8


def separated_rows(x: Floats, pulls: Floats) -> Bools:
    """`pulls` is +1 or −1 for a row that fits best at that infinity, and 0 for one that fits best in between.

    A row is held finite if it can take part in a balance Σ cᵢ·pullᵢ·xᵢ = 0 with all cᵢ ≥ 0, in the directions that
    the rows in between leave free. With c = a + b and 0 ≤ a ≤ 1, the largest Σ a has a = 1 for just those rows.
    """
    forces = pulls[:, None] * x @ seen_and_unseen(x[pulls == 0])[1]
    lengths = np.linalg.norm(forces, axis=1)
    separated: Bools = lengths > ROUNDING
    if count := int(separated.sum()):
        units = forces[separated].T / lengths[separated]
        solved = linprog(
            np.repeat([-1.0, 0.0], count),
            A_eq=np.hstack([units, units]),
            b_eq=np.zeros(len(units)),
            bounds=[(0, 1)] * count + [(0, None)] * count,
            options={"presolve": False},
        )
        if solved.x is None:
            raise NoAnswerError("it could not tell whether a model is separated")
        separated[separated] = solved.x[:count] < 0.5
    return separated
