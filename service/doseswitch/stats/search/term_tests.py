"""The tests of adding or removing terms, which a search needs in each round.

A model's deviance comes from one of three places. Small regular models are fitted in a batch (`regular_fits.py`). A
large model that loses a term is downdated (`downdating.py`). Whatever could be aliased or separated goes to the general
solver, which alone can find that a model is unusable.
"""

import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

import numpy as np

from doseswitch.arrays import Floats
from doseswitch.stats.glm.families import GAUSSIAN
from doseswitch.stats.glm.fitting import Fit
from doseswitch.stats.glm.nested_tests import NestedFit
from doseswitch.stats.search.downdating import Hypothesis, WhitenedFit
from doseswitch.stats.search.regular_fits import INTERCEPT, ColumnPool
from doseswitch.stats.search.terms import Model, Term, in_order

SkipReason = Literal["aliased", "not_converged", "not_estimable", "positivity_violation", "saturated", "too_large"]

# From this many terms times rows times columns squared, it is cheaper to downdate than to fit each smaller model.
LARGE_ROUND = 3e6
# Room for rounding between a bound and the gain that it bounds, as a share of the deviance.
_SLACK = 1e-9
# Each downdated fit holds a design, so only those of the few weakest terms are kept for the next round.
_MOST_DOWNDATED = 3


class TermTest(NamedTuple):
    """The evidence for a term. Of two tests, the smaller is the stronger."""

    p_value: float
    minus_statistic: float
    """It breaks a tie between two p-values that underflow."""


class ModelSpace(Protocol):
    """The models that a search can reach."""

    @property
    def pool(self) -> ColumnPool:
        """The columns from which regular fits are made."""

    def pool_columns(self, term: Term) -> Sequence[int] | None:
        """The numbers of the term's columns in `pool`. None if a model with it must go to the general solver."""

    def is_within_limits(self, terms: int, columns: int) -> bool:
        """Whether a model may have so many terms and columns."""

    def width(self, term: Term) -> int:
        """How many columns the term has in the general solver's design."""

    def fit(self, model: Model, counts: Floats) -> Fit | SkipReason:
        """The general solver's fit, or why it is unusable. Its columns are the intercept and the terms `in_order`."""

    def survives_separation(self) -> bool:
        """Whether a separated model's being usable shows that every model within it is."""


@dataclass(frozen=True)
class _Downdatable:
    """A large fit, with the terms that can be removed from it by downdating."""

    fit: WhitenedFit
    hypotheses: Mapping[Term, Hypothesis]

    def bounds(self, terms: Sequence[Term]) -> dict[Term, TermTest]:
        """For each of the terms that has a hypothesis, a test that is at least as weak as its true test."""
        by_shape: dict[tuple[int, int], list[Term]] = defaultdict(list)
        for term in terms:
            if term in self.hypotheses:
                hypothesis = self.hypotheses[term]
                by_shape[len(hypothesis.rows), hypothesis.df].append(term)

        summary = self.fit.summary
        bounds: dict[Term, TermTest] = {}
        for (_, df), alike in by_shape.items():
            gains = self.fit.least_gains([self.hypotheses[term] for term in alike])
            p_values, statistics = summary.test_gains(np.fmax(gains - _SLACK * summary.deviance, 0), df)
            tests = map(TermTest, p_values.tolist(), (-statistics).tolist())
            bounds.update(zip(alike, tests, strict=True))
        return bounds


class TermTester:
    """Tests terms for one search under one set of case weights, (1, n). It remembers every model's deviance."""

    def __init__(self, space: ModelSpace, counts: Floats) -> None:
        self._space = space
        self._counts = counts
        self._fitted_counts = counts[0, space.pool.model.rows]
        self._patients = float(self._fitted_counts.sum())
        self._distinct_patients = np.count_nonzero(self._fitted_counts)
        self._summaries: dict[Model, NestedFit | SkipReason] = {}
        self._regular: set[Model] = set()
        self._downdated: dict[Model, _Downdatable] = {}
        self._last_fit: tuple[Model, Fit] | None = None

    def is_usable(self, model: Model) -> bool:
        """Whether the model can be fitted, and serves every patient who needs it."""
        self._fit_regular([model])
        return isinstance(self._summary(model), NestedFit)

    def test_additions(self, model: Model, terms: Sequence[Term]) -> dict[Term, TermTest | SkipReason]:
        """For each term, the test of adding it alone to the model, or why it cannot be added."""
        current = self._summary(model)
        larger_models = [model | {term} for term in terms]
        if model in self._regular:
            self._fit_regular(larger_models)
        outcomes: dict[Term, TermTest | SkipReason] = {}
        for term, larger_model in zip(terms, larger_models, strict=True):
            larger = self._summary(larger_model)
            if not isinstance(larger, NestedFit):
                outcomes[term] = larger
            elif isinstance(current, NestedFit) and larger.rank > current.rank:
                outcomes[term] = _test(larger, current)
            else:
                outcomes[term] = "aliased"
        return outcomes

    def can_add_all(self, model: Model, terms: Sequence[Term]) -> bool:
        """Whether one fit with all the terms shows that each could be added in turn. False leaves that open."""
        current = self._summary(model)
        larger_model = model.union(terms)
        if model in self._regular:
            self._fit_regular([larger_model])
        if larger_model in self._regular:
            return all(self._space.pool_columns(term) for term in terms)
        if not isinstance(current, NestedFit):
            return False
        fit = self._fit(larger_model)
        if not isinstance(fit, Fit):
            return False
        larger = NestedFit.of(fit)
        self._summaries[larger_model] = larger
        has_full_rank = larger.rank == current.rank + sum(self._space.width(term) for term in terms)
        return has_full_rank and (self._space.survives_separation() or bool(np.isfinite(fit.eta).all()))

    def test_removals(
        self, model: Model, terms: Sequence[Term], alpha: float, *, complete: bool
    ) -> dict[Term, TermTest]:
        """Tests of removing each term alone from the model, in the terms' order. Some may be left out.

        If the weakest term's p-value is `alpha` or more, its test is among them. If it is less, so that no term will
        be removed, all are tested only when `complete`.
        """
        current = self._summary(model)
        large = self._prepare_removals(model, terms)
        self._downdated = {}
        bounds = large.bounds(terms) if large else {}
        tests = {term: _test(current, self._summary(model - {term})) for term in terms if term not in bounds}

        for term in sorted(bounds, key=bounds.__getitem__, reverse=True):
            weakest = max(tests.values(), default=None)
            if weakest is not None and weakest.p_value >= alpha and bounds[term] < weakest:
                break  # this term and all later ones are stronger than the one that will be removed
            if bounds[term].p_value < alpha and not complete:
                break  # this term and all later ones stay
            assert large is not None
            self._downdate(model, large, term)
            tests[term] = _test(current, self._summary(model - {term}))
        return {term: tests[term] for term in terms if term in tests}

    def _prepare_removals(self, model: Model, terms: Sequence[Term]) -> _Downdatable | None:
        """Fit the smaller models in a batch if that is cheap, and otherwise return the fit to downdate, if any."""
        if model in self._downdated:
            return self._downdated[model]
        current = self._summary(model)
        if model in self._regular and isinstance(current, NestedFit):
            work = len(terms) * len(self._fitted_counts) * current.rank**2
            if work < LARGE_ROUND:
                self._fit_regular([model - {term} for term in terms])
                return None
        return self._whiten(model) if terms else None

    def _fit_regular(self, models: Sequence[Model]) -> None:
        """Fit these models in a batch, and remember those that turn out regular."""
        designs: dict[Model, list[int]] = {}
        for model in models:
            design = None if model in self._summaries else self._pool_design(model)
            if design is not None:
                designs[model] = design
        if not designs:
            return
        pool = self._space.pool
        is_gaussian = pool.model.family is GAUSSIAN
        deviances = pool.deviances(list(designs.values()), self._fitted_counts).tolist()
        for (model, design), deviance in zip(designs.items(), deviances, strict=True):
            if deviance > 0:  # which NaN is not
                rank = len(design)
                self._summaries[model] = NestedFit(deviance, rank, self._patients - rank, is_gaussian)
                self._regular.add(model)

    def _pool_design(self, model: Model) -> list[int] | None:
        """The model's columns in the pool. None if it must go to the general solver."""
        design = [INTERCEPT]
        for term in model:
            columns = self._space.pool_columns(term)
            if columns is None:
                return None
            design += columns
        if len(design) >= self._distinct_patients or not self._space.is_within_limits(len(model), len(design)):
            return None
        return design

    def _summary(self, model: Model) -> NestedFit | SkipReason:
        """What a shortcut has found of the model, or else what the general solver finds."""
        if model not in self._summaries:
            fit = self._fit(model)
            self._summaries[model] = NestedFit.of(fit) if isinstance(fit, Fit) else fit
        return self._summaries[model]

    def _fit(self, model: Model) -> Fit | SkipReason:
        """The general solver's fit. The last one is kept, since downdating usually starts from it."""
        if self._last_fit and self._last_fit[0] == model:
            return self._last_fit[1]
        fit = self._space.fit(model, self._counts)
        if isinstance(fit, Fit):
            self._last_fit = (model, fit)
        return fit

    def _whiten(self, model: Model) -> _Downdatable | None:
        fit = self._fit(model)
        if not isinstance(fit, Fit):
            return None
        terms = in_order(model)
        edges = itertools.accumulate((self._space.width(term) for term in terms), initial=1)
        columns = [np.arange(start, end) for start, end in itertools.pairwise(edges)]
        found = WhitenedFit.of(fit, columns)
        if found is None:
            return None
        whitened, hypotheses = found
        by_term = {term: hypothesis for term, hypothesis in zip(terms, hypotheses, strict=True) if hypothesis}
        return _Downdatable(whitened, by_term)

    def _downdate(self, model: Model, large: _Downdatable, term: Term) -> None:
        """Remember the fit of the model without the term, unless downdating declines."""
        hypothesis = large.hypotheses[term]
        smaller = large.fit.without(hypothesis)
        if smaller is None:
            return
        smaller_model = model - {term}
        self._summaries[smaller_model] = smaller.summary
        if hypothesis.is_independent and len(self._downdated) < _MOST_DOWNDATED:
            self._downdated[smaller_model] = _Downdatable(smaller, large.hypotheses)


def _test(larger: NestedFit | SkipReason, smaller: NestedFit | SkipReason) -> TermTest:
    if not (isinstance(larger, NestedFit) and isinstance(smaller, NestedFit)):
        return TermTest(0.0, 0.0)  # the model without the term cannot be used, so the term stays
    p_value, statistic = larger.test_against(smaller)
    return TermTest(p_value, -statistic)
