"""The model search of the paper's section 4, over sets of terms. Fitting is the judge's business."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal

from doseswitch.stats.search.plain_fits import Asking
from doseswitch.stats.search.term_tests import Judge, Model, SkipReason, Term, Test

Direction = Literal["backward", "forward"]
# Of the work, for the sake of showing progress.
_MAINS_SHARE = 0.3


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


@lru_cache(4096)
def margins(term: Term) -> Sequence[Term]:
    """The terms that a model with this one must have too, lowest first."""
    return [Term(part) for size in range(1, len(term)) for part in itertools.combinations(sorted(term), size)]


def _first_like(chosen: Term, tests: Mapping[Term, Test]) -> Term:
    """Rounding must not decide between age in years and in months, nor among terms that each gain nothing."""
    p_value, statistic = tests[chosen]
    return next(
        term
        for term, (own_p_value, own_statistic) in tests.items()
        # Near 1, a p-value moves with the root of its statistic.
        if math.isclose(own_statistic, statistic, abs_tol=1e-9) and math.isclose(own_p_value, p_value, rel_tol=1e-4)
    )


class Stepwise:
    """The kept terms must be usable, with their margins."""

    def __init__(
        self, judge: Judge, rules: Rules, most_terms: int, on_progress: Callable[[float], None], *, complete: bool
    ) -> None:
        """Unless `complete`, the path may lack the steps that changed nothing."""
        self._judge, self._rules, self._most_terms, self._complete = judge, rules, most_terms, complete
        self._on_progress = on_progress

    def search(self, keep: Model, candidates: Sequence[Term]) -> Asking[Path]:
        path = Path(keep)
        if not (yield from self._judge.is_usable(keep)):
            return path  # the analysis of this model will say why
        yield from self._forward(path, candidates, self._rules.alpha)
        mains = sorted(min(term) for term in path.terms if len(term) == 1)
        sizes = range(2, self._rules.order + 1)
        total = sum(math.comb(len(mains), size) for size in sizes)
        if total > self._most_terms * (1 if self._rules.direction == "backward" else 50):
            raise OverflowError(f"The {len(mains)} chosen main effects have {total} interactions, too many to search.")
        interactions = [Term(part) for size in sizes for part in itertools.combinations(mains, size)]
        if self._rules.direction == "forward":
            yield from self._forward(path, interactions, self._rules.interaction_alpha)
        else:
            yield from self._backward(path, interactions)
        return path

    def _forward(self, path: Path, candidates: Sequence[Term], alpha: float) -> Asking[None]:
        waiting = [term for term in candidates if term not in path.terms]
        while True:
            self._on_progress(_MAINS_SHARE * (1 - len(waiting) / max(1, len(candidates))))
            ready = [term for term in waiting if path.terms.issuperset(margins(term))]
            tests: dict[Term, Test] = {}
            for term, outcome in (yield from self._judge.additions(path.terms, ready)).items():
                if isinstance(outcome, tuple):
                    tests[term] = outcome
                else:
                    path.skipped.append(Skip(term, outcome, path.terms | {term}))
            skipped = set(ready) - tests.keys()
            waiting = [term for term in waiting if term not in skipped]
            best = min(tests, key=tests.__getitem__, default=None)
            if best is None or tests[best][0] >= alpha:
                path.steps += [Step("not_added", term, p_value) for term, (p_value, _) in tests.items()]
                return
            best = _first_like(best, tests)
            path.steps.append(Step("add", best, tests[best][0]))
            path.terms |= {best}
            waiting.remove(best)

    def _backward(self, path: Path, interactions: Sequence[Term]) -> Asking[None]:
        alpha, kept = self._rules.interaction_alpha, path.terms
        yield from self._start(path, [term for term in interactions if term not in kept])
        started = [term for term in interactions if term in path.terms and term not in kept]
        within = Counter(margin for term in path.terms for margin in margins(term))
        while True:
            self._on_progress(1 - (1 - _MAINS_SHARE) * (len(started) / max(1, len(interactions))) ** 2)
            free = [term for term in started if not within.get(term)]
            tests = yield from self._judge.removals(path.terms, free, alpha, complete=self._complete)
            worst = max(tests, key=tests.__getitem__, default=None)
            if worst is None or tests[worst][0] < alpha:
                path.steps += [Step("not_removed", term, p_value) for term, (p_value, _) in tests.items()]
                return
            worst = _first_like(worst, tests)
            path.steps.append(Step("remove", worst, tests[worst][0]))
            path.terms -= {worst}
            started.remove(worst)
            within.subtract(margins(worst))

    def _start(self, path: Path, terms: Sequence[Term]) -> Asking[None]:
        """Add each that has no obstacle, in order. Usually one fit shows that for all; otherwise, halve."""
        reached, joining = set(path.terms), []
        for term in terms:
            if reached.issuperset(margins(term)):
                reached.add(term)
                joining.append(term)
        if len(joining) > 1 and not (yield from self._judge.takes_all(path.terms, joining)):
            yield from self._start(path, terms[: len(terms) // 2])
            yield from self._start(path, terms[len(terms) // 2 :])
            return
        if len(joining) == 1 < len(terms):  # whether it joins bears on the margins of the others
            for term in terms:
                yield from self._start(path, [term])
            return
        alone = (yield from self._judge.additions(path.terms, joining)) if len(joining) == 1 else {}
        obstacle = next((outcome for outcome in alone.values() if not isinstance(outcome, tuple)), None)
        for term in terms:
            if term not in reached:
                path.skipped.append(Skip(term, "marginality", path.terms))
            elif obstacle:
                path.skipped.append(Skip(term, obstacle, path.terms | {term}))
            else:
                path.steps.append(Step("start", term))
        path.terms = path.terms if obstacle else frozenset(reached)
