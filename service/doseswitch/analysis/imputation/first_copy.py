"""The first copy's diagnostics, warnings and per-patient figures, marked as that copy's and placed in the dataset."""

from collections.abc import Iterable

import numpy as np

from doseswitch.analysis.imputation.copies import Copies
from doseswitch.analysis.imputation.pooling import Pooled
from doseswitch.analysis.result.diagnostics import Diagnostics
from doseswitch.analysis.result.warnings import AnalysisWarning, WarningCode
from doseswitch.arrays import Floats
from doseswitch.columns.levels import as_number

# These are raised from the pooled answers, or are about the upload.
_NOT_OF_ONE_COPY: set[WarningCode] = {
    "early_gap",
    "failed_horizons",
    "failed_visits",
    "impossible_counterfactual",
    "no_variation",
    "rows_skipped_on_upload",
}


def warnings_of_copies(first: Iterable[AnalysisWarning], pooled: Pooled) -> list[AnalysisWarning]:
    """The warnings about the imputation, those of the first copy, and what only a later copy's fits raised."""
    name = pooled.copies.name(0)
    marked = []
    for warning in first:
        is_of_all = pooled.summary.copies_are_alike or warning.code in _NOT_OF_ONE_COPY
        message = warning.message if is_of_all else name.say(warning.message)
        marked.append(warning.model_copy(update={"message": message}))
    codes = {warning.code for warning in marked}
    later = [warning for warning in pooled.fit_warnings if warning.code not in codes]
    return [*pooled.warnings, *marked, *later]


def diagnostics_of_copies(first: Diagnostics, pooled: Pooled) -> Diagnostics:
    """The first copy's diagnostics, with the dataset's own row numbers and the pooled mean of the target arm."""
    copies = pooled.copies
    rows = copies.rows_in_dataset(np.array([found.row - 1 for found in first.influential], dtype=np.intp)) + 1
    influential = [
        found.model_copy(update={"row": row}) for found, row in zip(first.influential, rows.tolist(), strict=True)
    ]
    changes = {
        "counts": copies.recounted(first.counts),
        "influential": influential,
        "target_arm_mean": pooled.arm_mean.target_arm_mean,
        "absent": first.absent | pooled.arm_mean.absent,
    }
    return first.model_copy(update=changes)


def patients_of_copies(first: dict[str, Floats], copies: Copies) -> dict[str, Floats]:
    """The first copy's figures for each patient, with the dataset's row numbers and a column that names the copy."""
    rows = copies.rows_in_dataset(first["row"].astype(np.intp) - 1) + 1.0
    number = as_number(copies.name(0).label)
    return first | {"row": rows, "copy": np.full(len(rows), 1.0 if np.isnan(number) else number)}
