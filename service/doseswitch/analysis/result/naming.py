"""Name the patients behind the row numbers in a result's warnings.

A stored result outlives its dataset, and is read by callers who may not see patients. So it holds row numbers only, and
the names are added each time that it is shown to a caller who may.
"""

import re
from typing import TypeVar

from doseswitch.analysis.core_request import CoreRequest
from doseswitch.analysis.result.warnings import AnalysisWarning
from doseswitch.analysis.result.whole import AnalysisResult
from doseswitch.columns.column import Column
from doseswitch.columns.table import Table

Result = TypeVar("Result", bound=AnalysisResult)

# As `errors.row_numbers` writes them.
_ROW_NUMBERS = re.compile(r"(?:\(|\bin )rows? (\d+(?:, \d+)*)")


def has_patients_to_name(result: AnalysisResult, request: CoreRequest) -> bool:
    """Whether `with_patients_named` would change anything, so that the dataset is worth reading."""
    return any(_rows_listed(warning, request) for warning in result.warnings)


def with_patients_named(result: Result, request: CoreRequest, table: Table) -> Result:
    """The result, in which each warning that lists rows of `table` also names their patients."""
    if request.patient_id is None or not has_patients_to_name(result, request):
        return result
    identifiers = table[request.patient_id]
    warnings = [_named(warning, _rows_listed(warning, request), identifiers) for warning in result.warnings]
    return result.model_copy(update={"warnings": warnings})


def anonymous_message(warning: AnalysisWarning) -> str:
    """The warning's message as it is stored, with no patient named."""
    return warning.message.removesuffix(_naming_sentence(warning.patients))


def _rows_listed(warning: AnalysisWarning, request: CoreRequest) -> list[int]:
    """The rows of the dataset that a warning lists, from 0."""
    counts_within_a_copy = request.imputation is not None and request.imputation.column is not None
    # The rows that an upload skipped are those of the file, and not of the dataset.
    if request.patient_id is None or counts_within_a_copy or warning.code == "rows_skipped_on_upload":
        return []
    lists = _ROW_NUMBERS.findall(warning.message)
    return [int(number) - 1 for numbers in lists for number in numbers.split(", ")]


def _named(warning: AnalysisWarning, rows: list[int], identifiers: Column) -> AnalysisWarning:
    known = [row for row in rows if 0 <= row < len(identifiers.values) and not identifiers.missing[row]]
    patients = list(dict.fromkeys(identifiers.spell(identifiers.values[row]) for row in known))
    message = anonymous_message(warning) + _naming_sentence(patients)
    return warning.model_copy(update={"message": message, "patients": patients})


def _naming_sentence(patients: list[str]) -> str:
    if not patients:
        return ""
    return f" The listed rows are of the patient{'s' if len(patients) > 1 else ''} {', '.join(patients)}."
