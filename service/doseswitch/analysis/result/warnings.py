"""Reasons for caution."""

from typing import Literal

from doseswitch.analysis.result.base import ResultPart

WarningCode = Literal[
    "aliased_columns",
    "ambiguous_missing",
    "bootstrap_failures",
    "extreme_dropout_weights",
    "extreme_probabilities",
    "failed_cells",
    "few_switchers",
    "full_leverage",
    "ill_conditioned",
    "merged_levels",
    "model_search",
    "no_variation",
    "numbers_as_categories",
    "outcome_separation",
    "placebo_gap",
    "repeated_patients",
    "residual_imbalance",
    "rows_left_out",
    "selection_separation",
    "thin_effective_sample",
    "tiny_arm",
]


class AnalysisWarning(ResultPart):
    """A reason for caution."""

    code: WarningCode
    """Stable. Later releases may add codes."""
    message: str
    """What was seen, and what to do."""
