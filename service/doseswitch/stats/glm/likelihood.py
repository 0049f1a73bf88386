"""The log-likelihood of a canonical GLM and its derivatives, for a batch of replicates."""

from dataclasses import dataclass, replace

import numpy as np

from doseswitch.arrays import Bools, Floats, Indices
from doseswitch.stats.batch import Gram, times, transposed_times
from doseswitch.stats.glm.families import Family


@dataclass(frozen=True)
class Likelihood:
    """Σ weights·(y·η − cumulant(η)) over m rows, where η = x·β + offset.

    An array whose first axis has length 1 stands for every replicate. So do coefficients of shape (1, p).
    """

    family: Family
    x: Floats
    """(m, p) or (B, m, p). The first column is constant."""
    y: Floats
    """(1, m) or (B, m)."""
    weights: Floats
    """(B, m)."""
    offset: Floats | None = None
    """(1, m) or (B, m)."""
    held: Floats | None = None
    """(B, p, p). It is added to the information in directions on which no row bears, so that no step goes there."""
    ridge: Floats | None = None
    """(B, p). A penalty: Σ ridge·β² / 2 is taken from the log-likelihood."""

    def of_replicates(self, chosen: Indices | Bools) -> "Likelihood":
        """The likelihood of the chosen replicates alone."""

        def take(values: Floats) -> Floats:
            return values if len(values) == 1 else values[chosen]

        return Likelihood(
            self.family,
            x=self.x if self.x.ndim == 2 else self.x[chosen],
            y=take(self.y),
            weights=self.weights[chosen],
            offset=None if self.offset is None else take(self.offset),
            held=None if self.held is None else self.held[chosen],
            ridge=None if self.ridge is None else self.ridge[chosen],
        )

    def in_single_precision(self) -> "Likelihood":
        """A copy in float32, on which a step takes half the time."""
        return replace(
            self,
            x=self.x.astype(np.float32),
            y=self.y.astype(np.float32),
            weights=self.weights.astype(np.float32),
            offset=None if self.offset is None else self.offset.astype(np.float32),
        )

    def predictor(self, coefficients: Floats) -> Floats:
        """The (B, m) linear predictors η, offset included, for (B, p) coefficients."""
        eta = times(self.x, coefficients.astype(self.x.dtype, copy=False))
        return eta if self.offset is None else eta + self.offset

    def value(self, coefficients: Floats) -> Floats:
        """The (B,) log-likelihoods, without the terms in y alone."""
        eta = self.predictor(coefficients)
        value = np.asarray(np.vecdot(self.weights, self.y * eta - self.family.cumulant(eta)))
        return value if self.ridge is None else value - np.vecdot(self.ridge, coefficients**2) / 2

    def information(self, gram: Gram, working_weights: Floats) -> Floats:
        """The (B, p, p) information, given each row's weight times its variance function, (B, m).

        `gram` is `Gram(x)`. The caller keeps it, since it remembers work from one step to the next.
        """
        information = gram(working_weights).astype(float, copy=False)
        if self.ridge is not None:
            information = information + self.ridge[:, :, None] * np.eye(self.ridge.shape[1])
        return information if self.held is None else information + self.held

    def derivatives(self, gram: Gram, coefficients: Floats) -> tuple[Floats, Floats]:
        """The score, (B, p), and the information, (B, p, p), at these coefficients."""
        mean = self.family.mean(self.predictor(coefficients))
        residuals = (self.y - mean) * self.weights
        score = transposed_times(self.x, residuals)
        if self.ridge is not None:
            score = score - self.ridge * coefficients
        # The residuals are done with, and writing over them spares a large array.
        working_weights = np.multiply(self.family.slope(mean), self.weights, out=residuals)
        return score, self.information(gram, working_weights)
