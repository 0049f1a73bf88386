"""Warnings that the request may read the censoring flag the wrong way round."""

from collections.abc import Collection, Iterator

import numpy as np

from doseswitch.analysis.describe.flag_warnings import TELLING_PATIENTS
from doseswitch.analysis.describe.found import Found
from doseswitch.analysis.study.study import Study
from doseswitch.arrays import Bools
from doseswitch.columns.adam import names_censoring_code
from doseswitch.columns.column import Column
from doseswitch.columns.levels import as_number, fold, spell
from doseswitch.columns.meanings import answer_of, says_death, says_event
from doseswitch.columns.names import names_censoring, names_event, names_freedom_from_event
from doseswitch.errors import count, listing, quoted
from doseswitch.stats.outcomes.risk_sets import FollowUp

# Of an arm. So many patients share its last time only because follow-up ended then.
_SHARE_AT_THE_END = 0.15


def about_censoring_flag(study: Study, follow_up: FollowUp) -> Found:
    """Warn if censored times seem to count as events, or the reverse; and of deaths that count as censorings."""
    censored = study.plan.request.outcome.censored
    assert censored is not None
    cohort = study.cohort
    flag = cohort.table[censored.column]
    censoring_levels = _levels_among(flag, cohort.compared & follow_up.censored)
    event_levels = _levels_among(flag, cohort.compared & follow_up.ends_in_event)

    doubts = (
        _codings_differ(study, flag, follow_up)
        or _seems_reversed(flag, censoring_levels, event_levels)
        or _codes_count_as_events(flag, event_levels)
        or next(_events_end_follow_up(study, follow_up), None)
    )
    if doubts:
        yield "censoring_flag", doubts
        return
    deaths = [flag.find(level) for level in censoring_levels if says_death(level)]
    died = follow_up.lost & np.isin(flag.values, np.array(deaths, dtype=float))
    if died.any():
        yield (
            "competing_event",
            f"By {flag.name}, {count(died.sum(), 'patient')} died before the horizon, and count as censored. The risk "
            "is then hypothetical: that in a world where nobody dies first, which is higher than the share who really "
            "have the event. For that share, name death in outcome.competing.",
        )


def _levels_among(flag: Column, patients: Bools) -> list[str]:
    return flag.take(np.flatnonzero(patients)).present_levels()


def _seems_reversed(flag: Column, censoring_levels: Collection[str], event_levels: Collection[str]) -> str | None:
    if not (
        _words_are_reversed(censoring_levels, event_levels) or _name_is_reversed(flag, censoring_levels, event_levels)
    ):
        return None
    return (
        f"By its name or its levels, {flag.name} may be the other way round: `censored.yes` is the level of those "
        "who did not have the event. In ADaM that is CNSR = 1. If the request is right, rename or recode it."
    )


def _words_are_reversed(censoring_levels: Collection[str], event_levels: Collection[str]) -> bool:
    said_by_censorings = {says_event(level) for level in censoring_levels}
    said_by_events = {says_event(level) for level in event_levels}
    if False in said_by_events or "event" in map(fold, censoring_levels):
        return True
    # One kind of event may be censored on purpose: beside plain censorings, or to study another kind.
    is_on_purpose = False in said_by_censorings or True in said_by_events or len(censoring_levels) > 1
    return True in said_by_censorings and not is_on_purpose


def _name_is_reversed(flag: Column, censoring_levels: Collection[str], event_levels: Collection[str]) -> bool:
    censoring_answers = {_answer(flag, level) for level in censoring_levels}
    event_answers = {_answer(flag, level) for level in event_levels}
    if names_freedom_from_event(flag.name):
        return False in censoring_answers
    # R's survival also takes 1 for censored and 2 for the event, so the events must be the ones that say no.
    return names_event(flag.name) and True in censoring_answers and (False in event_answers or not event_levels)


def _answer(flag: Column, level: str) -> bool | None:
    """By the level's label if that says yes or no, and otherwise by its code."""
    answer = answer_of(level)
    return answer_of(spell(_code(flag, level))) if answer is None else answer


def _code(flag: Column, level: str) -> float:
    """The number behind a level, or NaN."""
    value = flag.find(level)
    return as_number(level) if flag.has_levels or value is None else value


def _codes_count_as_events(flag: Column, event_levels: Collection[str]) -> str | None:
    positive = [quoted(level) for level in event_levels if _code(flag, level) > 0]
    has_zero = any(_code(flag, level) == 0 for level in event_levels)
    if not positive or not (names_censoring_code(flag.name) or (names_censoring(flag.name) and has_zero)):
        return None
    return (
        f"A time counts as an event where {flag.name} is {listing(positive)}. In ADaM only 0 is the event, and every "
        "positive code is a reason for censoring: list them all in `censored.yes`. If the request is right, rename or "
        "recode the column."
    )


def _codings_differ(study: Study, flag: Column, follow_up: FollowUp) -> str | None:
    arms = (study.cohort.in_target_arm, study.cohort.in_source_arm)
    target, source = (flag.take(np.flatnonzero(arm)) for arm in arms)
    for first, second in ((target, source), (source, target)):
        if (~np.isin(first.values, second.distinct)).sum() < TELLING_PATIENTS / 2:
            return None
    codes = sorted([_code(flag, level) for level in column.present_levels()] for column in (target, source))
    # An arm's levels are there to tell events from censorings, so they should not all count as one of the two.
    is_one_sided = any(
        len(column.distinct) > 1 and len(np.unique(follow_up.censored[arm])) == 1
        for column, arm in zip((target, source), arms, strict=True)
    )
    if not is_one_sided and codes != [[0, 1], [1, 2]]:
        return None
    return (
        f"The trials seem to code {flag.name} differently: it holds {target.describe_levels()} in the target arm, and "
        f"{source.describe_levels()} in the source arm. Censorings may then count as events in one of them, or the "
        "reverse. Derive one flag that means the same in both trials."
    )


def _events_end_follow_up(study: Study, follow_up: FollowUp) -> Iterator[str]:
    """Those who reach the end of a trial share its last time, and most of them are censored then."""
    for side, arm in (("target", study.cohort.in_target_arm), ("source", study.cohort.in_source_arm)):
        times = follow_up.time[arm]
        censored = follow_up.censored[arm]
        is_last = times == times.max()
        if censored[is_last].any() or not censored.any():
            continue
        # On a coarse scale of time, events tie at every value, and thin out towards the last.
        at_the_time_before = (times == times[~is_last].max()).sum()
        if is_last.sum() >= max(TELLING_PATIENTS, _SHARE_AT_THE_END * len(times), 2 * at_the_time_before):
            yield (
                f"In the {side} arm, {count(is_last.sum(), 'patient')} share the last time, and all of them count as "
                "events. If follow-up ended then, the flag is the other way round in that trial: `censored.yes` is "
                "the level of those who did not have the event."
            )
