"""Weights that come from fitted models, and so have an uncertainty of their own."""

from dataclasses import dataclass

import numpy as np

from doseswitch.arrays import Floats
from doseswitch.stats.inference.influence import Sources


@dataclass(frozen=True)
class Weights:
    """The weights of m patients in each of B replicates. By default they are all 1."""

    values: Floats | float = 1.0
    """(1, m) or (B, m)."""
    sources: Sources = ()
    """The models behind them, through which a variance passes its gradient back."""

    def __mul__(self, other: "Weights") -> "Weights":
        is_unit = isinstance(self.values, float) and self.values == 1
        values = other.values if is_unit else self.values * other.values
        return Weights(values, [*self.sources, *other.sources])


def zero_if_infinite(values: Floats) -> Floats:
    """A value that is not finite belongs to a patient who is not in the replicate, or is reported as a `Fault`."""
    is_finite = np.isfinite(values)
    return values if is_finite.all() else np.where(is_finite, values, 0)
