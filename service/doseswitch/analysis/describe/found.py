"""What a check on the data gives."""

from collections.abc import Iterable, Iterator

from doseswitch.analysis.result.warnings import AnalysisWarning, WarningCode

Found = Iterator[tuple[WarningCode, str]]
"""The code and the message of each warning."""


def as_warnings(found: Iterable[tuple[WarningCode, str]]) -> list[AnalysisWarning]:
    """Turn pairs of a code and a message into the warnings of a result."""
    return [AnalysisWarning(code=code, message=message) for code, message in found]
