"""What a check on the data gives."""

from collections.abc import Iterable, Iterator

from doseswitch.analysis.result.warnings import AnalysisWarning, WarningCode

Found = Iterator[tuple[WarningCode, str]]
"""The code and the message of each warning."""


def as_warnings(found: Iterable[tuple[WarningCode, str]]) -> list[AnalysisWarning]:
    """As a result has them."""
    return [AnalysisWarning(code=code, message=message) for code, message in found]
