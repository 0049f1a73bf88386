"""Reasons for caution."""

from typing import Literal

from pydantic import Field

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
    "late_switches",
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
    "unknown_doses",
    "unused_censoring",
    "unused_sites",
    "verification_failed",
    "verification_partial",
    "visit_order",
]

Severity = Literal["serious", "caution", "note"]

# With one of these, the estimate may answer another question than the one asked, or be plainly wrong.
_SERIOUS: set[WarningCode] = {
    "censoring_flag",
    "constant_switch_flag",
    "early_gap",
    "impossible_counterfactual",
    "imputed_rows",
    "late_switches",
    "mixed_measures",
    "model_moves_mean",
    "no_variation",
    "outcome_as_covariate",
    "placebo_gap",
    "repeated_patients",
    "short_follow_up",
    "source_switchers",
    "sources_disagree",
    "stacked_copies",
    "suspect_values",
    "switch_flag",
    "unused_censoring",
    "verification_failed",
    "visit_order",
}
# These cast no doubt on the first estimate.
_NOTES: set[WarningCode] = {
    "aliased_columns",
    "failed_cells",
    "failed_subgroups",
    "no_early_visit",
    "not_randomised",
    "selection_separation",
    "subgroup_gaps",
}


def severity_of(code: WarningCode) -> Severity:
    """How much a warning with this code should worry the reader."""
    if code in _SERIOUS:
        return "serious"
    return "note" if code in _NOTES else "caution"


class AnalysisWarning(ResultPart):
    """A reason for caution."""

    code: WarningCode
    """Stable. Later releases may add codes."""
    message: str
    """What was seen, and what to do."""
    severity: Severity = Field(default_factory=lambda fields: severity_of(fields["code"]))
    """`serious`: do not use the estimate until you know the cause. `caution`: it may be biased, or its interval too
    narrow. `note`: it is not in doubt."""
    patients: list[str] = Field(default=[], exclude_if=lambda patients: not patients)
    """The `patient_id` of the rows that the message lists. Only for a caller with the scope `data`, and only while the
    dataset exists."""


def urgent_first(warnings: list[AnalysisWarning]) -> list[AnalysisWarning]:
    """Put a failed verification, which says that the numbers may be wrong, before the other warnings."""
    return sorted(warnings, key=lambda warning: warning.code != "verification_failed")
