"""Finding separation by a linear programme (Albert and Anderson, 1984; Konis, 2007), not by watching a solver."""

import numpy as np
from scipy.optimize import linprog

from doseswitch.second.coordinates import seen_and_unseen
from doseswitch.second.inputs import Bools, Floats, NoAnswerError

# In standardised columns, less than this is rounding.
ROUNDING = 1e-8


def separated_rows(x: Floats, pulls: Floats) -> Bools:
    """(rows,). The rows of the design `x` whose linear predictor the likelihood sends to infinity.

    `pulls` is +1 or −1 for a row that fits best at that infinity, and 0 for one that fits best in between.

    A row is held finite if it can take part in a balance Σ cᵢ·pullᵢ·xᵢ = 0 with all cᵢ ≥ 0, in the directions that
    the rows in between leave free. With c = a + b and 0 ≤ a ≤ 1, the largest Σ a has a = 1 for just those rows.
    """
    _, free_directions = seen_and_unseen(x[pulls == 0])
    forces = pulls[:, None] * x @ free_directions
    lengths = np.linalg.norm(forces, axis=1)
    candidates = lengths > ROUNDING
    separated = np.zeros(len(x), dtype=bool)
    count = int(candidates.sum())
    if not count:
        return separated

    unit_forces = forces[candidates].T / lengths[candidates]
    # The unknowns are all the a, and then all the b.
    solved = linprog(
        np.repeat([-1.0, 0.0], count),
        A_eq=np.hstack([unit_forces, unit_forces]),
        b_eq=np.zeros(len(unit_forces)),
        bounds=[(0, 1)] * count + [(0, None)] * count,
        options={"presolve": False},
    )
    if solved.x is None:
        raise NoAnswerError("it could not tell whether a model is separated")
    separated[candidates] = solved.x[:count] < 0.5
    return separated
