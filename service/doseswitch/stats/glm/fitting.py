"""Fit a canonical GLM to every replicate, and predict for every patient.

Replicates are solved together, even if they have lost a level or are separated by one. Any other that has lost rank
or is separated is solved again on its own, by the same solver, on the rows and columns that remain.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from doseswitch.arrays import Bools, Floats, Indices
from doseswitch.stats.batch import row_blocks, times, transposed_times
from doseswitch.stats.glm.basis import Basis, find_basis
from doseswitch.stats.glm.families import GAUSSIAN, Family
from doseswitch.stats.glm.newton import ORDINARY_CONDITION, Likelihood, maximise
from doseswitch.stats.glm.separation import find_separation
from doseswitch.stats.glm.sparse_levels import SetAside, set_aside, without
from doseswitch.work.checkpoints import pause

HOPELESS_CONDITION = 1e11


@dataclass(frozen=True)
class Regression:
    """A model to fit on m of the n patients, and to evaluate on all of them."""

    family: Family
    x: Floats
    """(n, p) or (B, n, p), finite, with the intercept first."""
    rows: Indices
    """(m,). The fitted patients, in rising order."""
    y: Floats
    """(1, m) or (B, m)."""
    counts: Floats
    """(B, m). Case weights: how many times each patient is in the replicate."""
    weights: Floats | float = 1.0
    """(1, m) or (B, m). The weight of one copy of the patient."""
    offset: Floats | None = None
    """(1, m) or (B, m). It enters the fit, not the predictions."""

    @cached_property
    def places(self) -> Indices | slice:
        """`rows`, as a slice where they lie together, since that copies nothing."""
        together = len(self.rows) and self.rows[-1] - self.rows[0] == len(self.rows) - 1
        return slice(self.rows[0], self.rows[-1] + 1) if together else self.rows

    @property
    def counted(self) -> Bools:
        """(B, n). The patients with a positive weight."""
        counted = np.zeros((len(self.counts), self.x.shape[-2]), dtype=bool)
        counted[:, self.rows] = self.counts * self.weights > 0
        return counted

    def on_rows(self, values: Floats) -> Floats:
        """(B, n) to (B, m)."""
        return values[:, self.places]

    def likelihood(self) -> Likelihood:
        weights = self.counts if isinstance(self.weights, float) and self.weights == 1 else self.counts * self.weights
        return Likelihood(self.family, self.x[..., self.places, :], self.y, weights, self.offset)


@dataclass(frozen=True)
class Fit:
    """Under separation, everything here is the limit as the likelihood rises to its bound."""

    model: Regression
    coefficients: Floats
    """(B, p). Meaningful where `identified`."""
    transform: Floats
    """(p, r) or (B, p, r). From the solver's coordinates to the design's."""
    root: Floats
    """(B, r, r). root @ root' is the inverse of the information, in the solver's coordinates."""
    eta: Floats
    """(B, n), without the offset. Infinite under separation."""
    estimable: Bools
    """(B, n)."""
    aliased: Bools
    """(B, p). In a batch of several, a level that only some have lost is not marked."""
    identified: Bools
    """(B, p). Neither aliased nor sent to infinity."""
    converged: Bools
    """(B,)."""
    cancellation: float
    """See Basis."""
    solved_alone: int = 0
    """How many replicates left the batch, each at a hundred times the cost."""

    @cached_property
    def mean(self) -> Floats:
        """(B, n). The predictions, at exposure 1."""
        with np.errstate(over="ignore"):
            return self.model.family.mean(self.eta)

    @cached_property
    def finite(self) -> bool:
        """Whether every prediction is."""
        if self.model.family is GAUSSIAN and np.abs(self.coefficients).max() < 1e150:
            return True  # as no design has a value beyond 1e100
        return bool(np.isfinite(self.mean).all())

    @cached_property
    def fitted(self) -> Floats:
        """(B, m). The means of the fitted rows, at their own exposure; y itself on rows with no weight."""
        model = self.model
        eta = model.on_rows(self.eta) if model.offset is None else model.on_rows(self.eta) + model.offset
        with np.errstate(over="ignore"):
            return np.where(model.counts * model.weights > 0, model.family.mean(eta), model.y)

    @cached_property
    def residuals(self) -> Floats:
        """(B, m). Weighted, so that a patient's score is x times this."""
        return self.model.weights * (self.model.y - self.fitted)

    @cached_property
    def covariance_root(self) -> Floats:
        """(B, p, r). Times its transpose, the inverse of the information in the design's coordinates."""
        return self.transform @ self.root

    @cached_property
    def leverage(self) -> Floats:
        """(B, m). The diagonal of the weighted hat matrix, for one copy of each patient."""
        model = self.model
        quadratic = np.empty(model.counts.shape)
        for block in row_blocks(len(model.rows), model.x.shape[-1] * len(quadratic)):
            x = (
                model.x[..., model.places, :][..., block, :]
                if isinstance(model.places, slice)
                else model.x[..., model.rows[block], :]
            )
            q = self.covariance_root.mT @ x.mT
            quadratic[:, block] = np.einsum("brm,brm->bm", q, q)
        return model.weights * model.family.slope(self.fitted) * quadratic

    def reach(self, sensitivity: Floats) -> Floats:
        """(B, m): what a weighted residual of 1 adds to a quantity whose gradient in η is `sensitivity`, (B, n)."""
        gradient = transposed_times(self.model.x, sensitivity)
        direction = times(self.covariance_root, transposed_times(self.covariance_root, gradient))
        if isinstance(self.model.places, slice):
            return times(self.model.x[..., self.model.places, :], direction)
        return self.model.on_rows(times(self.model.x, direction))


def fit_glm(model: Regression, *, exact_root: bool = True) -> Fit:
    """Without `exact_root`, variances are good to five digits only."""
    pause()
    likelihood = model.likelihood()
    basis = _common_basis(likelihood)
    if not basis.kept.any():
        return _fit_sparse_replicates(_blank_fit(model), likelihood, np.arange(len(model.counts)))
    # Each column lies together, which suits the products of a design for each replicate.
    solved = replace(likelihood, x=(basis.transform.T @ likelihood.x.mT).mT)
    groups = _set_aside(model, solved, basis)
    solution = maximise(without(solved, groups) if groups else solved, stop_when_flat=True, exact_root=exact_root)
    ordinary = solution.condition < ORDINARY_CONDITION
    coefficients = times(basis.transform, np.where(ordinary[:, None], solution.coefficients, 0))
    eta, kept = times(model.x, coefficients), np.repeat(basis.kept[None], len(ordinary), axis=0)
    estimable = np.ones(eta.shape, dtype=bool)
    if not basis.kept.all():
        estimable &= basis.spans(model.x.reshape(-1, model.x.shape[-1])).reshape(model.x.shape[:-1])
    fit = Fit(
        model, coefficients, basis.transform, solution.root, eta, estimable, ~kept, kept, ordinary, basis.cancellation
    )
    for group in groups:
        infinite = np.flatnonzero(group.limit)
        eta[np.ix_(group.replicates, infinite)] = group.limit[infinite] * np.inf
        estimable[group.replicates], fit.identified[group.replicates] = group.estimable, group.identified
    return fit if ordinary.all() else _fit_sparse_replicates(fit, likelihood, np.flatnonzero(~ordinary))


def _set_aside(model: Regression, likelihood: Likelihood, basis: Basis) -> list[SetAside]:
    if model.x.ndim == 3 or (len(model.counts) == 1 and model.family is GAUSSIAN):
        return []
    all_fitted = len(model.rows) == len(model.x) and isinstance(model.weights, float)
    return set_aside(model.x, model.rows, likelihood, basis, all_fitted=all_fitted)


def _common_basis(likelihood: Likelihood) -> Basis:
    """One change of coordinates for the whole batch, which takes the covariates' units out of the solver."""
    x, weights = likelihood.x, likelihood.weights
    if x.ndim == 2:
        used = weights.max(axis=0, initial=0) > 0
        return find_basis(x if used.all() else x[used])
    first = find_basis(x[0][weights[0] > 0])
    return first if first.kept.all() else find_basis(x[weights > 0])


def _blank_fit(model: Regression) -> Fit:
    replicates, (n, p) = len(model.counts), model.x.shape[-2:]
    return Fit(
        model,
        coefficients=np.zeros((replicates, p)),
        transform=np.zeros((p, 0)),
        root=np.zeros((replicates, 0, 0)),
        eta=np.zeros((replicates, n)),
        estimable=np.zeros((replicates, n), dtype=bool),
        aliased=np.ones((replicates, p), dtype=bool),
        identified=np.zeros((replicates, p), dtype=bool),
        converged=np.ones(replicates, dtype=bool),
        cancellation=1.0,
    )


def _fit_sparse_replicates(fit: Fit, likelihood: Likelihood, replicates: Indices) -> Fit:
    """Fill in these replicates of a fit that is still being built."""
    fit = replace(fit, transform=np.tile(fit.transform, (len(fit.eta), 1, 1)), solved_alone=len(replicates))
    for replicate in replicates:
        _fit_sparse(fit, likelihood.of_replicates(np.array([replicate])), int(replicate))
    return fit


def _fit_sparse(fit: Fit, likelihood: Likelihood, replicate: int) -> None:
    model = fit.model
    x = model.x if model.x.ndim == 2 else model.x[replicate]
    used = np.flatnonzero(likelihood.weights[0] > 0)
    basis = find_basis(x[model.rows[used]])
    estimable, limit = basis.spans(x), np.zeros(len(x))
    fit.aliased[replicate] = ~basis.kept
    fit.identified[replicate] = basis.kept

    if separation := find_separation(x, model.rows[used], likelihood.y[0, used], model.family, basis):
        used, kept = used[~separation.separated], basis.kept
        basis = find_basis(x[model.rows[used]] * kept)
        escaped = ~basis.spans(x * kept)
        limit = np.where(escaped, separation.direction, 0)
        estimable &= ~escaped | (limit != 0)
        # A coefficient is the prediction for a row that has this column alone.
        fit.identified[replicate] = basis.kept & basis.spans(np.diag(basis.sizes))

    for array in (fit.coefficients, fit.transform, fit.root):
        array[replicate] = 0
    fit.converged[replicate] = not len(used) or _solve_alone(fit, likelihood, replicate, used, basis)
    fit.identified[replicate] &= fit.converged[replicate]
    fit.eta[replicate] = np.where(limit == 0, x @ fit.coefficients[replicate], np.copysign(np.inf, limit))
    fit.estimable[replicate] = estimable


def _solve_alone(fit: Fit, likelihood: Likelihood, replicate: int, used: Indices, basis: Basis) -> bool:
    x = likelihood.x.reshape(likelihood.x.shape[-2:])[used]
    y, weights = likelihood.y[:, used], likelihood.weights[:, used]
    offset = None if likelihood.offset is None else likelihood.offset[:, used]
    # Orthonormal under the weights, so that rows of tiny weight can still determine a coefficient.
    triangle = np.linalg.qr(np.sqrt(weights.T) * (x @ basis.transform), mode="r")
    transform = basis.transform @ np.linalg.inv(triangle)
    solution = maximise(Likelihood(likelihood.family, x @ transform, y, weights, offset), stop_when_flat=False)
    rank = transform.shape[1]
    if not solution.condition[0] < HOPELESS_CONDITION or rank > fit.transform.shape[-1]:
        return False
    fit.coefficients[replicate] = transform @ solution.coefficients[0]
    fit.transform[replicate, :, :rank] = transform
    fit.root[replicate, :rank, :rank] = solution.root[0]
    return True
