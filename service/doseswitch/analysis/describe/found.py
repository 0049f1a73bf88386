"""What a check on the data gives."""

from collections.abc import Iterator

from doseswitch.analysis.result.warnings import WarningCode

Found = Iterator[tuple[WarningCode, str]]
"""The code and the message of each warning."""
