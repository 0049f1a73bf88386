"""Which options go together. A combination that has no meaning is refused by name."""

from collections.abc import Iterator, Sequence

from doseswitch.analysis.core_request import CoreRequest, GivenModel, KnownProbability, StepwiseModel
from doseswitch.errors import Problems, refusal
from doseswitch.stats.inference.influence import Variance
from doseswitch.stats.recipes import RECIPES, Estimator

_FAMILY_OPTIONS = {"event": "binomial", "exposure": "poisson"}
_FAMILY_OPTIONS |= dict.fromkeys(("censored", "horizon", "measure"), "time_to_event")


def check_combinations(request: CoreRequest, other_models: Sequence[GivenModel], problems: Problems) -> None:
    """`other_models` are those that add-ons give."""
    for pointer, detail in _clashes(request, other_models):
        problems.add("unsupported_combination", detail, pointer)
    with problems.at():
        variances_of(request.estimators[0], request)
    if request.models.selection is None and any(RECIPES[name].needs_selection for name in request.estimators):
        detail = 'models.selection is required, unless estimators is ["regression"].'
        problems.add("invalid_request", detail, "/models/selection")
    for option in ("censored", "horizon") if request.outcome.family == "time_to_event" else ():
        if getattr(request.outcome, option) is None:
            problems.add("invalid_request", f"A time_to_event outcome needs `{option}`.", f"/outcome/{option}")


def variances_of(estimator: Estimator, request: CoreRequest) -> list[Variance]:
    """The variances that exist for an estimator. It is refused if the request rules it out."""
    recipe, calibrated = RECIPES[estimator], request.weights.method == "calibrated"
    if calibrated and recipe.over_both_trials:
        detail = f"{estimator} averages with π itself, which calibrated weights do not give. Use doubly_robust."
        raise refusal("unsupported_combination", detail, "/weights/method")
    obstacles = {
        estimator: not recipe.has_paper_variance,
        "an exposure": request.outcome.exposure is not None,
        "calibrated weights": calibrated,
        "models.switching": request.models.switching is not None,
        "weights for missing outcomes": request.missing.outcome == "weight",
        "visits": request.visits is not None,
        "a time to an event": request.outcome.family == "time_to_event",
    }
    obstacle = next((name for name, present in obstacles.items() if present), None)
    if obstacle is None:
        return ["hc3", "sandwich", "paper"]
    if request.inference.variance == "paper":
        detail = f"The paper's variance is that of plain doubly_robust, and does not exist with {obstacle}."
        raise refusal("unsupported_combination", f"{detail} Choose hc3 or sandwich.", "/inference/variance")
    return ["hc3", "sandwich"]


def _visit_clashes(request: CoreRequest) -> Iterator[tuple[str, str]]:
    if request.visits is None or request.missing.outcome != "sequential":
        yield "/missing/outcome", '`visits` and missing.outcome "sequential" go together. Give both, or neither.'
    if request.visits and request.patient_id is None:
        yield "/patient_id", "`visits` needs patient_id, to tell which rows are one patient's."
    if request.visits and request.outcome.exposure is not None:
        yield "/outcome/exposure", "With `visits`, a patient who left has no exposure to predict for. Leave one out."


def _event_clashes(request: CoreRequest) -> Iterator[tuple[str, str]]:
    if request.visits:
        yield "/visits", "A time_to_event outcome has one row for each patient. Leave out `visits`."
    if request.missing.outcome in ("weight", "sequential"):
        detail = f'A time_to_event outcome is weighted for censoring, and not by "{request.missing.outcome}".'
        yield "/missing/outcome", f'{detail} For patients with no time at all, choose "drop".'


def _clashes(request: CoreRequest, other_models: Sequence[GivenModel]) -> Iterator[tuple[str, str]]:
    outcome, models = request.outcome, request.models
    for option, family in _FAMILY_OPTIONS.items():
        if getattr(outcome, option) is not None and outcome.family != family:
            yield f"/outcome/{option}", f"`{option}` belongs to the {family} family, not {outcome.family}. Change one."
    if models.switching is not None and request.switched is None:
        yield "/models/switching", "models.switching needs a switch column. Add `switched`, or leave the model out."
    if outcome.family == "time_to_event":
        yield from _event_clashes(request)
    elif request.visits or request.missing.outcome == "sequential":
        yield from _visit_clashes(request)
    elif (models.observed is not None) != (request.missing.outcome == "weight"):
        yield "/models/observed", 'models.observed and missing.outcome "weight" go together. Give both, or neither.'

    given = [*dict(models).values(), *other_models]
    if request.weights.method == "calibrated":
        if any(isinstance(spec, KnownProbability) for spec in given):
            yield "/weights/method", "Calibrated weights balance a formula, so known_probability cannot go with them."
        if not any(RECIPES[name].weighted for name in request.estimators):
            yield "/weights/method", "regression has no weights, so they cannot be calibrated. Add doubly_robust."
    bootstrap = request.inference.bootstrap
    if bootstrap and bootstrap.reselect and not any(isinstance(spec, StepwiseModel) for spec in given):
        yield "/inference/bootstrap/reselect", "`reselect` repeats a search, but no model is stepwise. Leave it out."
