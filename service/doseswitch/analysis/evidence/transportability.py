"""The checks that transport something whose answer is known, and so measure a gap that should be 0.

A gap that is not significant proves little, since a small trial finds none. So a check passes only if its interval also
excludes a gap that would explain the whole effect.
"""

from doseswitch.analysis.evidence.base import NEEDS_VISITS, Evidence, Verdict
from doseswitch.analysis.result.amounts import difference_in_words, figure_in_words
from doseswitch.analysis.result.estimates import Quantity
from doseswitch.analysis.thresholds import UNASKED_TEST_LEVEL
from doseswitch.columns.levels import spell
from doseswitch.errors import listing

_ASK_FOR_PLACEBO = "ask for the placebo check and name the two arms (`sensitivity.placebo`)"
_FRAGILE = "But the events or the patients are too few, for these models, to trust that interval."
_DOUBT = "The trials may not be exchangeable."


def placebo(evidence: Evidence) -> Verdict:
    """The gap between the two placebo arms, whether it was asked for or found unasked."""
    asked = evidence.result.sensitivity.placebo
    unasked = evidence.unasked_placebo
    gap = asked.gap if asked else unasked.gap
    if gap is None:
        return "not_run", f"{unasked.obstacle} If each trial has a placebo, {_ASK_FOR_PLACEBO}."
    finding = f"After transport, the placebo arms differ by {_with_interval(evidence, gap)}."
    if evidence.warns("placebo_gap"):
        return "failed", f"{finding} {_DOUBT}"
    is_fragile = unasked.is_fragile
    if asked:
        is_fragile = asked.gap.p_value is None or bool(asked.warnings)
    if is_fragile or evidence.warns("few_events"):
        return "inconclusive", f"{finding} {_FRAGILE}"
    if not asked and evidence.result.differing_copies:
        return "inconclusive", f"{finding}{evidence.of_one_copy} To pool the copies, {_ASK_FOR_PLACEBO}."
    if unasked.ignores_clusters:
        finding += " That interval ignores the clusters."
    if gap.ci.excludes_zero:
        level = f"{UNASKED_TEST_LEVEL:.0%}"
        return (
            "inconclusive",
            f"{finding} That hints at a gap, but falls short of the {level} level of an unasked test.",
        )
    return _against_whole_effect(evidence, finding, [gap])


def early_visits(evidence: Evidence) -> Verdict:
    """The gaps between the compared arms at the visits before anybody switched."""
    request = evidence.request
    if not evidence.can_have_visits:
        return "not_run", NEEDS_VISITS
    if request.switched is None:
        return "not_run", "It needs a switch flag (`switched`), to show until when both arms had the same dose."
    gaps = {spell(visit.visit): visit.tested_gap for visit in evidence.result.visits if visit.tested_gap}
    if not gaps:
        how = "List an earlier visit (`visits.order`)" if request.visits else "Analyse the data by visit (`visits`)"
        return "not_run", f"It needs an outcome at a visit before anybody switched. {how}."
    sizes = [f"{_with_interval(evidence, gap)} at {visit}" for visit, gap in gaps.items()]
    finding = f"Before anybody switched, the arms differ after transport by {listing(sizes, 4)}."
    if evidence.warns("early_gap"):
        return "failed", f"{finding} {_DOUBT}"
    if any(visit.early_check and visit.warnings for visit in evidence.result.visits):
        return "inconclusive", f"{finding} {_FRAGILE}"
    status, detail = _against_whole_effect(evidence, finding, list(gaps.values()))
    if status == "passed":
        detail += " A gap that opens only later would not show here."
    return status, detail


def sources(evidence: Evidence) -> Verdict:
    """The gaps between the estimates from each source trial alone."""
    reported = evidence.result.sources
    if reported is None or len(reported.trials) < 2:
        return "not_run", "There is one source trial. If another has the same dose, list both (`trial.source`)."
    gaps = {source.trial: source.gap for source in reported.trials if source.gap}
    if reported.heterogeneity is None or not gaps:
        return "not_run", "Fewer than two source trials give an estimate alone. Use smaller models, or add a trial."
    trial, widest = max(gaps.items(), key=lambda named: _largest_plausible(named[1]))
    others = "the other's" if len(gaps) == 2 else "the mean of the others'"
    finding = (
        f"The test of heterogeneity has p = {reported.heterogeneity.p_value:.2g}. The estimate from {trial} differs "
        f"from {others} by {_with_interval(evidence, widest)}."
    )
    if evidence.warns("sources_disagree"):
        return "failed", f"{finding} {_DOUBT}"
    if len(gaps) < len(reported.trials):
        untested = [source.trial for source in reported.trials if source.trial not in gaps]
        return "inconclusive", f"{finding} Nothing checks {listing(untested)}."
    if evidence.warns("few_events") or any(source.warnings for source in reported.trials):
        return "inconclusive", f"{finding} {_FRAGILE}"
    # Either trial may be the one that is off, so the sign of the gap tells nothing.
    effect = abs(evidence.primary.estimate)
    if _largest_plausible(widest) >= effect:
        return "inconclusive", f"{finding} That does not exclude a gap as large as the whole effect."
    return "passed", f"{finding} That excludes a gap as large as the whole effect. All could still be off alike."


def _largest_plausible(gap: Quantity) -> float:
    """The size of the largest gap, of either sign, that the interval allows."""
    return max(-gap.ci.lower, gap.ci.upper)


def _against_whole_effect(evidence: Evidence, finding: str, gaps: list[Quantity]) -> Verdict:
    """For gaps whose intervals hold 0. A gap equal to θ₁ − θ₂ would leave no effect."""
    whole_effect = evidence.primary.components.difference.estimate
    size = difference_in_words(evidence.request.outcome, whole_effect)
    if any(gap.ci.holds(whole_effect) for gap in gaps):
        return "inconclusive", f"{finding} That does not exclude a gap of {size}, which would explain the whole effect."
    return "passed", f"{finding} That excludes a gap of {size}, which would explain the whole effect."


def _with_interval(evidence: Evidence, gap: Quantity) -> str:
    outcome = evidence.request.outcome
    limits = f"{figure_in_words(outcome, gap.ci.lower)} to {figure_in_words(outcome, gap.ci.upper)}"
    return f"{difference_in_words(outcome, gap.estimate)} ({gap.ci.level * 100:g}% interval {limits})"
