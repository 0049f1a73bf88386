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

from doseswitch.arrays import Bools, Floats, Indices
from doseswitch.stats.glm.families import GAUSSIAN
from doseswitch.stats.glm.fitting import Fit

Variance = Literal["hc3", "sandwich", "paper"]

# A leverage this near 1 is 1: the row has a coefficient to itself.
FULL_LEVERAGE = 1 - 1e-8


@dataclass(frozen=True)
class Refits:
    """One figure, computed again on each of G versions of the data, such as those that lack one cluster."""

    values: Floats
    """(G,)."""
    informative: Bools
    """(G,). The versions that count towards the figure's degrees of freedom."""


@dataclass(frozen=True)
class Estimate:
    """A figure with what its uncertainty is made from. Arithmetic on it applies the delta method."""

    value: Floats
    """(B,), for a batch of B replicates."""
    influence: Mapping[Variance, Floats]
    """(B, n) under each variance asked for: what one copy of the patient adds to the value."""
    refits: Refits | None = None
    """For a batch of one. None if nothing was refitted, or if no refit can change the figure."""

    def constant(self, value: float) -> "Estimate":
        """A known number, in a form that goes into arithmetic with this estimate."""
        no_influence = dict.fromkeys(self.influence, np.zeros((1, 1)))
        return Estimate(np.array([value]), no_influence)

    def __sub__(self, other: "Estimate") -> "Estimate":
        influence = {name: values - other.influence[name] for name, values in self.influence.items()}
        return Estimate(self.value - other.value, influence, self._combined_refits(np.subtract, other))

    def __mul__(self, other: "Estimate") -> "Estimate":
        influence = {
            name: values * other.value[:, None] + other.influence[name] * self.value[:, None]
            for name, values in self.influence.items()
        }
        return Estimate(self.value * other.value, influence, self._combined_refits(np.multiply, other))

    def __truediv__(self, other: "Estimate") -> "Estimate":
        ratio = self.value / other.value
        influence = {
            name: (values - ratio[:, None] * other.influence[name]) * (1 / other.value[:, None])
            for name, values in self.influence.items()
        }
        return Estimate(ratio, influence, self._combined_refits(np.divide, other))

    def scaled(self, factor: float) -> "Estimate":
        """The estimate times a known number."""
        return self.transformed(lambda value: value * factor, lambda value: np.full_like(value, factor))

    def transformed(self, function: Callable[[Floats], Floats], slope: Callable[[Floats], Floats]) -> "Estimate":
        """A smooth function of the estimate. `slope` is that function's derivative."""
        influence = {name: values * slope(self.value)[:, None] for name, values in self.influence.items()}
        refits = self.refits and Refits(function(self.refits.values), self.refits.informative)
        return Estimate(function(self.value), influence, refits)

    def _combined_refits(self, operation: Callable[[Floats, Floats], Floats], other: "Estimate") -> Refits | None:
        known = [part.refits for part in (self, other) if part.refits]
        if not known:
            return None
        first = self.refits.values if self.refits else self.value
        second = other.refits.values if other.refits else other.value
        informative = np.logical_or.reduce([refits.informative for refits in known])
        return Refits(operation(first, second), informative)

    def variance(self, name: Variance, counts: Floats) -> Floats:
        """(B,). The sum of squared influence values, under the case weights `counts`, (B, n)."""
        return self.covariance(self, name, counts)

    def covariance(self, other: "Estimate", name: Variance, counts: Floats) -> Floats:
        """(B,). The sum of products of influence values. The paper's is a sample's, hence n / (n − 1)."""
        total: Floats = np.einsum("bn,bn,bn->b", counts, self.influence[name], other.influence[name])
        return total / (1 - 1 / counts.sum(axis=1)) if name == "paper" else total


class WeightModel(Protocol):
    """A fitted model that gives another model its weights."""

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
    imputed_by: Sequence[tuple["Block", Bools]] = ()
    """Or else, models whose predictions are the response of only some patients: each with those patients, (n,)."""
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
        """The step whose response is the data themselves, and not another step's predictions."""
        return self.predicted_by.on_data if self.predicted_by else self

    @property
    def designs(self) -> list[Floats]:
        """The design of each of its steps."""
        return [step.fit.model.all_columns for step in self.steps]

    @cached_property
    def full_leverage(self) -> Bools:
        """(B, m). The fitted rows that have a coefficient to themselves."""
        return self.fit.leverage > FULL_LEVERAGE

    @cached_property
    def _hc3_factors(self) -> Floats:
        """1 / (1 − leverage), after MacKinnon and White (1985). A row with full leverage has no residual to scale."""
        return 1 / np.where(self.full_leverage, np.inf, 1 - self.fit.leverage)

    def add_influence(self, influence: Mapping[Variance, Floats], sensitivity: Floats) -> None:
        """Add, in place, the influence that reaches an estimate through this fit and the fits behind it.

        `sensitivity` is (B, n): the estimate's gradient in each patient's linear predictor η.
        """
        if self.owners is not None:
            self._add_pooled_influence(influence, sensitivity, self.owners)
            return
        fit = self.fit
        model = fit.model
        rows = model.places
        reach = fit.reach(sensitivity)
        scores = reach * fit.residuals
        for name, values in influence.items():
            if name == "hc3" and self.leverage_corrected:
                values[:, rows] += scores * self._hc3_factors
            elif name == "paper" and self.randomised:
                values[:, rows] += fit.residuals / model.counts.sum(axis=1, keepdims=True)
            else:
                values[:, rows] += scores

        # The paper's appendix A.3 takes the weights as given, so its variance goes no further back.
        stacked: dict[Variance, Floats] = {name: values for name, values in influence.items() if name != "paper"}
        by_log_weight = scores
        if model.penalty is not None:
            # A penalty is multiplied by the mean weight, and that moves with each patient's count and weight too.
            by_mean_weight = self._slope_in_mean_weight(scores)
            for values in stacked.values():
                values[:, rows] += by_mean_weight * (model.weights - model.mean_weight) * (model.weights > 0)
            by_log_weight = scores + by_mean_weight * model.weights
        for source, log_slope in self.weighted_by:
            upstream = np.zeros_like(sensitivity)
            upstream[:, rows] = model.counts * by_log_weight * log_slope
            source.add_influence(stacked, upstream)
        if self.predicted_by or self.imputed_by:
            upstream = np.zeros_like(sensitivity)
            upstream[:, rows] = model.counts * model.weights * reach * model.family.slope(model.y)
            if self.predicted_by:
                self.predicted_by.add_influence(stacked, upstream)
            for imputer, patients in self.imputed_by:
                imputer.add_influence(stacked, upstream * patients)

    def _slope_in_mean_weight(self, scores: Floats) -> Floats:
        """(B, 1). The estimate's slope in the mean weight, divided by the number of patients in that mean.

        To multiply every weight and the penalty by one number changes nothing. So the slope in the log of the mean
        weight is minus the sum of the `scores`, (B, m), which are the slopes in the logs of the weights.
        """
        model = self.fit.model
        total_score = np.vecdot(model.counts, scores)[:, None]
        return np.asarray(-total_score / (model.mean_weight * model.weighted_patients))

    def _add_pooled_influence(self, influence: Mapping[Variance, Floats], sensitivity: Floats, owners: Indices) -> None:
        """For a model with several rows to a patient, whose influence is the sum over those rows."""
        by_row = np.zeros(self.fit.model.counts.shape)
        by_row[:, self.reads] = sensitivity[:, owners[self.reads]]
        scores = self.fit.reach(by_row) * self.fit.residuals
        for values in influence.values():
            np.add.at(values.T, owners, scores.T)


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
        """(B, n). Each patient's weight, times their copies in the replicate."""
        return self.counts * self.weights

    @cached_property
    def size(self) -> Floats:
        """(B, 1). The total mass."""
        return np.asarray(np.vecdot(self.counts, self.weights)[:, None])

    @cached_property
    def members(self) -> Bools:
        """(B, n). The patients with any mass."""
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
            family = block.fit.model.family
            sensitivity = self.counts * self._shares
            if family is not GAUSSIAN:
                sensitivity *= family.slope(predictions)
            block.add_influence(estimate.influence, sensitivity)
        return estimate
