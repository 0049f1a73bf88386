"""Reasons for caution."""

from typing import Literal

from doseswitch.analysis.result.base import ResultPart

WarningCode = Literal[
    "aliased_columns",
    "ambiguous_missing",
    "bootstrap_failures",
    "censoring_flag",
    "competing_event",
    "constant_switch_flag",
    "curved_outcome",
    "dropout_separation",
    "early_gap",
    "empty_history",
    "extreme_dropout_weights",
    "extreme_probabilities",
    "failed_cells",
    "failed_horizons",
    "failed_sources",
    "failed_subgroups",
    "failed_visits",
    "few_clusters",
    "few_copies",
    "few_events",
    "few_switchers",
    "filled_before_switch",
    "full_leverage",
    "ill_conditioned",
    "impossible_counterfactual",
    "imputed_rows",
    "merged_levels",
    "mixed_measures",
    "model_moves_mean",
    "model_search",
    "mostly_filled",
    "no_early_visit",
    "no_variation",
    "not_randomised",
    "numbers_as_categories",
    "outcome_as_covariate",
    "outcome_separation",
    "placebo_gap",
    "products_left_out",
    "repeated_patients",
    "residual_imbalance",
    "rows_left_out",
    "rows_skipped_on_upload",
    "selection_separation",
    "short_follow_up",
    "similar_levels",
    "skipped_for_positivity",
    "small_subgroups",
    "source_switchers",
    "sources_disagree",
    "stacked_copies",
    "subgroup_gaps",
    "suspect_values",
    "switch_flag",
    "switch_flag_reverts",
    "thin_effective_sample",
    "tiny_arm",
    "unequal_follow_up",
    "unexplained_switches",
    "unflagged_rows",
    "unused_censoring",
    "unused_sites",
    "verification_failed",
    "verification_partial",
    "visit_order",
]


class AnalysisWarning(ResultPart):
    """A reason for caution."""

    code: WarningCode
    """Stable. Later releases may add codes."""
    message: str
    """What was seen, and what to do."""


def urgent_first(warnings: list[AnalysisWarning]) -> list[AnalysisWarning]:
    """Put a failed verification, which says that the numbers may be wrong, before the other warnings."""
    return sorted(warnings, key=lambda warning: warning.code != "verification_failed")
