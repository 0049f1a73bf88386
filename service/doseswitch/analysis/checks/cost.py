"""Refuse what is plainly too much work, before it takes a worker.

The costs are nominal seconds on one core, and err low: a request that might end in time is left to the clock.
"""

import math
from collections.abc import Iterator

from doseswitch.analysis.checks.models import ModelSpec, Search
from doseswitch.analysis.checks.plan import Plan
from doseswitch.analysis.core_request import CoreRequest
from doseswitch.errors import Problems
from doseswitch.formulas.terms import Formula
from doseswitch.settings import limits
from doseswitch.stats.recipes import ModelName
from doseswitch.work.costs import (
    CALL_SECONDS,
    backward_seconds,
    fewer_replicates,
    fit_seconds,
    forward_seconds,
    is_plainly_too_long,
    passes_of,
    too_long,
)

_POINTER = "/inference/bootstrap/replicates"
# The share of a dataset's rows that is taken to be in an arm.
_ARM_SHARE = 0.2


def check_size(request: CoreRequest, rows: int, repeats: int, problems: Problems) -> None:
    """`repeats` is how many times over the add-ons have each replicate estimated."""
    bootstrap, most = request.inference.bootstrap, limits()
    if bootstrap and bootstrap.replicates * rows * repeats > most.max_replicate_rows:
        detail = (
            f"Replicates times rows times grid cells is over the limit of {most.max_replicate_rows}. Ask for fewer."
        )
        problems.add("too_large", detail, _POINTER)


def check_time(plan: Plan, rows: int) -> None:
    bootstrap, every = plan.request.inference.bootstrap, [plan.models, *(own.models for own in plan.variants.values())]
    specs = {(name, spec) for models in every for name, spec in models.items()}
    searches = sum(_search_cost(name, spec, rows, plan) for name, spec in specs if isinstance(spec, Search))
    fits = sum(fit_seconds(rows, _rows_of(name, rows), _least_terms(spec), _passes(name, plan)) for name, spec in specs)
    if is_plainly_too_long(searches + fits):
        raise too_long(
            searches + fits, "Use fewer candidates, a lower order of interactions, or fewer grid cells.", "/models"
        )
    if bootstrap is None:
        return
    each = fits + (searches + 2 * CALL_SECONDS * len(every)) * bootstrap.reselect
    if is_plainly_too_long(each * bootstrap.replicates):
        raise too_long(each * bootstrap.replicates, " ".join(cures(plan, each)), _POINTER)


def cures(plan: Plan, seconds_each: float) -> Iterator[str]:
    bootstrap = plan.request.inference.bootstrap
    yield fewer_replicates(seconds_each)
    if bootstrap and bootstrap.reselect:
        yield "Or leave out `reselect`, or search among fewer candidates and interactions."
    if plan.variants:
        yield "Each grid cell and grouping is refitted in every replicate too."


def _rows_of(name: ModelName, rows: int) -> int:
    return rows if name == "selection" else math.ceil(rows * _ARM_SHARE)


def _passes(name: ModelName, plan: Plan) -> int:
    return passes_of(plan.request.outcome.model_family if name.endswith("outcome") else "binomial")


def _least_terms(spec: ModelSpec) -> int:
    return 1 + (len(spec.terms) if isinstance(spec, Formula) else len(spec.keep) if isinstance(spec, Search) else 0)


def _search_cost(name: ModelName, search: Search, rows: int, plan: Plan) -> float:
    """By chance alone, a share `alpha` of the candidates enters."""
    kept = {variable for term in search.keep for variable in term}
    candidates = len(set(search.candidates) - kept)
    entering, rules = int(candidates * search.rules.alpha), search.rules
    rows, passes, mains = _rows_of(name, rows), _passes(name, plan), len(kept) + entering
    seconds = forward_seconds(rows, len(kept), candidates, entering, passes)
    if rules.direction == "forward":
        pairs = math.comb(mains, 2) * (rules.order > 1)
        joining = min(int(pairs * rules.interaction_alpha), limits().max_formula_terms)
        return seconds + forward_seconds(rows, mains, pairs, joining, passes)
    interactions = sum(math.comb(mains, size) for size in range(2, rules.order + 1))
    return seconds + backward_seconds(rows, mains + min(interactions, limits().max_formula_terms), passes) * (
        interactions > 0
    )
