"""Find the rows that a binomial or Poisson model can fit perfectly, and only with infinite coefficients.

A large η does not prove it. The proof is a direction d with x·d = 0 on the other rows and x·d of the
right sign on these. Newton's method names the suspects and usually supplies d; where it does not, a
small linear programme decides.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from doseswitch.arrays import Bools, Floats, Indices
from doseswitch.stats.glm.basis import Basis, find_basis
from doseswitch.stats.glm.families import Family
from doseswitch.stats.glm.newton import Likelihood, maximise

# By the time the likelihood is flat, every separated row has |η| above 20.
SUSPECT_ETA = 10.0
# Separated rows drift by 1 or more. A drift below this has no sign to speak of.
NO_DRIFT = 1e-4
# Rows beyond this count as if they stood here, so that their weights stay within float64's reach.
FAR_ETA = 60.0


@dataclass(frozen=True)
class Separation:
    separated: Bools
    """One per fitted row."""
    direction: Floats
    """(n,). For every row of the design, the sign of x·d."""


def find_separation(x: Floats, rows: Indices, y: Floats, family: Family, basis: Basis) -> Separation | None:
    """x is (n, p), y belongs to x[rows], and basis is theirs. Weights and offsets do not bear on it."""
    escape = family.escape(y)
    if not escape.any():
        return None
    likelihood = Likelihood(family, x[rows] @ basis.transform, y[None], np.ones((1, len(rows))))
    eta = likelihood.predictor(maximise(likelihood, stop_when_flat=True, exact_root=False).coefficients)[0]
    suspect = escape * eta > SUSPECT_ETA
    if not suspect.any():
        return None

    x = x[:, basis.kept]
    departures = find_basis(x[rows[~suspect]]).departures(x)
    suspect &= departures[rows].any(axis=1)
    if not suspect.any():
        return None
    departures = departures @ find_basis(departures[rows[suspect]]).transform
    signed = escape[suspect, None] * departures[rows[suspect]]

    # Newton's next step comes first: where several limits exist, it is the one that R's glm runs towards.
    distance = np.abs(eta[suspect])
    root_weights = np.exp(-np.minimum(distance, FAR_ETA) / 2)
    step = np.linalg.lstsq(signed * root_weights[:, None], root_weights)[0]
    candidates = (direction for direction in (step, signed.T @ distance) if (signed @ direction).min() > 0.9)
    direction = next(candidates, None)
    if direction is None:
        direction = _separate_most(signed)
    drift = departures @ direction
    separated = suspect & (escape * drift[rows] > 0.5)
    return Separation(separated, np.sign(drift) * (np.abs(drift) > NO_DRIFT)) if separated.any() else None


def _separate_most(signed: Floats) -> Floats:
    """The d that gives signed·d ≥ 1 on as many rows as can be, and 0 on the rest."""
    # Slow to import, and seldom needed.
    from scipy import sparse
    from scipy.optimize import linprog

    signed = np.unique(signed, axis=0)
    count, width = signed.shape
    constraints: Any = sparse.hstack([sparse.csr_array(-signed), sparse.eye_array(count)])
    solved = linprog(
        np.concatenate([np.zeros(width), -np.ones(count)]),
        A_ub=constraints,
        b_ub=np.zeros(count),
        bounds=[(None, None)] * width + [(0, 1)] * count,
    )
    # With no direction nothing is set aside, and the fit then reports that it did not converge.
    return np.zeros(width) if solved.x is None else np.asarray(solved.x[:width])
