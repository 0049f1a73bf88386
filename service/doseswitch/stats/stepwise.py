"""The model search of the paper's section 4, over sets of terms. Fitting is the caller's business."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal

from doseswitch.stats.summaries import NestedFit

Term = frozenset[int]
"""The variables that it multiplies, by number."""
SkipReason = Literal["aliased", "not_converged", "not_estimable", "positivity_violation", "saturated", "too_large"]
Direction = Literal["backward", "forward"]


@dataclass(frozen=True)
class Rules:
    alpha: float
    order: int
    direction: Direction
    interaction_alpha: float


@dataclass(frozen=True)
class Step:
    action: Literal["add", "start", "remove", "not_added", "not_removed"]
    term: Term
    p_value: float | None = None


@dataclass(frozen=True)
class Skip:
    term: Term
    reason: SkipReason | Literal["marginality"]
    model: frozenset[Term]
    """The terms that it would have made."""


@dataclass
class Path:
    terms: frozenset[Term]
    steps: list[Step] = field(default_factory=list)
    skipped: list[Skip] = field(default_factory=list)


def margins(term: Term) -> list[Term]:
    """The terms that a model with this one must have too, lowest first."""
    return [Term(part) for size in range(1, len(term)) for part in itertools.combinations(sorted(term), size)]


class Stepwise:
    """`fit` gives a model's fit, or why it cannot be used. The kept terms must be usable, with their margins."""

    def __init__(self, fit: Callable[[frozenset[Term]], NestedFit | SkipReason], rules: Rules, most_terms: int) -> None:
        self._fit, self._rules, self._most_terms = fit, rules, most_terms

    def search(self, keep: frozenset[Term], candidates: Sequence[Term]) -> Path:
        path = Path(keep)
        if not isinstance(self._fit(keep), NestedFit):
            return path  # the analysis of this model will say why
        self._forward(path, candidates, self._rules.alpha)
        mains = sorted(min(term) for term in path.terms if len(term) == 1)
        sizes = range(2, self._rules.order + 1)
        total = sum(math.comb(len(mains), size) for size in sizes)
        if total > self._most_terms * (1 if self._rules.direction == "backward" else 50):
            raise OverflowError(f"The {len(mains)} chosen main effects have {total} interactions, too many to search.")
        interactions = [Term(part) for size in sizes for part in itertools.combinations(mains, size)]
        if self._rules.direction == "forward":
            self._forward(path, interactions, self._rules.interaction_alpha)
        else:
            self._backward(path, interactions)
        return path

    def _forward(self, path: Path, candidates: Sequence[Term], alpha: float) -> None:
        waiting = [term for term in candidates if term not in path.terms]
        while True:
            ready = [term for term in waiting if path.terms.issuperset(margins(term))]
            tests = {term: self._test(path.terms | {term}, term) for term in ready if self._admits(path, term)}
            waiting = [term for term in waiting if term in tests or term not in ready]
            best = min(tests, key=tests.__getitem__, default=None)
            if best is None or tests[best][0] >= alpha:
                path.steps += [Step("not_added", term, p_value) for term, (p_value, _) in tests.items()]
                return
            path.steps.append(Step("add", best, tests[best][0]))
            path.terms |= {best}
            waiting.remove(best)

    def _backward(self, path: Path, interactions: Sequence[Term]) -> None:
        started = []
        for term in (term for term in interactions if term not in path.terms):
            if not path.terms.issuperset(margins(term)):
                path.skipped.append(Skip(term, "marginality", path.terms))
            elif self._admits(path, term):
                started.append(term)
                path.steps.append(Step("start", term))
                path.terms |= {term}
        while True:
            free = [term for term in started if term in path.terms and not any(term < other for other in path.terms)]
            tests = {term: self._test(path.terms, term) for term in free}
            worst = max(tests, key=tests.__getitem__, default=None)
            if worst is None or tests[worst][0] < self._rules.interaction_alpha:
                path.steps += [Step("not_removed", term, p_value) for term, (p_value, _) in tests.items()]
                return
            path.steps.append(Step("remove", worst, tests[worst][0]))
            path.terms -= {worst}

    def _admits(self, path: Path, term: Term) -> bool:
        """If not, the reason is recorded."""
        larger, smaller = self._fit(path.terms | {term}), self._fit(path.terms)
        if isinstance(larger, NestedFit) and isinstance(smaller, NestedFit) and larger.rank > smaller.rank:
            return True
        path.skipped.append(Skip(term, "aliased" if isinstance(larger, NestedFit) else larger, path.terms | {term}))
        return False

    def _test(self, model: frozenset[Term], term: Term) -> tuple[float, float]:
        """Smaller is stronger. The statistic breaks a tie between p-values that both underflow."""
        larger, smaller = self._fit(model), self._fit(model - {term})
        if not (isinstance(larger, NestedFit) and isinstance(smaller, NestedFit)):
            return 0.0, 0.0  # the model without the term cannot be used, so it stays
        p_value, statistic = larger.test_against(smaller)
        return p_value, -statistic
