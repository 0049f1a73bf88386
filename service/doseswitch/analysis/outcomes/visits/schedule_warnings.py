"""Warnings that the listed visits are out of order, or that one of them also goes by another name in the data."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from doseswitch.analysis.describe.found import Found
from doseswitch.analysis.outcomes.visits.long_data import ABSENT, LongData, at
from doseswitch.analysis.outcomes.visits.other_visits import rows_at_other_visits
from doseswitch.analysis.outcomes.visits.series import places_of
from doseswitch.analysis.study.study import Study
from doseswitch.arrays import Floats, Indices
from doseswitch.columns import adam
from doseswitch.columns.column import MOST_LEVELS_NAMED, Column
from doseswitch.columns.levels import fold
from doseswitch.columns.visit_labels import is_off_schedule, read_timing
from doseswitch.errors import count, quoted, row_numbers
from doseswitch.formulas.near import near_levels

# A few thousand patients show the order of the visits as well as a million do.
_MOST_PATIENTS = 2000
# A visit's window is at least this many days to either side of its usual day.
_NARROWEST_WINDOW = 3
# For days alone to show that two visits are one: this many rows, and this share of them within the window.
_FEWEST_ROWS = 3
_MOSTLY = 0.8

_ORDER_MATTERS = "It must run from the first visit to the last, or later values are taken to predict earlier ones."


def about_visit_order(study: Study, long: LongData) -> Found:
    """Warn if the days, the visits' numbers or the labels themselves contradict `visits.order`."""
    visit, labels = _listed_labels(study, long)
    places = places_of(long, study.cohort)[:, study.cohort.compared]
    places = places[:, :: places.shape[1] // _MOST_PATIENTS + 1]
    # A carried value keeps the day of the visit that it came from.
    places = np.where(adam.imputed_rows(long.table)[places], ABSENT, places)
    clocks = [*adam.day_columns(long.table), *adam.visit_number_columns(long.table, visit.name)]
    readings = {clock.name: at(places, clock.numbers()) for clock in clocks}

    for first, second in combinations(range(len(labels)), 2):
        reason = _clock_against(readings, first, second)
        if reason is None and _labels_fall(labels[first], labels[second]):
            reason = ""
        if reason is not None:
            listed = f"visits.order has {quoted(labels[second])} after {quoted(labels[first])}"
            yield "visit_order", f"{listed}{reason}. {_ORDER_MATTERS}"
            return


def _listed_labels(study: Study, long: LongData) -> tuple[Column, list[str]]:
    visits = study.plan.request.visits
    assert visits is not None
    column = long.table[visits.column]
    return column, [column.spell(column.value_of(level)) for level in visits.order]


def _clock_against(readings: dict[str, Floats], first: int, second: int) -> str | None:
    """The first column that tells two visits apart decides. Each patient is compared with themselves."""
    for name, values in readings.items():
        earlier = int((values[second] < values[first]).sum())
        later = int((values[second] > values[first]).sum())
        if earlier > later:
            return f", but by {name} it comes earlier, for {earlier / (earlier + later):.0%} of the patients"
        if later:
            return None
    return None


def _labels_fall(first: str, second: str) -> bool:
    """Whether the second label states an earlier time, as Week 6 does after Week 8, or Week 4 after Month 3."""
    first_parts, second_parts = (
        re.split(r"((?:(?<!\w)-)?[0-9]+(?:\.[0-9]+)?)", fold(label)) for label in (first, second)
    )
    if first_parts[::2] == second_parts[::2]:
        return list(map(float, second_parts[1::2])) < list(map(float, first_parts[1::2]))
    first_time, second_time = map(read_timing, (first, second))
    if first_time is None or second_time is None or first_time.other_words != second_time.other_words:
        return False
    return first_time.gap_to(second_time) == -1


@dataclass(frozen=True)
class _Rows:
    """The compared patients' rows that have one label of the visit, and an outcome."""

    label: str
    places: Indices

    def readings(self, clock: Column) -> Floats:
        values = clock.take(self.places[:: len(self.places) // _MOST_PATIENTS + 1]).numbers()
        return values[np.isfinite(values)]


def about_visit_variants(study: Study, long: LongData) -> Found:
    """Warn of outcomes that go unused because their visit is a listed one under another label."""
    visit, labels = _listed_labels(study, long)
    variants = list(_find_variants(study, long))
    for other, label, evidence in variants:
        yield (
            "similar_levels",
            f"{visit.name} is {quoted(other.label)} for {count(len(other.places), 'outcome')} "
            f"({row_numbers(other.places.tolist())}) of patients who have none at {quoted(label)}. By {evidence}, "
            "that is the same visit, but those patients count as having missed it. If it is the same, recode it.",
        )
    for message in dict.fromkeys(text for label in labels for text in near_levels(visit, label, labels)):
        if not any(quoted(other.label) in message for other, _, _ in variants):
            yield "similar_levels", message


def _find_variants(study: Study, long: LongData) -> Iterator[tuple[_Rows, str, str]]:
    """The rows under another label, the listed label that they seem to belong to, and what shows it."""
    visit, labels = _listed_labels(study, long)
    if not visit.is_grouping:
        return
    is_measured = ~long.table[study.plan.request.outcome.column].missing & ~adam.imputed_rows(long.table)
    is_unused = rows_at_other_visits(long, study.cohort, study.cohort.compared) & is_measured & ~visit.missing
    unused = np.flatnonzero(is_unused)
    unused_visits = visit.values[unused]
    values, sizes = np.unique(unused_visits, return_counts=True)
    is_seen = (long.places != ABSENT) & is_measured[long.places]

    for value in values[np.argsort(-sizes, kind="stable")[:MOST_LEVELS_NAMED]]:
        rows = unused[unused_visits == value]
        for label, places, seen in zip(labels, long.places, is_seen, strict=True):
            lacks_it = ~seen[long.owners[rows]]
            # A visit that most patients have besides the listed one is a visit of its own.
            if lacks_it.mean() <= 0.5:
                continue
            other = _Rows(visit.spell(value), rows[lacks_it])
            evidence = _shows_one_visit(long, visit, _Rows(label, places[seen]), other)
            if evidence:
                yield other, label, evidence
                break


def _shows_one_visit(long: LongData, visit: Column, listed: _Rows, other: _Rows) -> str | None:
    """What shows that two labels are of one visit, if anything does."""
    listed_time, other_time = map(read_timing, (listed.label, other.label))
    labels_agree = False
    if listed_time and other_time:
        gap = listed_time.gap_to(other_time)
        if gap:
            return None
        if gap == 0 and listed_time.other_words == other_time.other_words:
            return "its label"
        labels_agree = gap == 0 and not (listed_time.other_words and other_time.other_words)

    days = next(iter(adam.day_columns(long.table)), None)
    in_window = _share_in_window(days, listed, other) if days else None
    if in_window is not None and in_window < 1 - _MOSTLY:
        return None  # such as those who ended treatment early
    for number in adam.visit_number_columns(long.table, visit.name):
        numbers = other.readings(number)
        if len(numbers) and np.isin(numbers, listed.readings(number)).mean() >= _MOSTLY:
            return number.name
    if labels_agree:
        return "its label"
    # A visit that is off the schedule by its own name may fall on any day.
    if days is None or in_window is None or is_off_schedule(other.label):
        return None
    return days.name if in_window >= _MOSTLY and len(other.places) >= _FEWEST_ROWS else None


def _share_in_window(days: Column, listed: _Rows, other: _Rows) -> float | None:
    """Of the other rows, those whose day is as near to the listed visit's usual day as its own rows mostly are."""
    listed_days = listed.readings(days)
    other_days = other.readings(days)
    if not len(listed_days) or not len(other_days):
        return None
    usual = np.median(listed_days)
    width = max(_NARROWEST_WINDOW, np.quantile(np.abs(listed_days - usual), 0.95))
    return float(np.mean(np.abs(other_days - usual) <= width))
