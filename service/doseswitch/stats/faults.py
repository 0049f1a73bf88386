"""Why some replicates of a batch have no estimate."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from doseswitch.arrays import Bools
from doseswitch.stats.inference.influence import Block, Population
from doseswitch.stats.recipes import ModelName

FaultCode = Literal["no_switchers", "positivity_violation", "not_converged", "not_estimable"]


@dataclass(frozen=True)
class Fault:
    """One reason, with the replicates that it applies to."""

    code: FaultCode
    model: ModelName | None
    replicates: Bools
    """(B,)."""
    patients: Bools | None = None
    """(B, n). Those at the root of it."""
    with_history: bool = False
    """It is in a step of a sequential regression that has earlier visits among its terms."""
    breaks_weights: bool = False
    """The outcome models' weights are unusable, so any fault of those models is only a consequence."""


def prediction_faults(name: ModelName, block: Block, population: Population) -> Iterator[Fault]:
    """A regression, or a step of a sequential one, did not converge or lacks a prediction that is needed."""
    step_that_reads_it = None
    for step in block.steps:
        with_history = step_that_reads_it is not None
        yield Fault("not_converged", name, ~step.fit.converged, with_history=with_history)
        if not predicts_for_all(step):
            needed = step_that_reads_it.fit.model.counted if step_that_reads_it else population.members
            yield missing_predictions(name, step, needed, with_history=with_history)
        step_that_reads_it = step


def predicts_for_all(block: Block) -> bool:
    """Whether every patient has a finite prediction in every replicate, as is usual."""
    return bool(block.fit.finite and block.fit.estimable.all())


def missing_predictions(name: ModelName, block: Block, needed: Bools, *, with_history: bool) -> Fault:
    """The replicates in which a needed patient, (B, n), has no prediction."""
    unknown = needed & ~(block.fit.estimable & np.isfinite(block.fit.mean))
    return Fault("not_estimable", name, np.asarray(unknown.any(axis=1)), unknown, with_history)
