"""The checks and the warnings of a result, in a reader's words and with the gravest first."""

from collections import Counter
from collections.abc import Iterator

from doseswitch.analysis.result.checks import Check, CheckName, CheckStatus
from doseswitch.analysis.result.warnings import AnalysisWarning, Severity
from doseswitch.analysis.result.whole import AnalysisResult
from doseswitch.reports.text import words

TITLES: dict[CheckName, str] = {
    "placebo": "Placebo arms",
    "early_visits": "Early visits",
    "sources": "Source trials",
    "curvature": "Curvature",
    "overlap": "Overlap",
    "balance": "Balance",
    "sites": "Sites",
    "dropouts": "Follow-up",
    "switching_rule": "Switching rule",
    "second_program": "Second program",
}
STATUSES: dict[CheckStatus, str] = {
    "failed": "Failed",
    "inconclusive": "Inconclusive",
    "passed": "Passed",
    "not_run": "Not run",
}
_SEVERITY_HEADINGS: dict[Severity, str] = {"serious": "Serious warnings:", "caution": "Cautions:", "note": "Notes:"}


def ordered_checks(result: AnalysisResult) -> list[Check]:
    """The checks, with those that failed first and those that were not run last."""
    return sorted(result.checks, key=lambda check: list(STATUSES).index(check.status))


def ordered_warnings(result: AnalysisResult) -> list[AnalysisWarning]:
    """The warnings, with the serious ones first and the notes last."""
    return sorted(result.warnings, key=lambda warning: list(_SEVERITY_HEADINGS).index(warning.severity))


def tally(result: AnalysisResult) -> str:
    """How many checks have each status, as a sentence."""
    if not result.checks:
        return "The release that made this result did not record its checks. Run the analysis again to get them."
    numbers = Counter(check.status for check in result.checks)
    parts = [f"{numbers[status]} {word.lower()}" for status, word in STATUSES.items() if numbers[status]]
    return f"Checks: {', '.join(parts)}."


def checks_as_text(result: AnalysisResult) -> Iterator[str]:
    """The tally, and a paragraph for each check. A terminal's reader writes requests, so the fields stay named."""
    yield words.paragraph(tally(result))
    for check in ordered_checks(result):
        yield words.paragraph(f"- {TITLES[check.name]}, {STATUSES[check.status].lower()}: {check.detail}")


def warnings_as_text(result: AnalysisResult) -> Iterator[str]:
    """The warnings, under a heading for each severity."""
    if not result.warnings:
        yield "Warnings: none"
    for severity, heading in _SEVERITY_HEADINGS.items():
        warnings = [warning for warning in result.warnings if warning.severity == severity]
        if warnings:
            yield heading
        for warning in warnings:
            yield words.paragraph(f"Warning, {warning.code}: {warning.message}")
