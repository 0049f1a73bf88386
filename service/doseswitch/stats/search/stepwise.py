"""The model search of the paper's section 4, over sets of terms. The fitting is left to a `TermTester`.

Main effects are chosen by forward selection. Their interactions are then chosen by backward elimination, or by forward
selection too. Every model on the way respects marginality: it has the margins of all its terms.
"""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from doseswitch.stats.search.term_tests import SkipReason, TermTest, TermTester
from doseswitch.stats.search.terms import Model, Term, margins

Direction = Literal["backward", "forward"]
# The share of a search's progress that its main effects are taken to make.
_MAINS_SHARE = 0.3
# Forward selection never fits all its candidates in one model, so it may have this many times the limit of terms.
_FORWARD_ALLOWANCE = 50


@dataclass(frozen=True)
class Rules:
    """How a search decides."""

    alpha: float
    """A main effect enters if its p-value is below this."""
    order: int
    """The most variables in an interaction."""
    direction: Direction
    """How the interactions are searched."""
    interaction_alpha: float
    """An interaction enters, or stays, if its p-value is below this."""


@dataclass(frozen=True)
class Decision:
    """What a search did with a term. `start` puts it untested into the model that backward elimination starts from."""

    action: Literal["add", "start", "remove", "not_added", "not_removed"]
    term: Term
    p_value: float | None = None


@dataclass(frozen=True)
class Skip:
    """A term that could not be tested."""

    term: Term
    reason: SkipReason | Literal["marginality"]
    model: Model
    """The model that it would have made."""


@dataclass
class SearchPath:
    """The model that a search has reached, and how it got there."""

    terms: Model
    steps: list[Decision] = field(default_factory=list)
    skipped: list[Skip] = field(default_factory=list)


class Stepwise:
    """One search, under the case weights of its `tester`.

    `most_terms` is the limit of terms in a model. `on_progress` gets the share of the work that is done. Unless
    `complete`, the path may lack the steps that changed nothing, which is quicker.
    """

    def __init__(
        self, tester: TermTester, rules: Rules, most_terms: int, on_progress: Callable[[float], None], *, complete: bool
    ) -> None:
        self._tester = tester
        self._rules = rules
        self._most_terms = most_terms
        self._on_progress = on_progress
        self._complete = complete

    def search(self, keep: Model, candidates: Sequence[Term]) -> SearchPath:
        """Search among the candidate main effects and their interactions. `keep`, with its margins, always stays.

        Raises OverflowError if the chosen main effects have too many interactions.
        """
        path = SearchPath(keep)
        if not self._tester.is_usable(keep):
            return path  # the analysis of this model will say why
        self._forward(path, candidates, self._rules.alpha)
        interactions = self._interactions(path.terms)
        if self._rules.direction == "forward":
            self._forward(path, interactions, self._rules.interaction_alpha)
        else:
            self._backward(path, interactions, self._rules.interaction_alpha)
        return path

    def _interactions(self, model: Model) -> list[Term]:
        """All interactions of the model's main effects, lowest order first."""
        mains = sorted(min(term) for term in model if len(term) == 1)
        sizes = range(2, self._rules.order + 1)
        total = sum(math.comb(len(mains), size) for size in sizes)
        allowance = 1 if self._rules.direction == "backward" else _FORWARD_ALLOWANCE
        if total > self._most_terms * allowance:
            raise OverflowError(f"The {len(mains)} chosen main effects have {total} interactions, too many to search.")
        return [Term(variables) for size in sizes for variables in itertools.combinations(mains, size)]

    def _forward(self, path: SearchPath, candidates: Sequence[Term], alpha: float) -> None:
        """Add the strongest candidate, again and again, while its p-value is below `alpha`."""
        waiting = [term for term in candidates if term not in path.terms]
        while True:
            self._on_progress(_MAINS_SHARE * (1 - len(waiting) / max(1, len(candidates))))
            ready = [term for term in waiting if path.terms.issuperset(margins(term))]
            tests: dict[Term, TermTest] = {}
            for term, outcome in self._tester.test_additions(path.terms, ready).items():
                if isinstance(outcome, TermTest):
                    tests[term] = outcome
                else:
                    path.skipped.append(Skip(term, outcome, path.terms | {term}))
                    waiting.remove(term)

            strongest = min(tests.values(), default=None)
            if strongest is None or strongest.p_value >= alpha:
                path.steps += [Decision("not_added", term, test.p_value) for term, test in tests.items()]
                return
            chosen = _first_with(strongest, tests)
            path.steps.append(Decision("add", chosen, tests[chosen].p_value))
            path.terms |= {chosen}
            waiting.remove(chosen)

    def _backward(self, path: SearchPath, interactions: Sequence[Term], alpha: float) -> None:
        """Add every interaction. Then remove the weakest, again and again, while its p-value is `alpha` or more."""
        new_terms = [term for term in interactions if term not in path.terms]
        self._start_with(path, new_terms)
        remaining = [term for term in new_terms if term in path.terms]
        times_a_margin = Counter(margin for term in path.terms for margin in margins(term))
        while True:
            self._on_progress(1 - (1 - _MAINS_SHARE) * (len(remaining) / max(1, len(interactions))) ** 2)
            removable = [term for term in remaining if not times_a_margin.get(term)]
            tests = self._tester.test_removals(path.terms, removable, alpha, complete=self._complete)

            weakest = max(tests.values(), default=None)
            if weakest is None or weakest.p_value < alpha:
                path.steps += [Decision("not_removed", term, test.p_value) for term, test in tests.items()]
                return
            chosen = _first_with(weakest, tests)
            path.steps.append(Decision("remove", chosen, tests[chosen].p_value))
            path.terms -= {chosen}
            remaining.remove(chosen)
            times_a_margin.subtract(margins(chosen))

    def _start_with(self, path: SearchPath, terms: Sequence[Term]) -> None:
        """Add, in order, each term that can be added.

        Usually one fit shows that all can. Otherwise each half is tried by itself, down to single terms.
        """
        reached = set(path.terms)
        joining = []
        for term in terms:
            if reached.issuperset(margins(term)):
                reached.add(term)
                joining.append(term)

        if len(joining) <= 1:
            for term in terms:
                self._start_with_one(path, term)
        elif self._tester.can_add_all(path.terms, joining):
            path.steps += [Decision("start", term) for term in joining]
            path.skipped += [Skip(term, "marginality", path.terms) for term in terms if term not in reached]
            path.terms = Model(reached)
        else:
            half = len(terms) // 2
            self._start_with(path, terms[:half])
            self._start_with(path, terms[half:])

    def _start_with_one(self, path: SearchPath, term: Term) -> None:
        if not path.terms.issuperset(margins(term)):
            path.skipped.append(Skip(term, "marginality", path.terms))
            return
        outcome = self._tester.test_additions(path.terms, [term])[term]
        if isinstance(outcome, TermTest):
            path.steps.append(Decision("start", term))
            path.terms |= {term}
        else:
            path.skipped.append(Skip(term, outcome, path.terms | {term}))


def _first_with(wanted: TermTest, tests: Mapping[Term, TermTest]) -> Term:
    """The first term whose test equals `wanted` but for rounding.

    Rounding must not decide between age in years and age in months, nor among terms that each gain nothing.
    """

    def is_alike(test: TermTest) -> bool:
        same_statistic = math.isclose(test.minus_statistic, wanted.minus_statistic, abs_tol=1e-9)
        # Near 1, a p-value moves with the root of its statistic, so its tolerance is wider.
        return same_statistic and math.isclose(test.p_value, wanted.p_value, rel_tol=1e-4)

    return next(term for term, test in tests.items() if is_alike(test))
