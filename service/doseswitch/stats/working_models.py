"""The fits behind an estimate. Each is a block of estimating equations, and each option adds or swaps one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from doseswitch.arrays import Bools, Floats, Indices
from doseswitch.stats.calibration import calibrate
from doseswitch.stats.glm.families import BINOMIAL, GAUSSIAN, Family
from doseswitch.stats.glm.fitting import Fit, Regression, fit_glm
from doseswitch.stats.inference.influence import Block, Estimate, Population, Sources, Variance
from doseswitch.stats.outcomes.censoring import Censoring
from doseswitch.stats.outcomes.visits import Course, fit_staying
from doseswitch.stats.recipes import Recipe
from doseswitch.stats.trials import Calibration, KnownProbability, Trials
from doseswitch.work.cache import Kept

Made = TypeVar("Made", Block, Censoring)


@dataclass(frozen=True)
class Weights:
    """Of some patients, with the models that they come from."""

    values: Floats | float = 1.0
    sources: Sources = ()

    def __mul__(self, other: "Weights") -> "Weights":
        values = other.values if isinstance(self.values, float) and self.values == 1 else self.values * other.values
        return Weights(values, [*self.sources, *other.sources])


class WorkingModels:
    """The fits to a batch. Each is made when first needed, and only once."""

    def __init__(self, trials: Trials, counts: Floats, *, for_variances: bool = True) -> None:
        """`counts` is (B, n): how many times each patient is in each replicate."""
        self.trials = trials
        self.counts = counts
        self._fit = partial(fit_glm, exact_root=for_variances)
        self._kept, self._parts = Kept(), dict[tuple[str, int], Estimate]()

    def of(self, trials: Trials) -> "WorkingModels":
        """Other models or arms, on the same patients. A fit to the very same arrays is shared."""
        models = WorkingModels(trials, self.counts)
        models._fit, models._kept = self._fit, self._kept.branch()
        return models

    def shared(
        self, name: str, over: object, variances: Sequence[Variance], make: Callable[[Sequence[Variance]], Estimate]
    ) -> Estimate:
        """A part that estimators have in common, made once."""
        known = self._parts.get(key := (name, id(over)))
        if known is None or not known.influence.keys() >= set(variances):
            known = self._parts[key] = make(variances)
        return Estimate(known.value, {own: known.influence[own] for own in variances})

    @property
    def fits(self) -> list[Fit]:
        """Those that have been made and kept."""
        return [step.fit for block, _ in self._kept.own.values() if isinstance(block, Block) for step in block.steps]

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
        design, unmatched, arm = trials.selection.design, trials.selection.unmatched, trials.in_source_arm
        target = trials.in_target_trial if unmatched is None else trials.in_target_trial & ~unmatched
        inputs: list[object] = [design, trials.in_target_trial, unmatched, arm]
        return self._once("calibration", inputs, lambda: Block(calibrate(design, target, arm, self.counts), False))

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
        if course := self.trials.target_course:
            return self._once("switching", [design, course], lambda: self._sequence(course, BINOMIAL, design, switched))

        def make() -> Block:
            if self.trials.follow_up is None:
                return Block(self._logistic(design, arm, switched), True)
            rows, weights = self._seen(arm)
            model = Regression(BINOMIAL, design, rows, switched[None, rows], self.counts[:, rows], weights.values)
            return Block(self._fit(model), True, weights.sources)

        return self._once("switching", [design, self.trials.follow_up], make)

    @cached_property
    def switching_had_nobody_left(self) -> Block | None:
        """With visits and no switching model: the flag's own sequential regression, with h's terms."""
        if self.trials.target_course is None or self.trials.switched is None or self.switching:
            return None
        return self.had_nobody_left("flag", self.trials.switched)

    def had_nobody_left(self, name: str, response: Floats) -> Block:
        """A linear sequential regression in the target arm, with h's terms. `name` stands for the response."""
        course, design = self.trials.target_course, self.trials.target_design
        assert course is not None
        make = partial(self._sequence, course, GAUSSIAN, design, response, leverage_corrected=False)
        return self._once(name, [design, course], make)

    def staying(self, course: Course | None) -> Block | None:
        """The probability of being present at a visit, pooled over an arm's loss visits."""
        if course is None or course.dropout_design is None:
            return None
        return self._once("staying", [course], partial(fit_staying, course, self.counts))

    def observation(self, arm: Bools) -> Block | None:
        """The probability of having an outcome, in an arm that has gaps."""
        dropout = self.trials.dropout
        if dropout is None or (design := dropout.design) is None or dropout.observed[..., arm].all():
            return None
        return self._once(
            "observed", [dropout, arm], lambda: Block(self._logistic(design, arm, dropout.observed), False)
        )

    def censoring(self, arm: Bools) -> Censoring | None:
        """In an arm that has a patient who was censored before the horizon."""
        follow_up = self.trials.follow_up
        if follow_up is None or not follow_up.lost[arm].any():
            return None
        return self._once("censoring", [follow_up, arm], partial(Censoring.of, follow_up, arm, self.counts))

    @cached_property
    def target_outcome(self) -> Block:
        trials = self.trials
        return self._outcome(trials.target_design, trials.in_target_arm, trials.target_course, randomised=True)

    @cached_property
    def source_outcome(self) -> Block:
        return self._outcome(self.trials.source_design, self.trials.in_source_arm, self.trials.source_course)

    @cached_property
    def weighted_source_outcome(self) -> Block:
        trials = self.trials
        return self._outcome(trials.source_design, trials.in_source_arm, trials.source_course, by_odds=True)

    def source_outcome_of(self, recipe: Recipe) -> Block:
        return self.weighted_source_outcome if recipe.weighted else self.source_outcome

    @cached_property
    def target_trial(self) -> Population:
        return self._population(self.trials.in_target_trial[None].astype(float))

    def population_of(self, recipe: Recipe) -> Population:
        return self._both_trials if recipe.over_both_trials else self.target_trial

    @cached_property
    def _both_trials(self) -> Population:
        return self._population(self.probability, [(self.selection, 1 - self.probability)] if self.selection else [])

    @cached_property
    def target_arm(self) -> Population:
        return self._population(self.trials.in_target_arm[None].astype(float))

    @cached_property
    def seen_in_target_arm(self) -> Population:
        """Those with an outcome, under h's weights."""
        return self._weighted(*self._seen(self.trials.in_target_arm))

    def source_arm_of(self, recipe: Recipe) -> Population:
        """Under the estimator's own weights, with none for dropouts."""
        rows = np.flatnonzero(self.trials.in_source_arm)
        return self._weighted(rows, self._odds(rows) if recipe.weighted else Weights())

    def _population(self, weights: Floats, sources: Sources = ()) -> Population:
        return Population(self.counts, weights if self.trials.within is None else weights * self.trials.within, sources)

    def _weighted(self, rows: Indices, weights: Weights) -> Population:
        def spread(values: Floats | float) -> Floats:
            everyone = np.zeros(self.counts.shape)
            everyone[:, rows] = values
            return everyone

        return self._population(spread(weights.values), [(model, spread(slope)) for model, slope in weights.sources])

    def _once(self, kind: str, inputs: list[object], make: Callable[[], Made]) -> Made:
        # The inputs are kept, so that their ids stay theirs.
        return self._kept.once((kind, *map(id, inputs)), lambda: (make(), inputs), lambda made: self._cells(made[0]))[0]

    def _cells(self, block: Block | Censoring) -> int:
        """About, with what it will come to hold."""
        designs = [step.fit.model.x for step in block.steps] if isinstance(block, Block) else [block.fit.hazards.x]
        return sum(design.size + 4 * self.counts.size for design in designs)

    def _logistic(self, design: Floats, patients: Bools | None, response: Floats | Bools) -> Fit:
        chosen = slice(None) if patients is None else patients
        rows, y = np.arange(self.counts.shape[1])[chosen], np.atleast_2d(response)[:, chosen].astype(float)
        return self._fit(Regression(BINOMIAL, design, rows, y, self.counts[:, chosen]))

    def _outcome(
        self, design: Floats, arm: Bools, course: Course | None, *, by_odds: bool = False, randomised: bool = False
    ) -> Block:
        def make() -> Block:
            trials = self.trials
            if course:
                return self._sequence(course, trials.family, design, trials.outcome, by_odds=by_odds)
            rows, weights = self._seen(arm)
            weights *= self._odds(rows) if by_odds else Weights()
            outcome = np.atleast_2d(trials.outcome)[:, rows]
            offset = None if trials.exposure is None else np.log(np.atleast_2d(trials.exposure)[:, rows])
            model = Regression(trials.family, design, rows, outcome, self.counts[:, rows], weights.values, offset)
            return Block(self._fit(model), leverage_corrected=True, weighted_by=weights.sources, randomised=randomised)

        response, selection = (self.trials.outcome, self.trials.follow_up), self.trials.selection if by_odds else None
        return self._once("outcome", [design, arm, course, *response, selection], make)

    def _sequence(
        self,
        course: Course,
        family: Family,
        design: Floats,
        response: Floats,
        *,
        by_odds: bool = False,
        leverage_corrected: bool = True,
    ) -> Block:
        """Bang and Robins's sequential regression. From the last visit back, each fit's predictions are the next
        one's response, and the last fit is on baseline covariates alone.
        """
        block, values = None, np.atleast_2d(response)
        for visit in course.steps:
            rows = np.flatnonzero(course.presence.present[visit])
            weights = self._inverse_presence(course, visit, rows) * (self._odds(rows) if by_odds else Weights())
            x, y = course.design_at(visit, design), _finite(values[:, rows])
            fit = self._fit(Regression(family, x, rows, y, self.counts[:, rows], weights.values))
            block, values = Block(fit, leverage_corrected, weights.sources, predicted_by=block), fit.mean
        assert block is not None
        return block

    def _inverse_presence(self, course: Course, visit: int, rows: Indices) -> Weights:
        """1 / Λ, the product over the loss visits up to this one."""
        weights, (visits, owners) = Weights(), course.presence.at_risk
        if block := self.staying(course):
            for loss in (loss for loss in course.presence.losses if loss <= visit):
                own = slice(*np.searchsorted(visits, [loss, loss + 1]))
                probability = block.fit.mean[:, own.start + np.searchsorted(owners[own], rows)]
                with np.errstate(divide="ignore"):
                    weights *= Weights(_finite(1 / probability), ((replace(block, reads=own), probability - 1),))
        return weights

    def _odds(self, rows: Indices) -> Weights:
        """π / (1 − π), whose log is the fitted model's η itself."""
        block = self.calibration or self.selection
        with np.errstate(divide="ignore", over="ignore"):
            odds = (
                np.exp(block.fit.eta[:, rows]) if block else self.probability[:, rows] / (1 - self.probability[:, rows])
            )
        return Weights(_finite(odds), ((block, 1.0),) if block else ())

    def _seen(self, arm: Bools) -> tuple[Indices, Weights]:
        """An arm's patients with an outcome, and the weights under which they stand for the others too."""
        dropout, follow_up = self.trials.dropout, self.trials.follow_up
        if follow_up and (censoring := self.censoring(arm)):
            rows = np.flatnonzero(arm & ~follow_up.lost)
            with np.errstate(over="ignore"):
                return rows, Weights(_finite(np.exp(censoring.eta[:, rows])), ((censoring, 1.0),))
        if dropout is None:
            return np.flatnonzero(arm), Weights()
        rows = np.flatnonzero(arm & np.atleast_2d(dropout.observed).any(axis=0))
        block, observed = self.observation(arm), np.atleast_2d(dropout.observed)[:, rows]
        if block is None:
            return rows, Weights(observed.astype(float))
        probability = block.fit.mean[:, rows]
        with np.errstate(all="ignore"):
            return rows, Weights(_finite(observed / probability), ((block, probability - 1),))


def _finite(weights: Floats) -> Floats:
    """An infinite value belongs to a patient who is not in the replicate, or is reported as a fault."""
    return weights if np.isfinite(weights).all() else np.where(np.isfinite(weights), weights, 0)
