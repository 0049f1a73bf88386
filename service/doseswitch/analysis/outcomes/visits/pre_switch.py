"""What `early_adjusted` and `history_adjusted` need of a request and of the data."""

import numpy as np

from doseswitch.analysis.core_request import CoreRequest
from doseswitch.analysis.outcomes.visits.reading import visits_of
from doseswitch.analysis.outcomes.visits.series import check_size_with_history
from doseswitch.analysis.study.study import Study
from doseswitch.columns.levels import fold
from doseswitch.errors import quoted, refusal
from doseswitch.stats.outcomes.courses import fill_gaps
from doseswitch.stats.outcomes.pre_switch import PreSwitchHistory
from doseswitch.stats.recipes import RECIPES, Estimator, HistoryUsed


def obstacle_to_history(request: CoreRequest, used: HistoryUsed) -> str | None:
    """Why a request with visits cannot have such an estimator, as the rest of a sentence about it."""
    assert request.visits is not None
    history = request.visits.history
    if request.switched is None:
        return "uses what was seen before the switch, and so needs `switched`. Add it, or use doubly_robust."
    if history is not None and {fold(name) for name in history} <= {fold(request.switched.column)}:
        return "needs a history. In visits.history, list the scores that show how a patient is doing."
    if used == "until_own_switch" and history is None and request.outcome.family == "binomial":
        return (
            "needs an explicit visits.history for a binomial outcome. A yes or no does not show why a patient "
            "switched, and with that alone the estimate can have the wrong sign. List the scores behind the decision."
        )
    return None


def pre_switch_history(study: Study) -> PreSwitchHistory | None:
    """None unless the request has an estimator that uses it, and the study has a switch flag."""
    outcomes = visits_of(study)
    series = outcomes.series
    is_used = any(RECIPES[name].history for name in study.plan.request.estimators)
    if series.switched is None or not is_used:
        return None
    visits = len(series.visits)
    unswitched = np.where(study.cohort.in_target_arm, (series.switched == 0).sum(axis=0), visits)

    def lay_out() -> PreSwitchHistory:
        history = np.zeros((visits - 1, len(unswitched), len(outcomes.plan.history)))
        for model in ("target_outcome", "source_outcome"):
            design = study.designs[model].matrix
            arm = study.cohort.fitted_by(model)
            check_size_with_history(design, (visits - 1) * len(outcomes.plan.history))
            for place, name in enumerate(outcomes.plan.history):
                history[..., place] += fill_gaps(series.measures[name][:-1], design, arm)
        return PreSwitchHistory(visits, unswitched, history)

    formulas = study.plan.formulas
    key = ("before the switch", formulas["target_outcome"], formulas["source_outcome"], visits)
    return study.cache.once(key, lay_out, lambda made: made.history.size)


def check_histories_match(study: Study, estimator: Estimator) -> None:
    """Refuse a history column that one arm has at a visit and the other wholly lacks. No gap there can be filled."""
    used = RECIPES[estimator].history
    record = pre_switch_history(study)
    if used is None or record is None or record.last_unswitched_visit == record.visits:
        return
    outcomes = visits_of(study)
    through = max(record.switchers_by_visit()) if used == "until_own_switch" else record.last_unswitched_visit
    for name in outcomes.plan.history:
        for visit, values in zip(outcomes.series.visits[:through], outcomes.series.measures[name], strict=False):
            lacking = [side for side, arm in study.cohort.arms.items() if np.isnan(values[arm]).all()]
            if len(lacking) == 1:
                raise refusal(
                    "not_estimable",
                    f"{estimator} predicts from the history in both arms, but the {lacking[0]} arm has no {name} at "
                    f"the visit {quoted(visit)}. List only visits and history columns that both trials recorded.",
                    "/visits",
                )
