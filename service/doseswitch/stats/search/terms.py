"""The terms and models of a search. Variables go by number, so nothing here knows a formula."""

import itertools
from collections.abc import Sequence
from functools import lru_cache

Term = frozenset[int]
"""The variables that a term multiplies: one for a main effect, and more for an interaction."""
Model = frozenset[Term]
"""A model's terms, without the intercept, which it always has."""


@lru_cache(4096)
def margins(term: Term) -> Sequence[Term]:
    """The terms that a model with this one must have too, lowest order first: A and B for A:B."""
    variables = sorted(term)
    return [Term(part) for size in range(1, len(term)) for part in itertools.combinations(variables, size)]


def in_order(model: Model) -> list[Term]:
    """A model's terms as a formula lists them: main effects first, then pairs, and so on."""
    return sorted(model, key=lambda term: (len(term), sorted(term)))
