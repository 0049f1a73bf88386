"""Remove terms from a large fit without fitting each smaller model afresh.

One factorisation gives a lower bound on every term's test, so that a round of backward elimination has to fit only the
few weakest. Each of those fits starts from the larger one. For least squares the bound is exact, and no fit is needed.
Lawless and Singhal (1978) screen submodels in a like way, with an approximation where this has a bound.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from doseswitch.arrays import Bools, Floats, Indices
from doseswitch.stats.glm.basis import Basis, find_basis
from doseswitch.stats.glm.families import BINOMIAL, GAUSSIAN
from doseswitch.stats.glm.fitting import Fit
from doseswitch.stats.glm.likelihood import Likelihood
from doseswitch.stats.glm.nested_tests import NestedFit
from doseswitch.stats.glm.newton import ORDINARY_CONDITION, STEP_TOLERANCE, maximise
from doseswitch.stats.glm.summaries import deviances
from doseswitch.stats.search.regular_fits import CLEARLY_INEXACT

# A design that cancels more than this is too near to being aliased. See `Basis.cancellation`.
MOST_CANCELLATION = 1e7
MOST_GRADIENT_STEPS = 8
# A part this small of a vector of length 1, in columns of size 1, is rounding.
_NEGLIGIBLE = 1e-7


@dataclass(frozen=True)
class Hypothesis:
    """The linear hypothesis that one term's coefficients are 0."""

    rows: Indices
    """Its rows of `WhitenedFit.contrasts`."""
    df: int
    """The rank that the model loses with the term."""
    is_independent: bool
    """Whether the term has no part in an aliasing or a separation, so that the other hypotheses hold without it."""


@dataclass(frozen=True)
class WhitenedFit:
    """A single fit of rank r, in coordinates in which its information is the identity.

    A term's Wald statistic is then the squared length of `position` along the term's rows of `contrasts`.
    """

    likelihood: Likelihood
    """Without the rows that are separated, as they stay so. A gaussian fit never needs its design again."""
    position: Floats
    """(r,). The coefficients in these coordinates."""
    contrasts: Floats
    """(q, r). contrasts @ position are the coefficients of the terms, or what can be estimated of them."""
    summary: NestedFit

    @classmethod
    def of(cls, fit: Fit, terms: Sequence[Indices]) -> "tuple[WhitenedFit, list[Hypothesis | None]] | None":
        """The fit whitened, and a hypothesis for each term that can be removed in this way. A term is its columns.

        None if the fit is nearly exact, or nearly aliased.
        """
        model = fit.model
        summary = NestedFit.of(fit)
        x = model.x[model.rows]
        eta = model.on_rows(fit.eta)[0]
        counted = model.counts[0] > 0
        used = counted & np.isfinite(eta)
        y = model.y[:, used]
        counts = model.counts[:, used]

        working_weights = counts[0] * model.family.slope(fit.fitted[0, used])
        basis = find_basis(x[used] * np.sqrt(working_weights)[:, None])
        if basis.cancellation > MOST_CANCELLATION or summary.deviance <= CLEARLY_INEXACT * np.sum(counts * y**2):
            return None

        offset = None if model.offset is None else model.offset[:, used]
        likelihood = Likelihood(model.family, x[used] @ basis.transform, y, counts, offset)
        position = (working_weights * eta[used]) @ likelihood.x
        limits = np.where(used, 0, np.sign(eta))
        contrasts, hypotheses = _hypotheses(x[counted], limits[counted], basis, terms)
        return cls(likelihood, position, contrasts, summary), hypotheses

    def least_gains(self, hypotheses: Sequence[Hypothesis]) -> Floats:
        """The deviance that removing each term would add: exact for least squares, and otherwise a lower bound.

        The hypotheses must have equally many rows. Any means that satisfy the smaller model's score equations give a
        bound, by duality (Boyd and Vandenberghe 2004, section 5.1). Those of one Newton step on the scale of the means
        do, and are seldom far from that model's fit.
        """
        likelihood = self.likelihood
        directions = self._directions(np.array([hypothesis.rows for hypothesis in hypotheses]))
        along = self.position @ directions
        if likelihood.family is GAUSSIAN:
            return np.asarray(np.vecdot(along, along))

        mean = likelihood.family.mean(likelihood.predictor(self.position[None]))
        change = np.matvec(directions, along) @ likelihood.x.T
        # A step that is shortened, to keep the means within their range, satisfies the equations too.
        change /= np.maximum(1, 1.001 * np.abs(change).max(axis=1, keepdims=True))
        moved = mean - likelihood.family.slope(mean) * change
        bounds = 2 * (self._entropy(moved) - self._entropy(mean)) @ likelihood.weights[0]
        # The information is the identity to five digits only.
        return np.asarray(bounds * (1 - 1e-4))

    def without(self, hypothesis: Hypothesis) -> "WhitenedFit | None":
        """The fit of the model without that term. None if it is ill-conditioned or does not converge."""
        directions = self._directions(hypothesis.rows[None])[0]
        if self.likelihood.family is GAUSSIAN:
            return self._projected(directions, hypothesis.df)
        return self._refitted(directions, hypothesis.df)

    def _directions(self, rows: Indices) -> Floats:
        """For k hypotheses of w rows each, the (k, r, w) orthonormal directions that each sets to 0."""
        contrasts = self.contrasts[rows].mT
        if rows.shape[1] == 1:
            return np.asarray(contrasts / np.sqrt(contrasts.mT @ contrasts))
        return np.asarray(np.linalg.qr(contrasts)[0], dtype=float)

    def _projected(self, directions: Floats, df: int) -> "WhitenedFit":
        """For least squares, the smaller fit is the projection of this one."""
        along = self.position @ directions
        return replace(
            self,
            position=self.position - directions @ along,
            contrasts=self.contrasts - (self.contrasts @ directions) @ directions.T,
            summary=self.summary.reduced(self.summary.deviance + float(along @ along), df),
        )

    def _refitted(self, directions: Floats, df: int) -> "WhitenedFit | None":
        """For other families, Newton's method starts at that projection, and its fit is whitened again."""
        smaller = replace(self.likelihood, x=_at_right_angles(directions, self.likelihood.x))
        start = _gradient_steps(smaller, _at_right_angles(directions, self.position)[None])
        solution = maximise(smaller, stop_when_flat=True, start=start, exact_root=False)
        if not solution.condition[0] < ORDINARY_CONDITION:
            return None
        eta = smaller.predictor(solution.coefficients)
        deviance = float(deviances(smaller.family, smaller.y[0], eta, smaller.weights)[0])
        root = solution.root[0]
        return WhitenedFit(
            replace(smaller, x=smaller.x @ root),
            position=np.linalg.solve(root, solution.coefficients[0]),
            contrasts=_at_right_angles(directions, self.contrasts) @ root,
            summary=self.summary.reduced(deviance, df),
        )

    def _entropy(self, mean: Floats) -> Floats:
        """Minus the convex conjugate of each row's cumulant, at its mean."""
        if self.likelihood.family is BINOMIAL:
            return _minus_x_log_x(mean) + _minus_x_log_x(1 - mean)
        offset = 0 if self.likelihood.offset is None else self.likelihood.offset
        return _minus_x_log_x(mean) + mean * (1 + offset)


def _minus_x_log_x(values: Floats) -> Floats:
    return np.asarray(-values * np.log(np.maximum(values, 1e-300)))  # quicker than SciPy's entr


def _hypotheses(
    x: Floats, limits: Floats, basis: Basis, terms: Sequence[Indices]
) -> tuple[Floats, list[Hypothesis | None]]:
    """The contrasts of all terms, and each term's hypothesis.

    `limits` are the signs of η on the separated rows of x, and 0 on the others, whose basis is `basis`. A term that the
    separation may need gets no hypothesis, nor does one of which nothing can be estimated.
    """
    sizes = np.sqrt((x**2).mean(axis=0))
    sizes[sizes == 0] = 1
    # Orthonormal directions of the coefficients, for columns of size 1, that the finite rows leave open.
    undetermined = np.linalg.qr(basis.null_space * sizes[:, None])[0]
    if limits.any():
        aliased = np.linalg.qr(find_basis(x).null_space * sizes[:, None])[0]
        separates = _separating_columns(x / sizes, limits, undetermined)
    else:
        aliased = undetermined
        separates = np.zeros(len(sizes), dtype=bool)

    all_contrasts = [basis.transform[:0]]
    hypotheses: list[Hypothesis | None] = []
    start = 0
    for columns in terms:
        contrasts = basis.transform[columns]
        df = len(columns)
        is_independent = bool(np.abs(undetermined[columns]).max(initial=0) <= _NEGLIGIBLE)
        if not is_independent:
            # Only the mixes of its coefficients that have no part in an open direction can be estimated.
            mixes, parts, _ = np.linalg.svd(undetermined[columns])
            estimable = mixes[:, (parts > _NEGLIGIBLE).sum() :]
            contrasts = estimable.T @ (contrasts * sizes[columns, None])
            df -= int((np.linalg.svdvals(aliased[columns]) > _NEGLIGIBLE).sum())
        if len(contrasts) and not separates[columns].any():
            hypotheses.append(Hypothesis(np.arange(start, start + len(contrasts)), df, is_independent))
        else:
            hypotheses.append(None)
        all_contrasts.append(contrasts)
        start += len(contrasts)
    return np.vstack(all_contrasts), hypotheses


def _separating_columns(x: Floats, limits: Floats, undetermined: Floats) -> Bools:
    """(p,). The columns that have a part in a direction that gives these limits; if in doubt, in any open direction."""
    departures = x @ undetermined
    direction = np.linalg.lstsq(departures, limits, rcond=_NEGLIGIBLE)[0]
    if np.abs(departures @ direction - limits).max() < _NEGLIGIBLE:
        return np.asarray(np.abs(undetermined @ direction) > _NEGLIGIBLE)
    return np.asarray(np.abs(undetermined).sum(axis=1) > _NEGLIGIBLE)


def _at_right_angles(directions: Floats, values: Floats) -> Floats:
    """The (…, r) values in r − w orthonormal coordinates that are at right angles to the (r, w) directions.

    One Householder reflection turns each direction into the first axis, which is then dropped.
    """
    while directions.shape[1]:
        mirror = directions[:, 0].copy()
        mirror[0] += np.copysign(1, mirror[0])
        scaled = mirror[1:] * 2 / (mirror @ mirror)
        values = values[..., 1:] - np.multiply.outer(values @ mirror, scaled)
        directions = directions[1:, 1:] - np.outer(scaled, mirror @ directions[:, 1:])
    return values


def _gradient_steps(likelihood: Likelihood, start: Floats) -> Floats:
    """Move towards the maximum while the score shrinks.

    The information is still close to the identity, so the score itself is nearly Newton's step, and far cheaper.
    """
    previous = current = start
    previous_size = np.inf
    with np.errstate(all="ignore"):
        for _ in range(MOST_GRADIENT_STEPS):
            mean = likelihood.family.mean(likelihood.predictor(current))
            score = (likelihood.weights * (likelihood.y - mean)) @ likelihood.x
            size = float(np.abs(score).max())
            if not size < previous_size:
                return previous
            previous = current
            previous_size = size
            current = current + score
            if size < STEP_TOLERANCE:
                break
    return current
