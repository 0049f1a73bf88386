"""A result as text for a terminal."""

import textwrap
from collections.abc import Iterator

from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.result.estimates import EffectEstimate, TestedQuantity
from doseswitch.analysis.result.sensitivity import GridCell
from doseswitch.analysis.result.whole import AnalysisResult
from doseswitch.reports import words
from doseswitch.reports.forest import cell_name, grid_key
from doseswitch.reports.statements import answer


def summarise(request: AnalysisRequest, result: AnalysisResult) -> str:
    first, counts = result.estimates[request.estimators[0]], result.diagnostics.counts
    parts, weights = first.components, result.diagnostics.weights
    lines = [
        _wrap(answer(request, result)),
        "",
        f"{'Estimator':<16}{'Estimate':>10}{'Std. error':>12}{f'{first.ci.level:.0%} interval':>22}{'p-value':>10}",
        *(_row(name, estimate) for name, estimate in result.estimates.items()),
        *(_wrap(f"{name} is unavailable. {error.detail}") for name, error in result.unavailable.items()),
        "",
        f"{f'Mean on {request.arm.target}':<44}{parts.target_mean.estimate:>9.3f}",
        f"{f'Mean on {request.arm.source}, transported':<44}{parts.transported_mean.estimate:>9.3f}",
        *([f"{'Share who switched':<44}{parts.switch_probability.estimate:>9.3f}"] if request.switched else []),
        "",
        f"Target trial {request.trial.target}: {counts.target_trial} patients, {counts.target_arm} in the target arm",
        f"Source trial {request.trial.source}: {counts.source_trial} patients, {counts.source_arm} in the source arm"
        + (f", worth {weights.effective_sample_size:.1f} after weighting" if weights else ""),
        *_extras(first, result),
        f"Variance: {first.variance_method}",
        *([_wrap(f"Warning, {w.code}: {w.message}") for w in result.warnings] or ["Warnings: none"]),
    ]
    return "\n".join(lines)


def _extras(first: EffectEstimate, result: AnalysisResult) -> Iterator[str]:
    checks = result.sensitivity
    if first.bootstrap:
        limits = (words.interval(part, first.std_error) for part in (first.bootstrap.percentile, first.bootstrap.bca))
        yield "Bootstrap: percentile interval {}, BCa {}".format(*limits)
    if checks.tipping_point:
        yield f"Shifts compatible with no effect: {words.interval(checks.tipping_point.null_compatible_shifts)}"
    if checks.placebo:
        yield from (_row("placebo gap", checks.placebo.gap), _row("anchored", checks.placebo.anchored))
    if checks.models:
        key = grid_key(checks.models)
        yield from (_wrap(f"{name}: {text}") for names in key.values() for text, name in names.items())
        for cell in checks.models:
            name = cell_name(cell, key) + " *" * cell.primary
            yield f"{name:<16}{cell.error.code:>20}" if cell.error else _row(name, cell)


def _row(name: str, estimate: TestedQuantity | GridCell) -> str:
    assert estimate.ci is not None
    interval = f"{estimate.ci.lower:.3f} to {estimate.ci.upper:.3f}"
    p_value = "none" if estimate.p_value is None else f"{estimate.p_value:.3g}"
    return f"{name:<16}{estimate.estimate:>10.3f}{estimate.std_error:>12.3f}{interval:>22}{p_value:>10}"


def _wrap(text: str) -> str:
    return textwrap.fill(text, 100, subsequent_indent="  ")
