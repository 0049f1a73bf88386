"""The working models of the paper's section 2.2, fitted to a batch of replicates.

    h  `target_outcome`  the outcome given baseline covariates, in the target trial's flexible arm
    m  `source_outcome`  the same in the source trial's low-dose arm
    π  `selection`       the probability of being in the target trial, given baseline covariates

Each fit is a `Block` of estimating equations, which knows the fits that its weights came from. A `Population` is whom a
mean is taken over. `estimators.py` averages the blocks' predictions over populations, and the variance follows.
How h and m allow for patients with no outcome depends on the kind of outcome: see `outcomes/`.

A replicate is one set of case weights for the n patients: the data themselves, a bootstrap draw, or the data less one
cluster. The target arm is the flexible arm, and the source arm is the low-dose arm. θ₁ and θ₂ are the means of h's and
m's predictions. With several source trials, "the source trial" is all of them together: see `source_trials.py`.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Protocol, TypeVar

import numpy as np

from doseswitch.arrays import Bools, Floats, Indices
from doseswitch.stats.calibration import calibrate
from doseswitch.stats.glm.families import BINOMIAL
from doseswitch.stats.glm.fitting import Fit, Regression, fit_glm
from doseswitch.stats.inference.influence import Block, Estimate, Population, Sources, Variance
from doseswitch.stats.recipes import Recipe
from doseswitch.stats.source_trials import selection_regression
from doseswitch.stats.trials import Calibration, KnownSelection, Trials
from doseswitch.stats.weights import Weights, zero_if_infinite
from doseswitch.work.cache import Cache

# A fit comes to hold about this many (B, n) arrays: its predictor, means, residuals and leverages.
_ARRAYS_IN_A_FIT = 4


class _HasDesigns(Protocol):
    @property
    def designs(self) -> list[Floats]:
        """The design of each regression that it holds."""


FittedModel = TypeVar("FittedModel", bound=_HasDesigns)


class WorkingModels:
    """The fits to one batch of B replicates of n patients. Each is made when it is first needed, and only once."""

    def __init__(self, trials: Trials, counts: Floats, *, for_variances: bool = True) -> None:
        """`counts` is (B, n): how many times each patient is in each replicate. The data themselves are all ones.

        Without `for_variances`, as in a bootstrap, the fits are quicker and only their predictions are exact.
        """
        self.trials = trials
        self.counts = counts
        self._for_variances = for_variances
        self._cache = Cache()
        self._shared_estimates: dict[tuple[str, int], Estimate] = {}

    def of(self, trials: Trials) -> "WorkingModels":
        """The fits under other models or on other arms, for the same patients. Unchanged fits are reused."""
        models = WorkingModels(trials, self.counts, for_variances=self._for_variances)
        models._cache = self._cache.branch()
        return models

    # The models

    @cached_property
    def target_outcome(self) -> Block:
        """h: the regression of the outcome on baseline covariates, in the target arm."""
        trials = self.trials
        penalty = trials.penalties.get("target_outcome")
        return trials.outcome.regression(self, trials.in_target_arm, trials.target_design, penalty)

    @cached_property
    def source_outcome(self) -> Block:
        """m without the weights π / (1 − π), as the regression estimator uses it."""
        trials = self.trials
        penalty = trials.penalties.get("source_outcome")
        return trials.outcome.regression(self, trials.in_source_arm, trials.source_design, penalty)

    @cached_property
    def weighted_source_outcome(self) -> Block:
        """m with the weights π / (1 − π), which make the estimator doubly robust."""
        trials = self.trials
        penalty = trials.penalties.get("source_outcome")
        return trials.outcome.regression(self, trials.in_source_arm, trials.source_design, penalty, by_odds=True)

    def source_outcome_of(self, recipe: Recipe) -> Block:
        """m, as this estimator fits it."""
        return self.weighted_source_outcome if recipe.weighted else self.source_outcome

    @cached_property
    def selection(self) -> Block | None:
        """π: a logistic regression of being in the target trial, on the patients of every arm. None if π is known."""
        selection = self.trials.selection
        if selection is None:
            raise ValueError("This estimator needs a selection model.")
        if isinstance(selection, KnownSelection):
            return None
        design = selection.design if isinstance(selection, Calibration) else selection
        penalty = self.trials.penalties.get("selection")

        def fit() -> Block:
            model = selection_regression(design, self.trials.in_target_trial, self.trials.selection_counts, self.counts)
            return Block(self.fit(replace(model, penalty=penalty)), leverage_corrected=False)

        return self.once("selection", [design, penalty, self.trials.selection_counts], fit)

    @cached_property
    def probability(self) -> Floats:
        """Each patient's π, known or fitted: (1, n) or (B, n)."""
        if isinstance(self.trials.selection, KnownSelection):
            return np.atleast_2d(self.trials.selection.values)
        assert self.selection is not None
        return self.selection.fit.mean

    @cached_property
    def calibration(self) -> Block | None:
        """The fit whose exp(η) are the calibrated weights. None unless those replace π / (1 − π)."""
        trials = self.trials
        selection = trials.selection
        if not isinstance(selection, Calibration):
            return None
        matched = trials.in_target_trial
        if selection.unmatched is not None:
            matched = matched & ~selection.unmatched

        def fit() -> Block:
            weights = calibrate(selection.design, matched, trials.in_source_arm, self.counts)
            return Block(weights, leverage_corrected=False)

        inputs: list[object] = [selection.design, trials.in_target_trial, selection.unmatched, trials.in_source_arm]
        return self.once("calibration", inputs, fit)

    @cached_property
    def switching(self) -> Block | None:
        """The probability of switching, in the target arm. None unless the request has a model for it."""
        trials = self.trials
        if trials.switching_design is None or trials.outcome.switched is None:
            return None
        return trials.outcome.switching_regression(self, trials.switching_design)

    def odds(self, rows: Indices) -> Weights:
        """π / (1 − π) for these patients: the weights that make the source arm resemble the target trial."""
        model = self.calibration or self.selection
        with np.errstate(divide="ignore", over="ignore"):
            if model is None:
                probability = self.probability[:, rows]
                return Weights(zero_if_infinite(probability / (1 - probability)))
            # The log of the odds is the model's linear predictor η itself, so its slope in η is 1.
            return Weights(zero_if_infinite(np.exp(model.fit.eta[:, rows])), [(model, 1.0)])

    # Whom the means are over

    def population_of(self, recipe: Recipe) -> Population:
        """Whom this estimator averages h and m over."""
        return self._both_trials if recipe.over_both_trials else self.target_trial

    @cached_property
    def target_trial(self) -> Population:
        """Every patient of the target trial, whatever their arm."""
        return self.population(self.trials.in_target_trial[None].astype(float))

    @cached_property
    def target_arm(self) -> Population:
        """The flexible arm, with any patients who have no outcome."""
        return self.population(self.trials.in_target_arm[None].astype(float))

    def source_arm_of(self, recipe: Recipe) -> Population:
        """The low-dose arm under this estimator's weights, with none for dropouts."""
        rows = np.flatnonzero(self.trials.in_source_arm)
        return self.weighted_population(rows, self.odds(rows) if recipe.weighted else Weights())

    @cached_property
    def _both_trials(self) -> Population:
        """Everybody, weighted by π, as in the paper's appendix B. The slope of log π in η is 1 − π."""
        probability = self.probability
        weights = probability
        counts = self.trials.selection_counts
        if counts is not None:
            # π was not fitted on those who do not count, and may have no value for them.
            probability = np.where(counts > 0, probability, 0)
            weights = probability * counts
        sources = [(self.selection, 1 - probability)] if self.selection else []
        return self.population(weights, sources)

    @property
    def averaged(self) -> Bools:
        """(B, n). The patients who are in each replicate, and in the subgroup if there is one."""
        in_replicate = self.counts > 0
        return in_replicate if self.trials.within is None else in_replicate & self.trials.within

    def population(self, weights: Floats, sources: Sources = ()) -> Population:
        """Everybody under these weights, (1, n) or (B, n), and within the subgroup if there is one.

        `sources` are not trials. They pair each fit that the weights came from with the slope of the log weights in
        that fit's linear predictor, so that the variance can allow for it.
        """
        if self.trials.within is not None:
            weights = weights * self.trials.within
        return Population(self.counts, weights, sources)

    def weighted_population(self, rows: Indices, weights: Weights) -> Population:
        """A `population` with weights for the patients at `rows` only. All others have weight 0."""

        def for_everyone(values: Floats | float) -> Floats:
            padded = np.zeros(self.counts.shape)
            padded[:, rows] = values
            return padded

        sources = [(model, for_everyone(slope)) for model, slope in weights.sources]
        return self.population(for_everyone(weights.values), sources)

    # Fitting, and not fitting twice

    def fit(self, model: Regression) -> Fit:
        """Solve one regression for every replicate."""
        return fit_glm(model, exact_root=self._for_variances)

    def logistic(self, design: Floats, patients: Bools, response: Floats | Bools) -> Fit:
        """An unweighted logistic regression on these patients."""
        outcome = np.atleast_2d(response)[:, patients].astype(float)
        return self.fit(Regression(BINOMIAL, design, np.flatnonzero(patients), outcome, self.counts[:, patients]))

    def once(self, name: str, inputs: Sequence[object], fit: Callable[[], FittedModel]) -> FittedModel:
        """What `fit` gives, unless it was already made from the very same `inputs`, here or by a related analysis."""

        def cells(entry: tuple[FittedModel, Sequence[object]]) -> int:
            return sum(design.size + _ARRAYS_IN_A_FIT * self.counts.size for design in entry[0].designs)

        # The inputs are stored beside the fit, so that no other object can take over their ids.
        fitted, _ = self._cache.once((name, *map(id, inputs)), lambda: (fit(), inputs), cells)
        return fitted

    def shared_estimate(
        self, name: str, over: object, variances: Sequence[Variance], make: Callable[[Sequence[Variance]], Estimate]
    ) -> Estimate:
        """A part that several estimators have in common, such as θ₁ `over` one population, made once."""
        key = (name, id(over))
        known = self._shared_estimates.get(key)
        if known is None or not known.influence.keys() >= set(variances):
            known = make(variances)
            self._shared_estimates[key] = known
        return Estimate(known.value, {variance: known.influence[variance] for variance in variances})

    @property
    def fits(self) -> list[Fit]:
        """Every regression that has been fitted and kept, for an estimate of the cost."""
        blocks = [fitted for fitted, _ in self._cache.entries.values() if isinstance(fitted, Block)]
        return [step.fit for block in blocks for step in block.steps]
