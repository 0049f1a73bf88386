"""Which options go together. A combination that has no meaning is refused by name."""

from collections.abc import Iterator, Sequence

from doseswitch.analysis.core_request import (
    CoreRequest,
    FlexibleModel,
    GivenModel,
    KnownProbability,
    Outcome,
    StepwiseModel,
)
from doseswitch.analysis.outcome_kind import OutcomeKind
from doseswitch.columns.meanings import answer_of
from doseswitch.errors import Problems, refusal
from doseswitch.stats.inference.influence import Variance
from doseswitch.stats.recipes import RECIPES, Estimator

_FAMILY_OPTIONS = {"exposure": "poisson"}
_FAMILY_OPTIONS |= dict.fromkeys(("censored", "horizon", "measure", "competing"), "time_to_event")


def check_combinations(
    request: CoreRequest, kind: OutcomeKind, other_models: Sequence[GivenModel], problems: Problems
) -> None:
    """Report the options that do not go together. `other_models` are those that add-ons give."""
    for pointer, detail in _misplaced_options(request):
        problems.add("unsupported_combination", detail, pointer)
    kind.check_options(request, problems)
    for pointer, detail in _clashes_of_models(request, other_models):
        problems.add("unsupported_combination", detail, pointer)
    with problems.at("/models/selection"):
        check_can_be_calibrated(request.models.selection, request)
    with problems.at():
        variances_of(request.estimators[0], request, kind)
    if request.models.selection is None and any(RECIPES[name].needs_selection for name in request.estimators):
        detail = 'models.selection is required, unless estimators is ["regression"].'
        problems.add("invalid_request", detail, "/models/selection")


def check_can_be_calibrated(selection: GivenModel | None, request: CoreRequest) -> None:
    """Refuse a flexible selection model, if the weights are calibrated."""
    if isinstance(selection, FlexibleModel) and request.weights.method == "calibrated":
        raise refusal(
            "unsupported_combination",
            "Calibrated weights balance every column exactly, which leaves no room for the penalty of a flexible "
            "selection. Give selection a plain formula, or use logistic weights. The outcome models may be flexible.",
        )


def variances_of(estimator: Estimator, request: CoreRequest, kind: OutcomeKind) -> list[Variance]:
    """The variances that exist for an estimator. It is refused if the request rules it out."""
    recipe = RECIPES[estimator]
    calibrated = request.weights.method == "calibrated"
    if calibrated and recipe.over_both_trials:
        detail = f"{estimator} averages with π itself, which calibrated weights do not give. Use doubly_robust."
        raise refusal("unsupported_combination", detail, "/weights/method")
    obstacle = recipe.history and kind.obstacle_to_history(request, recipe.history)
    if obstacle:
        raise refusal("unsupported_combination", f"{estimator} {obstacle}", "/estimators")
    obstacles = {
        estimator: not recipe.has_paper_variance,
        "an exposure": request.outcome.exposure is not None,
        "calibrated weights": calibrated,
        "models.switching": request.models.switching is not None,
        "weights for missing outcomes": request.missing.outcome == "weight",
        "several source trials": len(request.trial.sources) > 1,
        "a flexible model": any(isinstance(given, FlexibleModel) for _, given in request.models),
    }
    obstacle = next((name for name, present in obstacles.items() if present), kind.obstacle_to_paper_variance)
    if obstacle is None:
        return ["hc3", "sandwich", "paper"]
    if request.inference.variance == "paper":
        detail = f"The paper's variance is that of plain doubly_robust, and does not exist with {obstacle}."
        raise refusal("unsupported_combination", f"{detail} Choose hc3 or sandwich.", "/inference/variance")
    return ["hc3", "sandwich"]


def _misplaced_options(request: CoreRequest) -> Iterator[tuple[str, str]]:
    """The pointer and the message for each option that lacks what it belongs to."""
    outcome = request.outcome
    for option, family in _FAMILY_OPTIONS.items():
        if getattr(outcome, option) is not None and outcome.family != family:
            yield f"/outcome/{option}", f"`{option}` belongs to the {family} family, not {outcome.family}. Change one."
    if outcome.event is not None and outcome.family != "binomial" and not _names_the_event(outcome):
        detail = f"`event` belongs to the binomial family, not {outcome.family}. Change one."
        if outcome.family != "gaussian":
            detail += ' Here it can only be the name of the event for the reports, such as "relapse", and not a level.'
        yield "/outcome/event", detail
    if outcome.unit is not None and outcome.family == "binomial":
        yield "/outcome/unit", "A binomial outcome has no `unit`: its effect is in percentage points. Leave it out."
    if request.models.switching is not None and request.switched is None:
        yield "/models/switching", "models.switching needs a switch column. Add `switched`, or leave the model out."


def _names_the_event(outcome: Outcome) -> bool:
    """Whether `event` is words. A caller who gives 1 or Y expects it to pick the rows with an event, and it cannot."""
    event = outcome.event
    if outcome.family == "gaussian" or not isinstance(event, str) or not event.isprintable():
        return False
    return sum(letter.isalpha() for letter in event) > 1 and answer_of(event) is None


def _clashes_of_models(request: CoreRequest, other_models: Sequence[GivenModel]) -> Iterator[tuple[str, str]]:
    """The pointer and the message for each option that the working models cannot serve."""
    given = [*dict(request.models).values(), *other_models]
    if request.weights.method == "calibrated":
        if any(isinstance(spec, KnownProbability) for spec in given):
            yield "/weights/method", "Calibrated weights balance a formula, so known_probability cannot go with them."
        if not any(RECIPES[name].weighted for name in request.estimators):
            yield "/weights/method", "regression has no weights, so they cannot be calibrated. Add doubly_robust."
    if len(request.trial.sources) > 1 and any(isinstance(spec, KnownProbability) for spec in given):
        yield (
            "/models/selection",
            "One known_probability cannot serve several source trials, each of which needs its own. Give selection a "
            "formula, such as 1 if patients were randomised among the trials.",
        )
    if request.inference.variance == "paper" and any(isinstance(spec, FlexibleModel) for spec in other_models):
        yield (
            "/inference/variance",
            "A flexible model has no paper variance. Choose hc3 or sandwich.",
        )
    if isinstance(request.models.switching, FlexibleModel):
        yield "/models/switching", "models.switching cannot be flexible. Give its formula, with ns() for a curve."
    bootstrap = request.inference.bootstrap
    if bootstrap and bootstrap.reselect and not any(isinstance(spec, StepwiseModel) for spec in given):
        yield "/inference/bootstrap/reselect", "`reselect` repeats a search, but no model is stepwise. Leave it out."
