"""Fit a canonical GLM to every replicate, and predict for every patient.

`fit_glm` takes these steps:

1. It changes to coordinates in which the design's columns are orthonormal (`basis.py`).
2. It sets aside the levels of a factor that a replicate has lost or is separated by (`sparse_levels.py`).
3. It solves all replicates together, by Newton's method (`newton.py`).
4. It solves again, one at a time, those that still lost rank or were separated (`single_replicate.py`).
5. For a flexible model, it goes on from that fit to the one with the penalised columns too (`penalised.py`).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from doseswitch.arrays import Bools, Floats, Indices
from doseswitch.stats.batch import row_blocks, times, transposed_times
from doseswitch.stats.glm.basis import Basis, find_basis
from doseswitch.stats.glm.families import GAUSSIAN, Family
from doseswitch.stats.glm.likelihood import Likelihood
from doseswitch.stats.glm.newton import ORDINARY_CONDITION, Solution, maximise
from doseswitch.stats.glm.penalised import Penalty, solve_penalised
from doseswitch.stats.glm.single_replicate import fit_single
from doseswitch.stats.glm.sparse_levels import SetAside, set_aside, without_rows
from doseswitch.work.checkpoints import pause
from doseswitch.work.costs import FitSize, passes_of


@dataclass(frozen=True)
class Regression:
    """A model to fit on m of the n patients, in each of B replicates, and to evaluate on all n patients."""

    family: Family
    x: Floats
    """(n, p) or (B, n, p). The design: finite, with the intercept first."""
    rows: Indices
    """(m,). The fitted patients, in rising order."""
    y: Floats
    """(1, m) or (B, m). The response."""
    counts: Floats
    """(B, m). Case weights: how many times each patient is in the replicate."""
    weights: Floats | float = 1.0
    """(1, m) or (B, m). The weight of one copy of the patient."""
    offset: Floats | None = None
    """(1, m) or (B, m). It enters the fit, not the predictions."""
    penalty: Penalty | None = None
    """The columns that a flexible model has besides x, which must then be (n, p)."""

    @property
    def all_columns(self) -> Floats:
        """x, followed by any penalised columns."""
        return self.x if self.penalty is None else np.hstack([self.x, self.penalty.columns])

    @cached_property
    def weighted_patients(self) -> Floats:
        """(B, 1). How many patients are fitted with a positive weight, each as often as the replicate has them."""
        return np.asarray(np.sum(self.counts * (self.weights > 0), axis=1, keepdims=True))

    @cached_property
    def mean_weight(self) -> Floats:
        """(B, 1). Of those patients; 1 if there are none. A penalty is multiplied by it."""
        total = np.sum(self.counts * self.weights, axis=1, keepdims=True)
        return np.asarray(np.divide(total, self.weighted_patients, out=np.ones_like(total), where=total > 0))

    @cached_property
    def places(self) -> Indices | slice:
        """An index for the fitted patients. It is a slice where they lie together, since that copies nothing."""
        if len(self.rows) and self.rows[-1] - self.rows[0] == len(self.rows) - 1:
            return slice(self.rows[0], self.rows[-1] + 1)
        return self.rows

    @property
    def counted(self) -> Bools:
        """(B, n). The patients who are fitted with a positive weight."""
        counted = np.zeros((len(self.counts), self.x.shape[-2]), dtype=bool)
        counted[:, self.rows] = self.counts * self.weights > 0
        return counted

    def on_rows(self, values: Floats) -> Floats:
        """The fitted patients' part, (B, m), of values for all patients, (B, n)."""
        return values[:, self.places]

    def likelihood(self) -> Likelihood:
        """The likelihood of the fitted rows, in the design's coordinates."""
        is_unweighted = isinstance(self.weights, float) and self.weights == 1
        weights = self.counts if is_unweighted else self.counts * self.weights
        return Likelihood(self.family, self.x[..., self.places, :], self.y, weights, self.offset)


@dataclass(frozen=True)
class Fit:
    """A fitted `Regression`. Under separation, everything here is the limit as the likelihood rises to its bound.

    In a flexible model, `transform` and `root` cover the penalised columns too, and the information is the penalised
    one. The other arrays of width p are about the model's own columns.
    """

    model: Regression
    coefficients: Floats
    """(B, p). Meaningful where `identified`."""
    transform: Floats
    """(p, r) or (B, p, r). From the solver's coordinates to the design's."""
    root: Floats
    """(B, r, r). root @ root' is the inverse of the information, in the solver's coordinates."""
    eta: Floats
    """(B, n). The linear predictor, without the offset. Infinite under separation."""
    estimable: Bools
    """(B, n). Whether the fitted rows determine the patient's prediction."""
    aliased: Bools
    """(B, p). The columns that earlier ones hold. A level that only some of a batch have lost is not marked."""
    identified: Bools
    """(B, p). The coefficients that are neither aliased nor sent to infinity."""
    converged: Bools
    """(B,)."""
    cancellation: float
    """How many times larger the columns are than what tells them apart. Rounding grows by as much."""
    solved_alone: int = 0
    """How many replicates left the batch, each at about a hundred times the cost."""
    penalised_coefficients: Floats | None = None
    """(B, q), in a flexible model."""

    @property
    def size(self) -> FitSize:
        """What the nominal cost of this fit depends on."""
        model = self.model
        return FitSize(
            patients=model.x.shape[-2],
            rows=len(model.rows),
            columns=self.transform.shape[-2],
            passes=passes_of(model.family.name),
            replicates=len(self.eta),
            shares_design=model.x.ndim == 2,
            solved_alone=self.solved_alone,
        )

    @cached_property
    def mean(self) -> Floats:
        """(B, n). The predictions, at exposure 1."""
        with np.errstate(over="ignore"):
            return self.model.family.mean(self.eta)

    @cached_property
    def finite(self) -> bool:
        """Whether every prediction is finite."""
        if self.model.family is GAUSSIAN and np.abs(self.coefficients).max() < 1e150:
            return True  # since no design has a value beyond 1e100
        return bool(np.isfinite(self.mean).all())

    @cached_property
    def fitted(self) -> Floats:
        """(B, m). The means of the fitted rows, each at its exposure; y itself on rows with no weight."""
        model = self.model
        eta = model.on_rows(self.eta)
        if model.offset is not None:
            eta = eta + model.offset
        with np.errstate(over="ignore"):
            return np.where(model.counts * model.weights > 0, model.family.mean(eta), model.y)

    @cached_property
    def residuals(self) -> Floats:
        """(B, m). The weight times y − mean, so that a patient's score is x times this."""
        return self.model.weights * (self.model.y - self.fitted)

    @cached_property
    def covariance_root(self) -> Floats:
        """(B, p, r). Times its transpose, it is the inverse of the information in the design's coordinates."""
        return self.transform @ self.root

    @cached_property
    def leverage(self) -> Floats:
        """(B, m). The diagonal of the weighted hat matrix, for one copy of each patient (Pregibon 1981)."""
        model = self.model
        quadratic_forms = np.empty(model.counts.shape)
        columns = model.all_columns
        for block in row_blocks(len(model.rows), columns.shape[-1] * len(model.counts)):
            if isinstance(model.places, slice):
                x = columns[..., model.places, :][..., block, :]
            else:
                x = columns[..., model.rows[block], :]
            whitened = self.covariance_root.mT @ x.mT
            quadratic_forms[:, block] = np.einsum("brm,brm->bm", whitened, whitened)
        return model.weights * model.family.slope(self.fitted) * quadratic_forms

    def reach(self, sensitivity: Floats) -> Floats:
        """(B, m). How much a weighted residual of 1 on each fitted row moves a quantity, through the coefficients.

        `sensitivity`, (B, n), is the quantity's gradient in η. Row i gets xᵢ' information⁻¹ x' sensitivity.
        """
        model = self.model
        columns = model.all_columns
        gradient = transposed_times(columns, sensitivity)
        direction = times(self.covariance_root, transposed_times(self.covariance_root, gradient))
        if isinstance(model.places, slice):
            return times(columns[..., model.places, :], direction)
        return model.on_rows(times(columns, direction))


def fit_glm(model: Regression, *, exact_root: bool = True) -> Fit:
    """The maximum-likelihood fit of every replicate. A failure is marked in the `Fit`, and raises nothing.

    Without `exact_root` the fit is one pass cheaper, and its variances are good to five digits only.
    """
    pause()
    likelihood = model.likelihood()
    basis = _common_basis(likelihood)
    if model.penalty is None:
        return _fit_own_columns(model, likelihood, basis, exact_root=exact_root)
    unpenalised = _fit_own_columns(model, likelihood, basis, exact_root=False)
    return _with_penalised_columns(unpenalised, model.penalty, likelihood, basis, exact_root=exact_root)


def _fit_own_columns(model: Regression, likelihood: Likelihood, basis: Basis, *, exact_root: bool) -> Fit:
    """The fit to x alone."""
    if not basis.kept.any():
        return _refit_singly(_blank_fit(model), likelihood, np.arange(len(model.counts)))

    # Transposed twice so that each column lies together in memory, which suits a design for each replicate.
    orthonormal = replace(likelihood, x=(basis.transform.T @ likelihood.x.mT).mT)
    groups = _sparse_levels(model, orthonormal, basis)
    solution = maximise(without_rows(orthonormal, groups), stop_when_flat=True, exact_root=exact_root)

    fit = _predict(model, basis, solution)
    for group in groups:
        infinite = np.flatnonzero(group.limit)
        fit.eta[np.ix_(group.replicates, infinite)] = group.limit[infinite] * np.inf
        fit.estimable[group.replicates] = group.estimable
        fit.identified[group.replicates] = group.identified
    if fit.converged.all():
        return fit
    return _refit_singly(fit, likelihood, np.flatnonzero(~fit.converged))


def _with_penalised_columns(
    unpenalised: Fit, penalty: Penalty, likelihood: Likelihood, basis: Basis, *, exact_root: bool
) -> Fit:
    """A flexible model's fit. What is separated, aliased or not estimable stays as its own columns made it."""
    model = unpenalised.model
    is_infinite = np.isinf(unpenalised.eta)
    solution = solve_penalised(
        replace(likelihood, weights=likelihood.weights * ~is_infinite[:, model.places]),
        basis,
        replace(penalty, columns=penalty.columns[model.places]),
        model.mean_weight,
        start=unpenalised.coefficients,
        has_open_directions=(unpenalised.identified != basis.kept).any(axis=1),
        exact_root=exact_root,
    )
    own_width = model.x.shape[-1]
    converged = unpenalised.converged & solution.converged
    return replace(
        unpenalised,
        coefficients=solution.coefficients[:, :own_width],
        penalised_coefficients=solution.coefficients[:, own_width:],
        transform=solution.transform,
        root=solution.root,
        eta=np.where(is_infinite, unpenalised.eta, times(model.all_columns, solution.coefficients)),
        identified=unpenalised.identified & converged[:, None],
        converged=converged,
    )


def _common_basis(likelihood: Likelihood) -> Basis:
    """One change of coordinates for the whole batch, which takes the covariates' units out of the solver."""
    x = likelihood.x
    weights = likelihood.weights
    if x.ndim == 2:
        used = weights.max(axis=0, initial=0) > 0
        return find_basis(x if used.all() else x[used])
    # Any basis of full rank will do, and the first replicate's is far cheaper than that of them all.
    first = find_basis(x[0][weights[0] > 0])
    return first if first.kept.all() else find_basis(x[weights > 0])


def _sparse_levels(model: Regression, orthonormal: Likelihood, basis: Basis) -> list[SetAside]:
    if model.x.ndim == 3:
        return []  # the counting needs a shared design
    if len(model.counts) == 1 and model.family is GAUSSIAN:
        return []  # it cannot be separated, and the basis already shows what it has lost
    all_fitted = len(model.rows) == len(model.x) and isinstance(model.weights, float)
    return set_aside(model.x, model.rows, orthonormal, basis, all_fitted=all_fitted)


def _predict(model: Regression, basis: Basis, solution: Solution) -> Fit:
    """The batch's solution in the design's coordinates. A replicate that is ill-conditioned is not `converged`."""
    is_ordinary = solution.condition < ORDINARY_CONDITION
    coefficients = times(basis.transform, np.where(is_ordinary[:, None], solution.coefficients, 0))
    eta = times(model.x, coefficients)
    estimable = np.ones(eta.shape, dtype=bool)
    if not basis.kept.all():
        all_rows = model.x.reshape(-1, model.x.shape[-1])
        estimable &= basis.spans(all_rows).reshape(model.x.shape[:-1])
    kept = np.repeat(basis.kept[None], len(eta), axis=0)
    return Fit(
        model,
        coefficients=coefficients,
        transform=basis.transform,
        root=solution.root,
        eta=eta,
        estimable=estimable,
        aliased=~kept,
        identified=kept,
        converged=is_ordinary,
        cancellation=basis.cancellation,
    )


def _blank_fit(model: Regression) -> Fit:
    """A fit of rank 0, for a model that has no row with any weight."""
    replicates = len(model.counts)
    n, p = model.x.shape[-2:]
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


def _refit_singly(fit: Fit, likelihood: Likelihood, replicates: Indices) -> Fit:
    """Fit each of these replicates by itself, and write it into the arrays of a fit that is still being built."""
    model = fit.model
    transforms = np.tile(fit.transform, (len(fit.eta), 1, 1))
    for replicate in replicates:
        x = model.x if model.x.ndim == 2 else model.x[replicate]
        single = fit_single(x, model.rows, likelihood.of_replicates(np.array([replicate])), transforms.shape[-1])
        fit.coefficients[replicate] = single.finite.coefficients
        fit.eta[replicate] = single.eta
        fit.estimable[replicate] = single.estimable
        fit.aliased[replicate] = single.aliased
        fit.identified[replicate] = single.identified
        fit.converged[replicate] = single.converged
        # Its rank may be below the batch's, and zeros fill the rest.
        rank = len(single.finite.root)
        transforms[replicate] = 0
        transforms[replicate, :, :rank] = single.finite.transform
        fit.root[replicate] = 0
        fit.root[replicate, :rank, :rank] = single.finite.root
    return replace(fit, transform=transforms, solved_alone=len(replicates))
