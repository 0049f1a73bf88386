"""A result as text for a terminal."""

import textwrap

from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.result.estimates import EffectEstimate
from doseswitch.analysis.result.whole import AnalysisResult


def summarise(request: AnalysisRequest, result: AnalysisResult) -> str:
    first, counts = result.estimates[request.estimators[0]], result.diagnostics.counts
    parts, weights = first.components, result.diagnostics.weights
    who = "the whole arm" if counts.switchers is None else f"the {counts.switchers} patients who switched"
    lines = [
        _wrap(
            f"In {who}, mean {request.outcome.column} was an estimated {abs(first.estimate):.3f} "
            f"{'lower' if first.estimate < 0 else 'higher'} than it would have been on {request.arm.source}."
        ),
        "",
        f"{'Estimator':<16}{'Estimate':>10}{'Std. error':>12}{f'{first.ci.level:.0%} interval':>22}{'p-value':>10}",
        *(_row(name, estimate) for name, estimate in result.estimates.items()),
        *(_wrap(f"{name} is unavailable. {error.detail}") for name, error in result.unavailable.items()),
        "",
        f"{f'Mean on {request.arm.target}':<44}{parts.target_mean.estimate:>9.3f}",
        f"{f'Mean on {request.arm.source}, transported':<44}{parts.transported_mean.estimate:>9.3f}",
        f"{'Share who switched':<44}{parts.switch_probability.estimate:>9.3f}",
        "",
        f"Target trial {request.trial.target}: {counts.target_trial} patients, {counts.target_arm} in the target arm",
        f"Source trial {request.trial.source}: {counts.source_trial} patients, {counts.source_arm} in the source arm"
        + (f", worth {weights.effective_sample_size:.1f} after weighting" if weights else ""),
        f"Variance: {first.variance_method}",
        *([_wrap(f"Warning, {w.code}: {w.message}") for w in result.warnings] or ["Warnings: none"]),
    ]
    return "\n".join(lines)


def _row(name: str, estimate: EffectEstimate) -> str:
    interval = f"{estimate.ci.lower:.3f} to {estimate.ci.upper:.3f}"
    p_value = "none" if estimate.p_value is None else f"{estimate.p_value:.3g}"
    return f"{name:<16}{estimate.estimate:>10.3f}{estimate.std_error:>12.3f}{interval:>22}{p_value:>10}"


def _wrap(text: str) -> str:
    return textwrap.fill(text, 100, subsequent_indent="  ")
