"""The visits that the data holds and the request does not list."""

import numpy as np

from doseswitch.analysis.checks.plan import Plan
from doseswitch.analysis.outcomes.visits.long_data import LongData, at
from doseswitch.analysis.result.visits import OtherVisit
from doseswitch.analysis.study.cohort import Cohort
from doseswitch.arrays import Bools
from doseswitch.columns.column import MOST_LEVELS_NAMED
from doseswitch.columns.levels import spell
from doseswitch.errors import count, listing, quoted, refusal


def rows_at_other_visits(long: LongData, cohort: Cohort, patients: Bools) -> Bools:
    """Which rows of the dataset belong to these patients, and to no listed visit."""
    return long.rows_of(cohort, patients) & ~long.measured_rows_of(cohort, patients)


def list_other_visits(plan: Plan, long: LongData, cohort: Cohort, patients: Bools) -> list[OtherVisit]:
    """These patients' visits that are not listed, with the most outcomes first."""
    assert plan.request.visits is not None
    visit = long.table[plan.request.visits.column]
    if not visit.is_grouping:  # such labels may be patients' own dates
        return []
    rows = rows_at_other_visits(long, cohort, patients) & ~visit.missing
    has_outcome = ~long.table[plan.request.outcome.column].missing[rows]
    values, codes, sizes = np.unique(visit.values[rows], return_inverse=True, return_counts=True)
    outcomes = np.bincount(codes[has_outcome], minlength=len(values))
    return [
        OtherVisit(visit=visit.spell(values[place]), rows=int(sizes[place]), outcomes=int(outcomes[place]))
        for place in np.lexsort((-sizes, -outcomes))[:MOST_LEVELS_NAMED]
    ]


def check_arms_were_seen(plan: Plan, long: LongData, cohort: Cohort, place: int) -> None:
    """Refuse the listed visit at this place if a compared arm has no outcome at it, and say where it has some."""
    assert plan.request.visits is not None
    outcome = long.table[plan.request.outcome.column]
    is_seen = ~np.isnan(at(long.places[place, long.owners[cohort.rows]], outcome.values))
    for side, arm in (("target", cohort.in_target_arm), ("source", cohort.in_source_arm)):
        if is_seen[arm].any():
            continue
        level = quoted(spell(plan.request.visits.order[place]))
        detail = f"Nobody in the {side} arm has an outcome at the visit {level}."
        if place == 0:
            detail += " If it is baseline, leave it out of visits.order."
        others = [
            f"{quoted(other.visit)} ({count(other.outcomes, 'row')})"
            for other in list_other_visits(plan, long, cohort, arm)
            if other.outcomes
        ]
        if others:
            detail += (
                f" That arm has outcomes at visits that are not listed: {listing(others)}. If one of them is the same "
                "visit under another name, recode it. Otherwise,"
            )
        else:
            detail += " Check the outcome's column, and"
        raise refusal("missing_values", f"{detail} list only visits that both arms have.", "/outcome/column")
