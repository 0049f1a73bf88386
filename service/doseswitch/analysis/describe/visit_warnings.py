"""Reasons for caution that only data with visits can raise."""

from collections.abc import Sequence

import numpy as np

from doseswitch.analysis.describe.data_warnings import about_suspect
from doseswitch.analysis.describe.found import Found
from doseswitch.analysis.describe.schedule_warnings import about_visit_order, about_visit_variants
from doseswitch.analysis.fit.fits import Fitted
from doseswitch.analysis.result.visits import Visit
from doseswitch.analysis.study.arrays import Study
from doseswitch.analysis.study.long_data import ABSENT, LongData, at
from doseswitch.analysis.study.other_visits import rows_of_patients
from doseswitch.analysis.study.series import places_of
from doseswitch.analysis.thresholds import SELDOM_OBSERVED
from doseswitch.columns.levels import spell
from doseswitch.errors import count, listing, row_numbers
from doseswitch.stats.recipes import RECIPES


def about_visits(primary: Fitted, visits: Sequence[Visit]) -> Found:
    if (long := primary.study.long) is None:
        return
    yield from _about_results(visits)
    yield from about_visit_order(primary.study, long)
    yield from about_visit_variants(primary.study, long)
    yield from _about_flag(primary.study, long)
    yield from _about_rows(primary.study, long)
    yield from _about_history(primary.study)
    yield from about_sequence(primary)


def about_sequence(fitted: Fitted) -> Found:
    yield from _about_staying(fitted)
    yield from _about_steps(fitted)


def _about_history(study: Study) -> Found:
    assert study.series is not None
    for name, values in study.series.measures.items():
        for side, arm in (("target", study.cohort.in_target_arm), ("source", study.cohort.in_source_arm)):
            if len(values) > 1 and np.isnan(values[:-1, arm]).all():
                yield (
                    "empty_history",
                    f"In the {side} arm, {name} has no value at any listed visit before the last. So dropout that "
                    "follows it is not corrected there. Check the column, or name another.",
                )


def _about_results(visits: Sequence[Visit]) -> Found:
    for visit in visits:
        if (gap := visit.early_check) and gap.p_value is not None and gap.ci.excludes_zero:
            yield (
                "early_gap",
                f"At the visit {spell(visit.visit)} nobody has switched yet, but the two arms differ by "
                f"{gap.estimate:.3g} after transport (p = {gap.p_value:.2g}). The trials may not be exchangeable, and "
                "the effect would then be biased too. Look for a missing covariate, and at a tipping point.",
            )
    if failed := [spell(visit.visit) for visit in visits if visit.error]:
        yield "failed_visits", f"There is no estimate at {listing(failed)}. Each visit says why in `error`."


def _about_flag(study: Study, long: LongData) -> Found:
    if (switched := study.plan.request.switched) is None:
        return
    flag = long.table[switched.column]
    flags, value = at(places_of(long, study.cohort), flag.values), flag.find(switched.yes)
    reverts = (np.logical_or.accumulate(flags == value) & (flags != value) & ~np.isnan(flags)).any(axis=0)
    if reverts.any():
        yield (
            "switch_flag_reverts",
            f"{flag.name} goes from yes back to no for {study.cohort.describe(reverts)}, and is taken to stay yes. "
            "Check the order of the visits, and that the flag marks every visit after a switch, not only the first.",
        )
    rows = rows_of_patients(long, study.cohort, study.cohort.in_target_arm)
    rows &= ~flag.missing if len(flag.distinct) > 1 else True  # beside a lone yes, a blank is no
    yes, known = (np.bincount(long.owners, own) for own in (rows & (flag.values == value), rows))
    if (yes > 1).any() and not ((yes > 0) & (yes < known)).any():
        yield (
            "constant_switch_flag",
            f"{flag.name} never changes within a patient, so it probably says who switched at any time. Here it must "
            "say who switched before each visit, or it leaks the future into the earlier ones. Derive it from the "
            "dosing records.",
        )


def _about_rows(study: Study, long: LongData) -> Found:
    request, places = study.plan.request, places_of(long, study.cohort)
    assert request.visits is not None
    assert study.plan.visits is not None
    used, outcome = np.zeros(long.table.rows, dtype=bool), long.table[request.outcome.column]
    used[places[places != ABSENT]] = True
    for name in dict.fromkeys([outcome.name, *study.plan.visits.measures]):
        yield from about_suspect(study.dataset[name], long.table[name], used, np.arange(long.table.rows), "visit")
    visit = long.table[request.visits.column]
    compared = rows_of_patients(long, study.cohort, study.cohort.compared)
    if (unplaced := compared & visit.missing & ~outcome.missing).any():
        yield (
            "rows_left_out",
            f"Left out {count(unplaced.sum(), 'outcome')} where {visit.name} is missing "
            f"({row_numbers(np.flatnonzero(unplaced).tolist())}). If they belong to a listed visit, fill it in.",
        )


def _about_staying(primary: Fitted) -> Found:
    for side, (course, _) in zip(("target", "source"), primary.study.courses, strict=True):
        if (block := primary.models.staying(course)) is None or block.owners is None:
            continue
        if separated := int(np.isinf(block.fit.eta[0]).sum()):
            yield (
                "dropout_separation",
                f"In the {side} arm, observed is separated: it takes staying or leaving to be certain at "
                f"{count(separated, 'visit')} of its patients, and the limit is used. Few dropouts often cause that. "
                "Use fewer terms in observed.",
            )
        staying = np.ones(len(primary.study.cohort.rows))
        np.multiply.at(staying, block.owners, block.fit.mean[0])
        if rare := int((staying[course.presence.present[-1]] < SELDOM_OBSERVED).sum()):
            yield (
                "extreme_dropout_weights",
                f"In the {side} arm, the probability of staying to the last visit is below {SELDOM_OBSERVED} for "
                f"{count(rare, 'patient')} who did, so a few outcomes stand for many. Use fewer terms in observed.",
            )


def _about_steps(primary: Fitted) -> Found:
    """The step on baseline covariates alone is checked as any outcome model is."""
    models, recipe = primary.models, RECIPES[primary.study.plan.request.estimators[0]]
    cure = "Use fewer terms, history columns or visits."
    for name, block in (
        ("target_outcome", models.target_outcome),
        ("source_outcome", models.source_outcome_of(recipe)),
    ):
        _, *steps = block.steps
        if any((step.fit.model.counted & np.isinf(step.fit.eta)).any() for step in steps):
            yield (
                "outcome_separation",
                f"With the earlier visits added, {name} is separated. Some predictions are the limit, which carries no "
                f"uncertainty, so the interval may be too narrow. {cure}",
            )
        if any(step.full_leverage.any() for step in steps):
            yield (
                "full_leverage",
                f"With the earlier visits added, a single patient decides a coefficient of {name}, and no variance "
                f"can see that outcome's noise. {cure}",
            )
