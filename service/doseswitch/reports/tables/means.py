"""The means behind the primary estimate: the switchers' own, and the parts of (θ₁ − θ₂) / π^S."""

from collections.abc import Iterator, Mapping

from doseswitch.analysis.result.estimates import EffectEstimate, Quantity, Ratio
from doseswitch.reports.tables.tabular import Line, Tabular
from doseswitch.reports.text import words
from doseswitch.reports.text.names import Names

BOUNDED = "The interval of a risk or a share is made on the logit scale, so that it stays within 0 and 1."
_SHARE = "Share who switched"
_ARM_ALONE = "That arm with no model"


def ratios(names: Names, first: EffectEstimate) -> dict[str, Ratio]:
    """Those that it has, by name."""
    if first.switchers is None:
        return {}
    name = f"{names.kind} ratio" if names.kind in ("risk", "rate") else f"ratio of {names.kind}s"
    both = {name: first.switchers.ratio, "odds ratio": first.switchers.odds_ratio}
    return {name: own for name, own in both.items() if own}


def own_means(names: Names, first: EffectEstimate) -> Tabular | None:
    """With no switch column they are among the parts, so only a ratio is news."""
    request, own, named = names.request, first.switchers, ratios(names, first)
    if own is None or not (request.switched or named):
        return None
    target, source = names.arms
    otherwise = f"Had they stayed on {source}" if request.switched else f"On {source}, transported"
    means = {f"On {target}": own.actual, otherwise: own.had_they_stayed}
    lines = [
        Line(name.capitalize(), [words.number(ratio.estimate), words.NONE, words.interval(ratio.ci)])
        for name, ratio in named.items()
    ]
    notes = ["A ratio's interval is made on the log scale."] * bool(named)
    if request.switched and (request.outcome.censored or request.missing.outcome in ("weight", "sequential")):
        notes.append("Both figures are estimates of what would have been seen had nobody left.")
    whose = "The switchers' own" if request.switched else "The target trial's"
    return _table(f"{whose} {names.kind}s", first, means, lines, notes)


def parts(names: Names, first: EffectEstimate, arm_mean: Quantity | None) -> Tabular:
    """θ₁, θ₂ and π^S. `arm_mean` is the target arm's own figure, which stands beside θ₁."""
    target, source = names.arms
    components = first.components
    figures: dict[str, Quantity] = {f"On {target}": components.target_mean}
    notes = []
    if arm_mean:
        figures[_ARM_ALONE] = arm_mean
        notes.append(
            f"“{_ARM_ALONE}” is {names.unadjusted} of the patients on {target}. The row above it is the models' "
            "estimate for the whole target trial."
        )
    figures[f"On {source}, transported"] = components.transported_mean
    figures["Difference in the whole arm"] = components.difference
    if names.request.switched:
        figures[_SHARE] = components.switch_probability
    return _table("The parts of the primary estimate", first, figures, [], notes)


def _table(
    caption: str, first: EffectEstimate, figures: Mapping[str, Quantity], more: list[Line], notes: list[str]
) -> Tabular:
    head = ["", "Estimate", "Std. error", words.interval_head(first.ci)]
    is_bounded = any(words.limits(own) is not own.ci for own in figures.values())
    return Tabular(caption, head, [*_lines(figures), *more], [BOUNDED] * is_bounded + notes)


def _lines(figures: Mapping[str, Quantity]) -> Iterator[Line]:
    common = max(own.std_error for label, own in figures.items() if label != _SHARE)
    for label, own in figures.items():
        scale = own.std_error if label == _SHARE else common
        cells = [words.number(own.estimate, scale), words.number(own.std_error, scale)]
        yield Line(label, [*cells, words.interval(words.limits(own), scale)])
