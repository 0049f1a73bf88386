"""Which options go together. A combination that has no meaning is refused by name."""

import math
from collections.abc import Iterator

from doseswitch.analysis.request import AnalysisRequest, KnownProbability, StepwiseModel
from doseswitch.errors import Problems, refusal
from doseswitch.settings import limits
from doseswitch.stats.influence import Variance
from doseswitch.stats.recipes import RECIPES, Estimator


def check_options(request: AnalysisRequest, rows: int, problems: Problems) -> None:
    for pointer, detail in _clashes(request):
        problems.add("unsupported_combination", detail, pointer)
    with problems.at():
        variances_of(request.estimators[0], request)
    if request.models.selection is None and any(RECIPES[name].needs_selection for name in request.estimators):
        detail = 'models.selection is required, unless estimators is ["regression"].'
        problems.add("invalid_request", detail, "/models/selection")

    cells, most = math.prod(len(given) for _, given in request.sensitivity.models or () if given), limits()
    if cells > most.max_grid_cells:
        detail = f"The grid has {cells} cells, and the limit is {most.max_grid_cells}. List fewer models."
        problems.add("too_large", detail, "/sensitivity/models")
    if (bootstrap := request.inference.bootstrap) and bootstrap.replicates * rows * cells > most.max_replicate_rows:
        detail = (
            f"Replicates times rows times grid cells is over the limit of {most.max_replicate_rows}. Ask for fewer."
        )
        problems.add("too_large", detail, "/inference/bootstrap/replicates")


def variances_of(estimator: Estimator, request: AnalysisRequest) -> list[Variance]:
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
    }
    obstacle = next((name for name, present in obstacles.items() if present), None)
    if obstacle is None:
        return ["hc3", "sandwich", "paper"]
    if request.inference.variance == "paper":
        detail = f"The paper's variance is that of plain doubly_robust, and does not exist with {obstacle}."
        raise refusal("unsupported_combination", f"{detail} Choose hc3 or sandwich.", "/inference/variance")
    return ["hc3", "sandwich"]


def _clashes(request: AnalysisRequest) -> Iterator[tuple[str, str]]:
    outcome, models, grid = request.outcome, request.models, request.sensitivity.models
    for option, family in (("event", "binomial"), ("exposure", "poisson")):
        if getattr(outcome, option) is not None and outcome.family != family:
            yield f"/outcome/{option}", f"`{option}` belongs to the {family} family, not {outcome.family}. Change one."
    if models.switching is not None and request.switched is None:
        yield "/models/switching", "models.switching needs a switch column. Add `switched`, or leave the model out."
    if (models.observed is not None) != (request.missing.outcome == "weight"):
        yield "/models/observed", 'models.observed and missing.outcome "weight" go together. Give both, or neither.'
    if grid and grid.selection and not RECIPES[request.estimators[0]].needs_selection:
        yield "/sensitivity/models/selection", "The grid is of the first estimator, and regression uses no selection."

    given = [spec for _, spec in models] + [spec for _, specs in grid or () for spec in specs or ()]
    if request.weights.method == "calibrated":
        if any(isinstance(spec, KnownProbability) for spec in given):
            yield "/weights/method", "Calibrated weights balance a formula, so known_probability cannot go with them."
        if not any(RECIPES[name].weighted for name in request.estimators):
            yield "/weights/method", "regression has no weights, so they cannot be calibrated. Add doubly_robust."
    bootstrap = request.inference.bootstrap
    if bootstrap and bootstrap.reselect and not any(isinstance(spec, StepwiseModel) for spec in given):
        yield "/inference/bootstrap/reselect", "`reselect` repeats a search, but no model is stepwise. Leave it out."
