"""Estimates that carry their influence values, and the one routine that makes every variance.

The stacked estimating equations are triangular: a model's equations involve only itself and the models
that supply its weights or its response. So −A⁻¹Uᵢ needs no stacked matrix. The gradient of an estimate is passed back
through each model in turn, and each adds its patients' scores.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, Protocol

import numpy as np

from doseswitch.stats.batch import Bools, Floats, Indices
from doseswitch.stats.families import GAUSSIAN
from doseswitch.stats.glm import Fit

Variance = Literal["hc3", "sandwich", "paper"]
# The jackknife over clusters is chosen by naming their column.
VarianceMethod = Literal["hc3", "sandwich", "paper", "cluster"]

# A leverage this near 1 is 1: the row has a coefficient to itself.
FULL_LEVERAGE = 1 - 1e-8


@dataclass(frozen=True)
class Estimate:
    value: Floats
    """(B,)."""
    influence: Mapping[Variance, Floats]
    """(B, n) under each variance asked for: what one copy of the patient adds to the value."""
    left_out: Floats | None = None
    """(G,), for a batch of one: the value without each cluster in turn. None if no cluster changes it."""

    def __sub__(self, other: "Estimate") -> "Estimate":
        influence = {name: own - other.influence[name] for name, own in self.influence.items()}
        return Estimate(self.value - other.value, influence, self._refitted(np.subtract, other))

    def __mul__(self, factor: float) -> "Estimate":
        return self.transformed(lambda value: value * factor, lambda value: np.full_like(value, factor))

    def __truediv__(self, other: "Estimate") -> "Estimate":
        ratio = self.value / other.value
        influence = {
            name: (own - ratio[:, None] * other.influence[name]) * (1 / other.value[:, None])
            for name, own in self.influence.items()
        }
        return Estimate(ratio, influence, self._refitted(np.divide, other))

    def transformed(self, function: Callable[[Floats], Floats], slope: Callable[[Floats], Floats]) -> "Estimate":
        influence = {name: own * slope(self.value)[:, None] for name, own in self.influence.items()}
        return Estimate(function(self.value), influence, None if self.left_out is None else function(self.left_out))

    def _refitted(self, operation: Callable[[Floats, Floats], Floats], other: "Estimate") -> Floats | None:
        if self.left_out is None and other.left_out is None:
            return None
        return operation(*(own.value if own.left_out is None else own.left_out for own in (self, other)))

    def variance(self, name: VarianceMethod, counts: Floats) -> Floats:
        return self.covariance(self, name, counts)

    def covariance(self, other: "Estimate", name: VarianceMethod, counts: Floats) -> Floats:
        """(B,). The sum of products of influence values. The paper's is a sample's, hence n / (n − 1)."""
        if name == "cluster":
            if self.left_out is None or other.left_out is None:
                return np.zeros(1)
            clusters = len(self.left_out)
            return np.atleast_1d((self.left_out - self.value) @ (other.left_out - other.value) * (1 - 1 / clusters))
        total: Floats = np.einsum("bn,bn,bn->b", counts, self.influence[name], other.influence[name])
        return total / (1 - 1 / counts.sum(axis=1)) if name == "paper" else total


class WeightModel(Protocol):
    def add_influence(self, influence: Mapping[Variance, Floats], sensitivity: Floats) -> None:
        """Add, in place, the influence that reaches an estimate through this model's η."""


Sources = Sequence[tuple[WeightModel, Floats | float]]
"""The models behind some weights, each with d log(weight) / dη."""


@dataclass(frozen=True)
class Block:
    """One fitted model's estimating equations within the stack."""

    fit: Fit
    leverage_corrected: bool
    """Whether hc3 divides its scores by 1 − leverage."""
    weighted_by: Sources = ()
    """With slopes on this model's rows."""
    randomised: bool = False
    """Fitted on a random part of the patients that it is averaged over, which the paper's variance uses."""
    predicted_by: "Block | None" = None
    """The model whose predictions are this one's response."""
    owners: Indices | None = None
    """Where a patient has several rows: whose each row is."""
    reads: slice = field(default_factory=lambda: slice(None))
    """Of those rows, the ones, one to a patient, whose η is being used."""

    @property
    def steps(self) -> Iterator["Block"]:
        """Itself, and each model behind its response. The last, `on_data`, has the data's own."""
        yield self
        if self.predicted_by:
            yield from self.predicted_by.steps

    @property
    def on_data(self) -> "Block":
        return self.predicted_by.on_data if self.predicted_by else self

    @cached_property
    def full_leverage(self) -> Bools:
        """(B, m)."""
        return self.fit.leverage > FULL_LEVERAGE

    @cached_property
    def _inflation(self) -> Floats:
        return 1 / np.where(self.full_leverage, np.inf, 1 - self.fit.leverage)

    def add_influence(self, influence: Mapping[Variance, Floats], sensitivity: Floats) -> None:
        fit, model = self.fit, self.fit.model
        if self.owners is not None:
            by_row = np.zeros(model.counts.shape)
            by_row[:, self.reads] = sensitivity[:, self.owners[self.reads]]
            scores = fit.reach(by_row) * fit.residuals
            for values in influence.values():
                np.add.at(values.T, self.owners, scores.T)
            return
        reach, rows = fit.reach(sensitivity), model.places
        scores = reach * fit.residuals
        for name, values in influence.items():
            if name == "hc3" and self.leverage_corrected:
                values[:, rows] += scores * self._inflation
            elif name == "paper" and self.randomised:
                values[:, rows] += fit.residuals / model.counts.sum(axis=1, keepdims=True)
            else:
                values[:, rows] += scores

        # Appendix A.3 takes the weights as given.
        stacked: dict[Variance, Floats] = {name: values for name, values in influence.items() if name != "paper"}
        for source, log_slope in self.weighted_by:
            upstream = np.zeros_like(sensitivity)
            upstream[:, rows] = model.counts * scores * log_slope
            source.add_influence(stacked, upstream)
        if self.predicted_by:
            upstream = np.zeros_like(sensitivity)
            upstream[:, rows] = model.counts * model.weights * reach * model.family.slope(model.y)
            self.predicted_by.add_influence(stacked, upstream)


@dataclass(frozen=True)
class Population:
    """The patients that a mean is taken over."""

    counts: Floats
    """(B, n). Case weights."""
    weights: Floats
    """(1, n) or (B, n). Membership, or a probability of it."""
    weighted_by: Sources = ()
    """With slopes for all n patients."""

    @cached_property
    def mass(self) -> Floats:
        return self.counts * self.weights

    @cached_property
    def size(self) -> Floats:
        return np.asarray(np.vecdot(self.counts, self.weights)[:, None])

    @cached_property
    def members(self) -> Bools:
        return self.mass > 0

    @cached_property
    def _shares(self) -> Floats:
        """Of one copy of each patient."""
        return self.weights / self.size

    def mean(self, values: Floats, variances: Sequence[Variance]) -> Estimate:
        """Solve Σ weights·(values − θ) = 0, taking the values as data."""
        is_shared = len(values) == len(self.weights) == 1
        total = self.counts @ (self.weights * values)[0] if is_shared else np.vecdot(self.mass, values)
        value = total / self.size[:, 0]
        if not variances:
            return Estimate(value, {})
        direct = values - value[:, None]
        direct *= self._shares
        sensitivities = [(source, self.counts * direct * log_slope) for source, log_slope in self.weighted_by]
        influence = {name: direct.copy() if place else direct for place, name in enumerate(variances)}
        for source, sensitivity in sensitivities:
            source.add_influence(influence, sensitivity)
        return Estimate(value, influence)

    def mean_prediction(self, block: Block, variances: Sequence[Variance]) -> Estimate:
        """Solve Σ weights·(prediction − θ) = 0, with the model's own equations in the stack."""
        predictions = block.fit.mean if block.fit.finite else np.where(self.members, block.fit.mean, 0)
        estimate = self.mean(predictions, variances)
        if variances:
            family, sensitivity = block.fit.model.family, self.counts * self._shares
            block.add_influence(
                estimate.influence, sensitivity if family is GAUSSIAN else sensitivity * family.slope(predictions)
            )
        return estimate
