"""A result as text for a terminal."""

from collections.abc import Iterator

from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.result.estimates import EffectEstimate
from doseswitch.analysis.result.whole import AnalysisResult
from doseswitch.reports.addons import sections_of
from doseswitch.reports.outcomes.base import OutcomeWording
from doseswitch.reports.outcomes.catalogue import wording_of
from doseswitch.reports.section import summary_row
from doseswitch.reports.tables import means
from doseswitch.reports.tables.baseline import after_weighting
from doseswitch.reports.tables.observed import observed_outcomes
from doseswitch.reports.text import words
from doseswitch.reports.text.checks import checks_as_text, warnings_as_text
from doseswitch.reports.text.methods import jackknife
from doseswitch.reports.text.statements import answer

_MOST_TABLE_LINES = 20


def summarise(request: AnalysisRequest, result: AnalysisResult) -> str:
    """The answer, its tables, the optional sections and the warnings of an analysis, as plain text."""
    wording = wording_of(request, result)
    primary = result.estimates[request.estimators[0]]
    sections = sections_of(wording, result)

    lines = []
    for section in sections:
        alarm = section.alarm()
        if alarm:
            lines += [words.paragraph(alarm), ""]
    lines += [words.paragraph(answer(request, result)), ""]
    lines += _estimates(result, primary)
    lines += ["", *checks_as_text(result)]
    lines += _tables(wording, result, primary)
    lines += ["", *_counts(request, result)]
    if primary.bootstrap:
        percentile = words.interval(primary.bootstrap.percentile, primary.std_error)
        bca = words.interval(primary.bootstrap.bca, primary.std_error)
        lines.append(f"Bootstrap: percentile interval {percentile}, BCa {bca}")
    for section in reversed(sections):  # the report has the longest first
        lines += ["", *section.summary()]

    variance = jackknife(wording.names, result) or primary.variance_method
    lines += ["", words.paragraph(f"Variance: {variance}")]
    lines += warnings_as_text(result)
    return "\n".join(lines)


def _estimates(result: AnalysisResult, primary: EffectEstimate) -> Iterator[str]:
    yield f"{'Estimator':<16}{'Estimate':>10}{'Std. error':>12}{words.interval_head(primary.ci):>22}{'p-value':>10}"
    for name, estimate in result.estimates.items():
        yield summary_row(name, estimate)
    for name, error in result.unavailable.items():
        yield words.paragraph(f"{name} is unavailable. {error.detail}")


def _tables(wording: OutcomeWording, result: AnalysisResult, primary: EffectEstimate) -> Iterator[str]:
    candidates = (
        means.switchers_table(wording, primary),
        means.components_table(wording, primary, result.diagnostics.target_arm_mean),
        observed_outcomes(wording, result),
        after_weighting(wording.names, result),
    )
    tables = [table for table in candidates if table]
    for table in tables:
        yield ""
        yield from table.as_text(most=_MOST_TABLE_LINES)
    # The text has no notes, but without this one an interval that is not symmetric would look wrong.
    if any(means.BOUNDED in table.notes for table in tables):
        yield ""
        yield means.BOUNDED


def _counts(request: AnalysisRequest, result: AnalysisResult) -> list[str]:
    counts = result.diagnostics.counts
    weights = result.diagnostics.weights
    worth = ""
    if weights:
        effective_size = f"worth {weights.effective_sample_size:.1f} after weighting"
        if weights.patients == counts.source_arm:
            worth = f", {effective_size}"
        else:
            worth = f"; the {weights.patients} with an outcome are {effective_size}"
    sources = " + ".join(map(str, request.trial.sources))
    return [
        f"Target trial {request.trial.target}: {counts.target_trial} patients, {counts.target_arm} in the target arm",
        f"Source trial {sources}: {counts.source_trial} patients, {counts.source_arm} in the source arm" + worth,
    ]
