"""A result as text for a terminal."""

from collections.abc import Iterator, Sequence
from typing import Any

from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.result.estimates import EffectEstimate
from doseswitch.analysis.result.whole import AnalysisResult
from doseswitch.reports.addons import sections_of
from doseswitch.reports.section import Section, summary_row
from doseswitch.reports.tables import means
from doseswitch.reports.tables.baseline import after_weighting
from doseswitch.reports.tables.observed import observed_outcomes
from doseswitch.reports.text import words
from doseswitch.reports.text.methods import jackknife
from doseswitch.reports.text.names import Names
from doseswitch.reports.text.statements import answer


def summarise(request: AnalysisRequest, result: AnalysisResult) -> str:
    first, counts = result.estimates[request.estimators[0]], result.diagnostics.counts
    names, sections, weights = Names.of(request, result), sections_of(request, result), result.diagnostics.weights
    tables = (
        means.own_means(names, first),
        means.parts(names, first, result.diagnostics.target_arm_mean),
        observed_outcomes(names, result),
        after_weighting(names, result),
    )
    lines = [
        *(words.paragraph(alarm) + "\n" for section in sections if (alarm := section.alarm())),
        words.paragraph(answer(request, result)),
        "",
        f"{'Estimator':<16}{'Estimate':>10}{'Std. error':>12}{words.interval_head(first.ci):>22}{'p-value':>10}",
        *(summary_row(name, estimate) for name, estimate in result.estimates.items()),
        *(words.paragraph(f"{name} is unavailable. {error.detail}") for name, error in result.unavailable.items()),
        *(line for table in tables if table for line in ("", *table.as_text(most=20))),
        *(["", means.BOUNDED] * any(table and means.BOUNDED in table.notes for table in tables)),
        "",
        f"Target trial {request.trial.target}: {counts.target_trial} patients, {counts.target_arm} in the target arm",
        f"Source trial {request.trial.source}: {counts.source_trial} patients, {counts.source_arm} in the source arm"
        + (f", worth {weights.effective_sample_size:.1f} after weighting" if weights else ""),
        *_extras(first, sections),
        "",
        words.paragraph(f"Variance: {jackknife(request, result) or first.variance_method}"),
        *([words.paragraph(f"Warning, {w.code}: {w.message}") for w in result.warnings] or ["Warnings: none"]),
    ]
    return "\n".join(lines)


def _extras(first: EffectEstimate, sections: Sequence[Section[Any]]) -> Iterator[str]:
    if first.bootstrap:
        limits = (words.interval(part, first.std_error) for part in (first.bootstrap.percentile, first.bootstrap.bca))
        yield "Bootstrap: percentile interval {}, BCa {}".format(*limits)
    for section in reversed(sections):  # the report has the longest first
        yield from ("", *section.summary())
