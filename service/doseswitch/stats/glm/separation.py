"""Find the rows that a binomial or Poisson model can fit perfectly, and only with infinite coefficients.

This is complete or quasi-complete separation (Albert and Anderson 1984). A large η does not prove it. The proof is a
direction d with x·d = 0 on the other rows, and x·d of the right sign on these. Newton's method names the suspects and
usually supplies d. Where it does not, a small linear programme decides (Konis 2007).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from doseswitch.arrays import Bools, Floats, Indices
from doseswitch.stats.glm.basis import Basis, find_basis
from doseswitch.stats.glm.families import Family
from doseswitch.stats.glm.likelihood import Likelihood
from doseswitch.stats.glm.newton import maximise

# By the time the likelihood is flat, every separated row has |η| above 20.
SUSPECT_ETA = 10.0
# Separated rows drift by 1 or more. A drift below this has no sign to speak of.
NO_DRIFT = 1e-4
# Rows beyond this count as if they stood here, so that their weights stay within float64's reach.
FAR_ETA = 60.0


@dataclass(frozen=True)
class Separation:
    """The rows that a model fits perfectly, and the way in which its coefficients go to infinity."""

    separated: Bools
    """(m,). One for each fitted row."""
    direction: Floats
    """(n,). For every row of the design, the sign of x·d."""


def find_separation(x: Floats, rows: Indices, y: Floats, family: Family, basis: Basis) -> Separation | None:
    """The separation of the m rows x[rows], or None if there is none. Weights and offsets do not bear on it.

    x is (n, p). The response y, (m,), and `basis` belong to x[rows].
    """
    escape = family.escape(y)
    if not escape.any():
        return None
    likelihood = Likelihood(family, x[rows] @ basis.transform, y[None], np.ones((1, len(rows))))
    solution = maximise(likelihood, stop_when_flat=True, exact_root=False)
    eta = likelihood.predictor(solution.coefficients)[0]
    suspect = escape * eta > SUSPECT_ETA
    if not suspect.any():
        return None

    # d must leave the other rows unmoved, so it is sought among the directions that they do not span.
    x = x[:, basis.kept]
    departures = find_basis(x[rows[~suspect]]).departures(x)
    suspect &= departures[rows].any(axis=1)
    if not suspect.any():
        return None
    departures = departures @ find_basis(departures[rows[suspect]]).transform
    signed = escape[suspect, None] * departures[rows[suspect]]

    drift = departures @ _separating_direction(signed, np.abs(eta[suspect]))
    separated = suspect & (escape * drift[rows] > 0.5)
    if not separated.any():
        return None
    return Separation(separated, np.sign(drift) * (np.abs(drift) > NO_DRIFT))


def _separating_direction(signed: Floats, distances: Floats) -> Floats:
    """A d that makes signed·d about 1 or more on the suspects that are separated. `distances` are their |η|."""
    root_weights = np.exp(-np.minimum(distances, FAR_ETA) / 2)
    next_step = np.linalg.lstsq(signed * root_weights[:, None], root_weights)[0]
    way_so_far = signed.T @ distances
    # Newton's next step comes first: where several limits exist, it is the one that R's glm runs towards.
    for direction in (next_step, way_so_far):
        if (signed @ direction).min() > 0.9:
            return np.asarray(direction)
    return _separate_most(signed)


def _separate_most(signed: Floats) -> Floats:
    """The d that gives signed·d ≥ 1 on as many rows as can be, and 0 on the rest."""
    # Slow to import, and seldom needed.
    from scipy import sparse
    from scipy.optimize import linprog

    signed = np.unique(signed, axis=0)
    count, width = signed.shape
    # Beside d there is one variable for each row, between 0 and min(1, signed·d). Their sum is maximised.
    constraints: Any = sparse.hstack([sparse.csr_array(-signed), sparse.eye_array(count)])
    solved = linprog(
        np.concatenate([np.zeros(width), -np.ones(count)]),
        A_ub=constraints,
        b_ub=np.zeros(count),
        bounds=[(None, None)] * width + [(0, 1)] * count,
    )
    # With no direction nothing is set aside, and the fit then reports that it did not converge.
    return np.zeros(width) if solved.x is None else np.asarray(solved.x[:width])
