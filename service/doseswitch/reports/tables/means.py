"""The means behind the primary estimate: those of the switchers, and the parts of (θ₁ − θ₂) / π^S."""

from collections.abc import Iterator, Mapping

from doseswitch.analysis.result.estimates import EffectEstimate, Quantity, Ratio
from doseswitch.reports.outcomes.base import OutcomeWording
from doseswitch.reports.tables.tabular import TableLine, Tabular
from doseswitch.reports.text import words

BOUNDED = "The interval of a risk or a share is made on the logit scale, so that it stays within 0 and 1."
_SHARE = "Share who switched"
_DIFFERENCE = "Difference in the whole arm"
_ARM_ALONE = "That arm with no model"


def ratios(wording: OutcomeWording, primary: EffectEstimate) -> dict[str, Ratio]:
    """The effect as a ratio and as an odds ratio, by name, as far as the result has them."""
    if primary.switchers is None:
        return {}
    statistic = wording.statistic
    ratio_name = f"{statistic} ratio" if statistic in ("risk", "rate") else f"ratio of {statistic}s"
    candidates = {ratio_name: primary.switchers.ratio, "odds ratio": primary.switchers.odds_ratio}
    return {name: ratio for name, ratio in candidates.items() if ratio}


def switchers_table(wording: OutcomeWording, primary: EffectEstimate) -> Tabular | None:
    """The switchers' mean as it was and had they stayed, with any ratios.

    With no switch column those means are θ₁ and θ₂, so the table is shown only if it has a ratio to add.
    """
    has_switch_column = wording.request.switched is not None
    named_ratios = ratios(wording, primary)
    if primary.switchers is None or not (has_switch_column or named_ratios):
        return None
    target, source = wording.names.arms
    otherwise = f"Had they stayed on {source}" if has_switch_column else f"On {source}, transported"
    means = {f"On {target}": primary.switchers.actual, otherwise: primary.switchers.had_they_stayed}
    ratio_lines = [
        TableLine(name.capitalize(), [words.number(ratio.estimate), words.NONE, words.interval(ratio.ci)])
        for name, ratio in named_ratios.items()
    ]
    notes = []
    if named_ratios:
        notes.append("A ratio's interval is made on the log scale.")
    if has_switch_column and wording.has_dropouts:
        notes.append("Both figures are estimates of what would have been seen had nobody left.")
    whose = "The switchers' own" if has_switch_column else "The target trial's"
    return _table(f"{whose} {wording.statistic}s", wording, primary, means, ratio_lines, notes)


def components_table(wording: OutcomeWording, primary: EffectEstimate, arm_mean: Quantity | None) -> Tabular:
    """θ₁, θ₂, their difference and π^S. `arm_mean` is the target arm's figure with no model, to stand beside θ₁."""
    target, source = wording.names.arms
    components = primary.components
    figures: dict[str, Quantity] = {f"On {target}": components.target_mean}
    notes = []
    if arm_mean:
        figures[_ARM_ALONE] = arm_mean
        notes.append(
            f"“{_ARM_ALONE}” is {wording.unadjusted} of the patients on {target}. The row above it is the models' "
            "estimate for the whole target trial."
        )
    figures[f"On {source}, transported"] = components.transported_mean
    figures[_DIFFERENCE] = components.difference
    if wording.request.switched:
        figures[_SHARE] = components.switch_probability
    return _table("The parts of the primary estimate", wording, primary, figures, [], notes)


def _table(
    caption: str,
    wording: OutcomeWording,
    primary: EffectEstimate,
    figures: Mapping[str, Quantity],
    last_lines: list[TableLine],
    notes: list[str],
) -> Tabular:
    head = ["", "Estimate", "Std. error", words.interval_head(primary.ci)]
    if any(words.limits(figure) is not figure.ci for figure in figures.values()):
        notes = [BOUNDED, *notes]
    return Tabular(caption, head, [*_lines(wording, figures), *last_lines], notes)


def _lines(wording: OutcomeWording, figures: Mapping[str, Quantity]) -> Iterator[TableLine]:
    """The means all get the same digits, so that they line up. The share is on another scale."""
    is_risk = wording.request.outcome.is_risk
    common_scale = max(figure.std_error for label, figure in figures.items() if label != _SHARE)
    for label, figure in figures.items():
        scale = figure.std_error if label == _SHARE else common_scale
        cells = [
            words.number(figure.estimate, scale, percent=is_risk),
            words.number(figure.std_error, scale, percent=is_risk),
            words.interval(words.limits(figure), scale, percent=is_risk),
        ]
        if is_risk:
            label += " (percentage points)" if label == _DIFFERENCE else " (%)"
        yield TableLine(label, cells)
