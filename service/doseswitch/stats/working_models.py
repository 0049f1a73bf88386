"""The fits behind an estimate. Each is a block of estimating equations, and each option adds or swaps one."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from doseswitch.stats.batch import Bools, Floats, Indices
from doseswitch.stats.calibration import calibrate
from doseswitch.stats.families import BINOMIAL
from doseswitch.stats.glm import Fit, Regression, fit_glm
from doseswitch.stats.influence import Block, Population
from doseswitch.stats.recipes import Recipe
from doseswitch.stats.trials import Calibration, KnownProbability, Trials


@dataclass(frozen=True)
class Weights:
    """Of some patients, with the models that they come from."""

    values: Floats | float = 1.0
    sources: tuple[tuple[Block, Floats | float], ...] = ()
    """Each with d log(weight) / dη."""

    def __mul__(self, other: "Weights") -> "Weights":
        return Weights(self.values * other.values, self.sources + other.sources)


class WorkingModels:
    """The fits to a batch. Each is made when first needed, and only once."""

    def __init__(self, trials: Trials, counts: Floats) -> None:
        """`counts` is (B, n): how many times each patient is in each replicate."""
        self.trials = trials
        self.counts = counts
        self._blocks: dict[Hashable, tuple[Block, object]] = {}

    def of(self, trials: Trials) -> "WorkingModels":
        """Other models or arms, on the same patients. A fit to the very same arrays is shared."""
        models = WorkingModels(trials, self.counts)
        models._blocks = self._blocks
        return models

    @property
    def fits(self) -> list[Fit]:
        """All that have been made so far."""
        return [block.fit for block, _ in self._blocks.values()]

    @cached_property
    def selection(self) -> Block | None:
        """π, fitted on every patient of both trials; None if it is known."""
        selection, trial = self.trials.selection, self.trials.in_target_trial
        if selection is None:
            raise ValueError("This estimator needs a selection model.")
        if isinstance(selection, KnownProbability):
            return None
        design = selection.design if isinstance(selection, Calibration) else selection
        return self._once("selection", [design], lambda: Block(self._logistic(design, None, trial), False))

    @cached_property
    def calibration(self) -> Block | None:
        trials = self.trials
        if not isinstance(trials.selection, Calibration):
            return None
        inputs = trials.selection.design, trials.in_target_trial, trials.in_source_arm
        return self._once("calibration", list(inputs), lambda: Block(calibrate(*inputs, self.counts), False))

    @cached_property
    def probability(self) -> Floats:
        """π, (1, n) or (B, n)."""
        if isinstance(self.trials.selection, KnownProbability):
            return np.atleast_2d(self.trials.selection.values)
        assert self.selection is not None
        return self.selection.fit.mean

    @cached_property
    def switching(self) -> Block | None:
        design, arm, switched = self.trials.switching_design, self.trials.in_target_arm, self.trials.switched
        if design is None or switched is None:
            return None
        return self._once("switching", [design], lambda: Block(self._logistic(design, arm, switched), True))

    def observation(self, arm: Bools) -> Block | None:
        """The probability of having an outcome, in an arm that has gaps."""
        dropout = self.trials.dropout
        if dropout is None or (design := dropout.design) is None or dropout.observed[..., arm].all():
            return None
        return self._once(
            "observed", [dropout, arm], lambda: Block(self._logistic(design, arm, dropout.observed), False)
        )

    @cached_property
    def target_outcome(self) -> Block:
        return self._outcome(self.trials.target_design, self.trials.in_target_arm, randomised=True)

    @cached_property
    def source_outcome(self) -> Block:
        return self._outcome(self.trials.source_design, self.trials.in_source_arm)

    @cached_property
    def weighted_source_outcome(self) -> Block:
        return self._outcome(self.trials.source_design, self.trials.in_source_arm, by_odds=True)

    def source_outcome_of(self, recipe: Recipe) -> Block:
        return self.weighted_source_outcome if recipe.weighted else self.source_outcome

    @cached_property
    def target_trial(self) -> Population:
        return Population(self.counts, self.trials.in_target_trial[None].astype(float))

    def population_of(self, recipe: Recipe) -> Population:
        if recipe.over_both_trials:
            return Population(self.counts, self.probability, self.selection)
        return self.target_trial

    @cached_property
    def target_arm(self) -> Population:
        return Population(self.counts, self.trials.in_target_arm[None].astype(float))

    def _once(self, kind: str, inputs: list[object], make: Callable[[], Block]) -> Block:
        key = (kind, *map(id, inputs))
        if key not in self._blocks:
            self._blocks[key] = make(), inputs  # the inputs are kept, so that their ids stay theirs
        return self._blocks[key][0]

    def _logistic(self, design: Floats, patients: Bools | None, response: Floats | Bools) -> Fit:
        chosen = slice(None) if patients is None else patients
        rows, y = np.arange(self.counts.shape[1])[chosen], np.atleast_2d(response)[:, chosen].astype(float)
        return fit_glm(Regression(BINOMIAL, design, rows, y, self.counts[:, chosen]))

    def _outcome(self, design: Floats, arm: Bools, *, by_odds: bool = False, randomised: bool = False) -> Block:
        def make() -> Block:
            trials = self.trials
            rows = np.flatnonzero(
                arm if trials.dropout is None else arm & np.atleast_2d(trials.dropout.observed).any(axis=0)
            )
            weights = self._inverse_observation(arm, rows) * (self._odds(rows) if by_odds else Weights())
            outcome = np.atleast_2d(trials.outcome)[:, rows]
            offset = None if trials.exposure is None else np.log(np.atleast_2d(trials.exposure)[:, rows])
            model = Regression(trials.family, design, rows, outcome, self.counts[:, rows], weights.values, offset)
            return Block(fit_glm(model), leverage_corrected=True, weighted_by=weights.sources, randomised=randomised)

        return self._once("outcome", [design, arm, self.trials.selection if by_odds else None], make)

    def _odds(self, rows: Indices) -> Weights:
        """π / (1 − π), whose log is the fitted model's η itself."""
        block = self.calibration or self.selection
        with np.errstate(divide="ignore", over="ignore"):
            odds = (
                np.exp(block.fit.eta[:, rows]) if block else self.probability[:, rows] / (1 - self.probability[:, rows])
            )
        return Weights(_finite(odds), ((block, 1.0),) if block else ())

    def _inverse_observation(self, arm: Bools, rows: Indices) -> Weights:
        if self.trials.dropout is None:
            return Weights()
        block, observed = self.observation(arm), np.atleast_2d(self.trials.dropout.observed)[:, rows]
        if block is None:
            return Weights(observed.astype(float))
        probability = block.fit.mean[:, rows]
        with np.errstate(all="ignore"):
            return Weights(_finite(observed / probability), ((block, probability - 1),))


def _finite(weights: Floats) -> Floats:
    """An infinite weight belongs to a patient who is not in the replicate, or is reported as a fault."""
    return np.where(np.isfinite(weights), weights, 0)
