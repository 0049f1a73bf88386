"""What sets each estimator apart. A request can be checked against this without fitting anything."""

from dataclasses import dataclass
from typing import Literal

Estimator = Literal["doubly_robust", "semiparametric", "regression", "early_adjusted", "history_adjusted"]
ModelName = Literal["target_outcome", "source_outcome", "selection", "switching", "observed"]
HistoryUsed = Literal["until_anybody_switched", "until_own_switch"]


@dataclass(frozen=True)
class Recipe:
    """How one estimator weights m, and whom it averages over."""

    weighted: bool
    """The source outcome model is fitted with weights π / (1 − π)."""
    over_both_trials: bool
    """The means are over both trials, weighted by π, and not over the target trial."""
    has_paper_variance: bool = False
    history: HistoryUsed | None = None
    """How much of what was seen before the switch enters θ₂. The paper's estimators use none."""

    @property
    def needs_selection(self) -> bool:
        """Whether it uses π at all."""
        return self.weighted or self.over_both_trials


RECIPES: dict[Estimator, Recipe] = {
    "doubly_robust": Recipe(weighted=True, over_both_trials=False, has_paper_variance=True),
    "semiparametric": Recipe(weighted=True, over_both_trials=True),
    "regression": Recipe(weighted=False, over_both_trials=False),
    "early_adjusted": Recipe(weighted=True, over_both_trials=False, history="until_anybody_switched"),
    "history_adjusted": Recipe(weighted=True, over_both_trials=False, history="until_own_switch"),
}
PAPERS_ESTIMATORS: tuple[Estimator, ...] = ("doubly_robust", "semiparametric", "regression")
"""A request's default. The others are our extension, and rest on other assumptions."""
