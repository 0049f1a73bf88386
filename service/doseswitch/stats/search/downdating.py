"""Take one term from a large fit: one factorisation bounds every term's test, and the smaller fit starts from it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from doseswitch.arrays import Floats, Indices
from doseswitch.stats.glm.basis import Basis, find_basis
from doseswitch.stats.glm.families import BINOMIAL, GAUSSIAN
from doseswitch.stats.glm.fitting import Fit
from doseswitch.stats.glm.likelihood import Likelihood
from doseswitch.stats.glm.nested_tests import NestedFit
from doseswitch.stats.glm.newton import ORDINARY_CONDITION, STEP_TOLERANCE, maximise
from doseswitch.stats.glm.summaries import deviances
from doseswitch.stats.search.plain_fits import PLAIN_RESIDUAL

PLAIN_CANCELLATION = 1e7
CHEAP_STEPS = 8
# Of a vector of length 1, in columns of size 1.
_NO_PART = 1e-7


@dataclass(frozen=True)
class Loss:
    """What a fit loses with one term."""

    places: Indices
    """Its rows of the readings."""
    df: int
    is_alone: bool
    """Whether it has no part in an aliasing or a separation, so that the other terms' losses hold without it."""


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
    """(q, r). readings @ position are the coefficients of the terms, or what can be estimated of them."""
    summary: NestedFit

    @classmethod
    def of(cls, fit: Fit, terms: Sequence[Indices]) -> "tuple[Shrinking, list[Loss | None]] | None":
        """With the loss of each term, given by its columns. None if the fit is nearly exact, or nearly aliased."""
        model, family, summary = fit.model, fit.model.family, NestedFit.of(fit)
        x, eta, counted = model.x[model.rows], model.on_rows(fit.eta)[0], model.counts[0] > 0
        used = counted & np.isfinite(eta)
        y, counts = model.y[:, used], model.counts[:, used]
        weights = counts[0] * family.slope(fit.fitted[0, used])
        basis = find_basis(x[used] * np.sqrt(weights)[:, None])
        if basis.cancellation > PLAIN_CANCELLATION or summary.deviance <= PLAIN_RESIDUAL * np.sum(counts * y**2):
            return None
        offset = None if model.offset is None else model.offset[:, used]
        likelihood = Likelihood(family, x[used] @ basis.transform, y, counts, offset)
        readings, losses = _losses(x[counted], np.sign(eta[counted]) * ~used[counted], basis, terms)
        return cls(likelihood, (weights * eta[used]) @ likelihood.x, readings, summary), losses

    def directions(self, places: Indices) -> Floats:
        """From (k, w) places to (k, r, w): what each of k terms alone decides, orthonormal."""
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

    def without(self, loss: Loss) -> "Shrinking | None":
        """None if the smaller fit is not plain."""
        directions, family = self.directions(loss.places[None])[0], self.likelihood.family
        along = self.position @ directions
        if family is GAUSSIAN:
            summary = self.summary.reduced(self.summary.deviance + float(along @ along), loss.df)
            readings = self.readings - (self.readings @ directions) @ directions.T
            return replace(self, position=self.position - directions @ along, readings=readings, summary=summary)
        x, readings, start = (_across(directions, own) for own in (self.likelihood.x, self.readings, self.position))
        smaller = replace(self.likelihood, x=x)
        solution = maximise(smaller, stop_when_flat=True, start=_nearer(smaller, start[None]), exact_root=False)
        if not solution.condition[0] < ORDINARY_CONDITION:
            return None
        deviance = deviances(family, smaller.y[0], smaller.predictor(solution.coefficients), smaller.weights)
        root, summary = solution.root[0], self.summary.reduced(float(deviance[0]), loss.df)
        position = np.linalg.solve(root, solution.coefficients[0])
        return Shrinking(replace(smaller, x=x @ root), position, readings @ root, summary)

    def _entropy(self, mean: Floats) -> Floats:
        """Minus the convex conjugate of each row's cumulant, at its mean."""

        def own(values: Floats) -> Floats:
            return -values * np.log(np.maximum(values, 1e-300))  # SciPy's entr is not vectorised

        if self.likelihood.family is BINOMIAL:
            return own(mean) + own(1 - mean)
        return own(mean) + mean * (1 if self.likelihood.offset is None else 1 + self.likelihood.offset)


def _losses(x: Floats, limits: Floats, basis: Basis, terms: Sequence[Indices]) -> tuple[Floats, list[Loss | None]]:
    """`limits` are the signs of the separated rows of x, and `basis` is that of the others.

    A term that the separation may need has no loss here, nor has one of which nothing can be estimated.
    """
    sizes = np.sqrt((x**2).mean(axis=0))
    sizes[sizes == 0] = 1
    open_ended = aliases = np.linalg.qr(basis.null_space * sizes[:, None])[0]
    is_needed = np.zeros(len(sizes), dtype=bool)
    if limits.any():
        aliases, departures = np.linalg.qr(find_basis(x).null_space * sizes[:, None])[0], x / sizes @ open_ended
        direction = np.linalg.lstsq(departures, limits, rcond=_NO_PART)[0]
        is_exact = np.abs(departures @ direction - limits).max() < _NO_PART
        is_needed = np.abs(open_ended @ direction if is_exact else np.abs(open_ended).sum(axis=1)) > _NO_PART
    readings, losses, end = [basis.transform[:0]], list[Loss | None](), 0
    for columns in terms:
        own, df, is_alone = basis.transform[columns], len(columns), True
        if np.abs(open_ended[columns]).max(initial=0) > _NO_PART:
            mixes, parts, _ = np.linalg.svd(open_ended[columns])
            own = mixes[:, (parts > _NO_PART).sum() :].T @ (own * sizes[columns, None])
            df, is_alone = df - int((np.linalg.svdvals(aliases[columns]) > _NO_PART).sum()), False
        readings.append(own)
        places = np.arange(end, end := end + len(own))
        losses.append(Loss(places, df, is_alone) if len(own) and not is_needed[columns].any() else None)
    return np.vstack(readings), losses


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
            if size < STEP_TOLERANCE:
                break
    return start
