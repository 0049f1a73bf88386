"""Refuse what is plainly too much work, before it takes a worker.

The costs are nominal seconds on one core, and err low: a request that might end in time is left to the clock.
"""

import math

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
    """Add a problem if the bootstrap has too many rows in all.

    `rows` are the dataset's. `repeats` is how many times over the add-ons have each replicate estimated.
    """
    bootstrap = request.inference.bootstrap
    limit = limits().max_replicate_rows
    if bootstrap and bootstrap.replicates * rows * repeats > limit:
        detail = f"Replicates times rows times grid cells is over the limit of {limit}. Ask for fewer."
        problems.add("too_large", detail, _POINTER)


def check_time(plan: Plan, rows: int) -> None:
    """Refuse the plan if its fits and searches, or its bootstrap, are plainly too long on a dataset of so many rows."""
    all_models = [plan.models, *(variant.models for variant in plan.variants.values())]
    # A model that several variants share is fitted once.
    specs = {(name, spec) for models in all_models for name, spec in models.items()}
    searching = sum(_search_seconds(name, spec, rows, plan) for name, spec in specs if isinstance(spec, Search))
    fitting = sum(_fit_seconds(name, spec, rows, plan) for name, spec in specs)
    if is_plainly_too_long(searching + fitting):
        cure = "Use fewer candidates, a lower order of interactions, or fewer grid cells."
        raise too_long(searching + fitting, cure, "/models")

    bootstrap = plan.request.inference.bootstrap
    if bootstrap is None:
        return
    seconds_each = fitting
    if bootstrap.reselect:
        # Each replicate has its own models, so it shares no call of the solver with the others.
        seconds_each += searching + 2 * CALL_SECONDS * len(all_models)
    check_bootstrap_time(plan, seconds_each)


def check_bootstrap_time(plan: Plan, seconds_each: float) -> None:
    """Refuse the plan's bootstrap if it is plainly too long at this nominal cost for each replicate."""
    bootstrap = plan.request.inference.bootstrap
    assert bootstrap is not None
    seconds = seconds_each * bootstrap.replicates
    if not is_plainly_too_long(seconds):
        return
    cures = [fewer_replicates(seconds_each)]
    if bootstrap.reselect:
        cures.append("Or leave out `reselect`, or search among fewer candidates and interactions.")
    if plan.variants:
        cures.append("Each grid cell and grouping is refitted in every replicate too.")
    raise too_long(seconds, " ".join(cures), _POINTER)


def _fitted_rows(name: ModelName, rows: int) -> int:
    return rows if name == "selection" else math.ceil(rows * _ARM_SHARE)


def _passes(name: ModelName, plan: Plan) -> int:
    family_name = plan.request.outcome.model_family if name.endswith("outcome") else "binomial"
    return passes_of(family_name)


def _fit_seconds(name: ModelName, spec: ModelSpec, rows: int, plan: Plan) -> float:
    """Each term is taken to have one column, and a search to choose only the terms that it must keep."""
    if isinstance(spec, Formula):
        terms = len(spec.terms)
    elif isinstance(spec, Search):
        terms = len(spec.keep)
    else:
        terms = 0
    return fit_seconds(rows, _fitted_rows(name, rows), 1 + terms, _passes(name, plan))


def _search_seconds(name: ModelName, search: Search, rows: int, plan: Plan) -> float:
    """By chance alone, a share `alpha` of the candidates enters."""
    rules = search.rules
    fitted_rows = _fitted_rows(name, rows)
    passes = _passes(name, plan)
    most_terms = limits().max_formula_terms
    kept = {variable for term in search.keep for variable in term}
    candidates = len(set(search.candidates) - kept)
    entering = int(candidates * rules.alpha)
    mains = len(kept) + entering
    seconds = forward_seconds(fitted_rows, len(kept), candidates, entering, passes)

    if rules.direction == "forward":
        pairs = math.comb(mains, 2) if rules.order > 1 else 0
        entering_pairs = min(int(pairs * rules.interaction_alpha), most_terms)
        return seconds + forward_seconds(fitted_rows, mains, pairs, entering_pairs, passes)
    interactions = sum(math.comb(mains, size) for size in range(2, rules.order + 1))
    if not interactions:
        return seconds
    return seconds + backward_seconds(fitted_rows, mains + min(interactions, most_terms), passes)
