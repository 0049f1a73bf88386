"""The tests of a search's rounds, for one set of case weights.

Plain fits are asked for in batches, and a large model shrinks from its last fit. Whatever could be aliased or separated
goes to the general solver, which alone can find a model unusable.
"""

import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from doseswitch.arrays import Floats
from doseswitch.stats.glm.families import GAUSSIAN
from doseswitch.stats.glm.fitting import Fit
from doseswitch.stats.glm.nested_tests import NestedFit
from doseswitch.stats.search.downdating import Loss, Shrinking
from doseswitch.stats.search.plain_fits import INTERCEPT, Asking, Columns, Wanted

Term = frozenset[int]
"""The variables that it multiplies, by number."""
Model = frozenset[Term]
SkipReason = Literal["aliased", "not_converged", "not_estimable", "positivity_violation", "saturated", "too_large"]
Test = tuple[float, float]
"""The p-value, and minus the statistic, which breaks a tie between two that underflow. Smaller is stronger."""

# Terms times rows times columns squared, from which on it is cheaper to shrink a fit than to fit each smaller model.
LARGE_ROUND = 3e6
# Room for rounding between a bound and the gain that it bounds, as a share of the deviance.
_SLACK = 1e-9


class Space(Protocol):
    """The models that a search can reach."""

    plain_columns: Columns

    def plain_places(self, term: Term) -> Sequence[int] | None:
        """In `plain_columns`. None if only the general solver can judge a model with this term."""

    def is_small(self, terms: int, columns: int) -> bool: ...

    def width(self, term: Term) -> int:
        """How many columns it has in the general solver's design."""

    def fit(self, model: Model, counts: Floats) -> Fit | SkipReason:
        """By the general solver, with the intercept and then the terms' columns, `in_order`."""

    def survives_separation(self) -> bool:
        """Whether a separated model's being usable shows that every model within it is."""


def in_order(model: Model) -> list[Term]:
    return sorted(model, key=lambda term: (len(term), sorted(term)))


@dataclass(frozen=True)
class _Large:
    fit: Shrinking
    losses: Mapping[Term, Loss]


class Judge:
    def __init__(self, space: Space, counts: Floats) -> None:
        """`counts` is (1, n)."""
        self._space, self._counts = space, counts
        self._fitted = counts[0, space.plain_columns.model.rows]
        self._patients, self._distinct = float(self._fitted.sum()), np.count_nonzero(self._fitted)
        self._known: dict[Model, NestedFit | SkipReason] = {}
        self._plain: set[Model] = set()
        self._large: dict[Model, _Large] = {}
        self._last: tuple[Model, Fit] | None = None

    def is_usable(self, model: Model) -> Asking[bool]:
        yield from self._ask([model])
        return isinstance(self._summary(model), NestedFit)

    def additions(self, model: Model, terms: Sequence[Term]) -> Asking[dict[Term, Test | SkipReason]]:
        larger, smaller = [model | {term} for term in terms], self._summary(model)
        if model in self._plain:
            yield from self._ask(larger)
        outcomes: dict[Term, Test | SkipReason] = {}
        for term, own in zip(terms, map(self._summary, larger), strict=True):
            adds = isinstance(own, NestedFit) and isinstance(smaller, NestedFit) and own.rank > smaller.rank
            outcomes[term] = _test(own, smaller) if adds else "aliased" if isinstance(own, NestedFit) else own
        return outcomes

    def takes_all(self, model: Model, terms: Sequence[Term]) -> Asking[bool]:
        """Whether one fit shows that each could be added in turn."""
        smaller, larger = self._summary(model), model.union(terms)
        if model in self._plain:
            yield from self._ask([larger])
        if larger in self._plain:
            return all(map(self._space.plain_places, terms))
        if not (isinstance(smaller, NestedFit) and isinstance(fit := self._fit(larger), Fit)):
            return False
        self._known[larger] = summary = NestedFit.of(fit)
        is_full = summary.rank == smaller.rank + sum(map(self._space.width, terms))
        return is_full and (self._space.survives_separation() or bool(np.isfinite(fit.eta).all()))

    def removals(
        self, model: Model, terms: Sequence[Term], alpha: float, *, complete: bool
    ) -> Asking[dict[Term, Test]]:
        """The weakest term's test, if its p-value is `alpha` or more, with any others that it took to find that.

        If it is less, every term is tested only when `complete`.
        """
        larger = self._summary(model)
        is_small = isinstance(larger, NestedFit) and len(terms) * len(self._fitted) * larger.rank**2 < LARGE_ROUND
        large = self._large.get(model)
        if large is None and model in self._plain and is_small:
            yield from self._ask([model - {term} for term in terms])
        elif large is None and terms:
            large = self._start_shrinking(model)
        bounds = _bounds(large, terms) if large else {}
        self._large, tests, weakest = {}, dict[Term, Test](), (-1.0, 0.0)
        for term in [
            *(own for own in terms if own not in bounds),
            *sorted(bounds, key=bounds.__getitem__, reverse=True),
        ]:
            if large and (bound := bounds.get(term)):
                if (bound < weakest and weakest[0] >= alpha) or (bound[0] < alpha and not complete):
                    break
                self._shrink(model, large, term)
            tests[term] = _test(larger, self._summary(model - {term}))
            weakest = max(weakest, tests[term])
        return {term: tests[term] for term in terms if term in tests}

    def _ask(self, models: Sequence[Model]) -> Asking[None]:
        """Learn those that are plain."""
        designs = {model: own for model in models if model not in self._known and (own := self._design(model))}
        if designs:
            columns = self._space.plain_columns
            found = yield Wanted(columns, list(designs.values()), self._fitted)
            for (model, design), deviance in zip(designs.items(), found, strict=True):
                if deviance > 0:
                    rank, gaussian = len(design), columns.model.family is GAUSSIAN
                    self._known[model] = NestedFit(deviance, rank, self._patients - rank, gaussian)
                    self._plain.add(model)

    def _design(self, model: Model) -> list[int] | None:
        design = [INTERCEPT]
        for places in map(self._space.plain_places, model):
            if places is None:
                return None
            design += places
        return design if len(design) < self._distinct and self._space.is_small(len(model), len(design)) else None

    def _summary(self, model: Model) -> NestedFit | SkipReason:
        if model not in self._known:
            fit = self._fit(model)
            self._known[model] = NestedFit.of(fit) if isinstance(fit, Fit) else fit
        return self._known[model]

    def _fit(self, model: Model) -> Fit | SkipReason:
        if self._last and self._last[0] == model:
            return self._last[1]
        if isinstance(fit := self._space.fit(model, self._counts), Fit):
            self._last = model, fit
        return fit

    def _start_shrinking(self, model: Model) -> _Large | None:
        terms = in_order(model)
        edges = itertools.accumulate(map(self._space.width, terms), initial=1)
        columns = [np.arange(start, end) for start, end in itertools.pairwise(edges)]
        if not (isinstance(fit := self._fit(model), Fit) and (found := Shrinking.of(fit, columns))):
            return None
        return _Large(found[0], {term: loss for term, loss in zip(terms, found[1], strict=True) if loss})

    def _shrink(self, model: Model, large: _Large, term: Term) -> None:
        if smaller := large.fit.without(loss := large.losses[term]):
            self._known[without := model - {term}] = smaller.summary
            if loss.is_alone and len(self._large) < 3:  # they come weakest first, and each holds a design
                self._large[without] = _Large(smaller, large.losses)


def _bounds(large: _Large, terms: Sequence[Term]) -> dict[Term, Test]:
    """For each term that the fit can lose, a test that is at least as weak as its own."""
    by_shape, bounds, summary = defaultdict[tuple[int, int], list[Term]](list), dict[Term, Test](), large.fit.summary
    for term in terms:
        if loss := large.losses.get(term):
            by_shape[len(loss.places), loss.df].append(term)
    for (_, df), alike in by_shape.items():
        gains = large.fit.least_gains(large.fit.directions(np.array([large.losses[term].places for term in alike])))
        p_values, statistics = summary.test_gains(np.fmax(gains - _SLACK * summary.deviance, 0), df)
        bounds.update(zip(alike, zip(p_values.tolist(), (-statistics).tolist(), strict=True), strict=True))
    return bounds


def _test(larger: NestedFit | SkipReason, smaller: NestedFit | SkipReason) -> Test:
    if not (isinstance(larger, NestedFit) and isinstance(smaller, NestedFit)):
        return 0.0, 0.0  # the model without the term cannot be used, so it stays
    p_value, statistic = larger.test_against(smaller)
    return p_value, -statistic
