"""Take one term from a large fit: one factorisation bounds every term's test, and the smaller fit starts from it."""

from dataclasses import dataclass, replace

import numpy as np

from doseswitch.stats.basis import find_basis
from doseswitch.stats.batch import Bools, Floats, Indices
from doseswitch.stats.families import BINOMIAL, GAUSSIAN
from doseswitch.stats.glm import Fit
from doseswitch.stats.newton import ORDINARY_CONDITION, Likelihood, maximise
from doseswitch.stats.plain_fits import PLAIN_RESIDUAL
from doseswitch.stats.summaries import NestedFit, deviances

PLAIN_CANCELLATION = 1e7
CHEAP_STEPS = 8


@dataclass(frozen=True)
class Shrinking:
    """A fit whose coordinates are orthonormal under its information.

    So a term's Wald statistic is the squared length of `position` along that term's rows of `readings`.
    """

    likelihood: Likelihood
    """Without the rows that are separated, as they stay so. A gaussian fit never needs its design again."""
    position: Floats
    """(r,)."""
    readings: Floats
    """(p, r). readings @ position are the design's coefficients."""
    open_ended: Bools
    """(p,). The columns that take part in an aliasing or a separation. Their terms are for the general solver."""
    summary: NestedFit

    @classmethod
    def of(cls, fit: Fit, summary: NestedFit) -> "Shrinking | None":
        """None if it is too near to being exact, or to losing rank."""
        model, family = fit.model, fit.model.family
        counted = model.counts[0] > 0
        used = counted & np.isfinite(model.on_rows(fit.eta)[0])
        x, y, counts, eta = (
            model.x[model.rows[used]],
            model.y[:, used],
            model.counts[:, used],
            fit.eta[0, model.rows[used]],
        )
        weights = counts[0] * family.slope(fit.fitted[0, used])
        basis = find_basis(x * np.sqrt(weights)[:, None])
        if basis.cancellation > PLAIN_CANCELLATION or summary.deviance <= PLAIN_RESIDUAL * np.sum(counts * y**2):
            return None
        offset = None if model.offset is None else model.offset[:, used]
        likelihood = Likelihood(family, x @ basis.transform, y, counts, offset)
        open_ended = ~(basis.kept & basis.spans(np.diag(basis.sizes))) & model.x[model.rows[counted]].any(axis=0)
        return cls(likelihood, (weights * eta) @ likelihood.x, basis.transform, open_ended, summary)

    def directions(self, places: Indices) -> Floats:
        """From (k, w) columns of the design to (k, r, w): what each of k terms alone decides, orthonormal."""
        rows = self.readings[places].mT
        if places.shape[1] == 1:
            return np.asarray(rows / np.sqrt(rows.mT @ rows))
        return np.asarray(np.linalg.qr(rows)[0], dtype=float)

    def least_gains(self, directions: Floats) -> Floats:
        """(k,). The deviance that each term's loss would add: exact for least squares, and otherwise a lower bound.

        Any means that satisfy the smaller model's score equations give a bound, by duality. Those of one Newton step
        on the scale of the means do, and are seldom far from that fit.
        """
        along, likelihood = self.position @ directions, self.likelihood
        if likelihood.family is GAUSSIAN:
            return np.asarray(np.vecdot(along, along))
        mean = likelihood.family.mean(likelihood.predictor(self.position[None]))
        change = np.matvec(directions, along) @ likelihood.x.T
        # A step that is shortened, to keep the means within their range, satisfies the equations too.
        change /= np.maximum(1, 1.001 * np.abs(change).max(axis=1, keepdims=True))
        moved = mean - likelihood.family.slope(mean) * change
        # The coordinates are orthonormal to five digits only.
        return np.asarray(2 * (self._entropy(moved) - self._entropy(mean)) @ likelihood.weights[0] * (1 - 1e-4))

    def without(self, directions: Floats) -> "Shrinking | None":
        """`directions` is (r, w). None if the smaller fit is not plain."""
        along, width, family = self.position @ directions, directions.shape[1], self.likelihood.family
        if family is GAUSSIAN:
            summary = self.summary.changed(self.summary.deviance + float(along @ along), -width)
            readings = self.readings - (self.readings @ directions) @ directions.T
            return replace(self, position=self.position - directions @ along, readings=readings, summary=summary)
        x, readings, start = (_across(directions, own) for own in (self.likelihood.x, self.readings, self.position))
        smaller = replace(self.likelihood, x=x)
        solution = maximise(smaller, stop_when_flat=True, start=_nearer(smaller, start[None]), exact_root=False)
        if not solution.condition[0] < ORDINARY_CONDITION:
            return None
        deviance = deviances(family, smaller.y[0], smaller.predictor(solution.coefficients), smaller.weights)
        root, summary = solution.root[0], self.summary.changed(float(deviance[0]), -width)
        position = np.linalg.solve(root, solution.coefficients[0])
        return Shrinking(replace(smaller, x=x @ root), position, readings @ root, self.open_ended, summary)

    def _entropy(self, mean: Floats) -> Floats:
        """Minus the convex conjugate of each row's cumulant, at its mean."""

        def own(values: Floats) -> Floats:
            return -values * np.log(np.maximum(values, 1e-300))  # SciPy's entr is not vectorised

        if self.likelihood.family is BINOMIAL:
            return own(mean) + own(1 - mean)
        return own(mean) + mean * (1 if self.likelihood.offset is None else 1 + self.likelihood.offset)


def _across(directions: Floats, values: Floats) -> Floats:
    """(…, r) to (…, r − w): in orthonormal coordinates at right angles to the (r, w) directions, by reflections."""
    while directions.shape[1]:
        mirror = directions[:, 0].copy()
        mirror[0] += np.copysign(1, mirror[0])
        scaled = mirror[1:] * 2 / (mirror @ mirror)
        values = values[..., 1:] - np.multiply.outer(values @ mirror, scaled)
        directions = directions[1:, 1:] - np.outer(scaled, mirror @ directions[:, 1:])
    return values


def _nearer(likelihood: Likelihood, start: Floats) -> Floats:
    """The information is still close to the identity, so the score itself is nearly Newton's step."""
    before, size = start, np.inf
    with np.errstate(all="ignore"):
        for _ in range(CHEAP_STEPS):
            score = (
                likelihood.weights * (likelihood.y - likelihood.family.mean(likelihood.predictor(start)))
            ) @ likelihood.x
            if not (smaller := float(np.abs(score).max())) < size:
                return before
            before, start, size = start, start + score, smaller
    return start
