"""Reasons for caution that only data with visits can raise."""

from collections.abc import Iterator, Sequence

import numpy as np

from doseswitch.analysis.core_request import Outcome
from doseswitch.analysis.describe.data_warnings import about_few_switchers, about_suspect
from doseswitch.analysis.describe.flag_warnings import all_have
from doseswitch.analysis.describe.found import Found, as_warnings
from doseswitch.analysis.describe.impossible import about_impossible_effect, out_of_range
from doseswitch.analysis.describe.warnings import about_few_events, about_outcome_fits
from doseswitch.analysis.fit.fits import Fitted
from doseswitch.analysis.fit.switchers import possible_range
from doseswitch.analysis.outcomes.visits.long_data import LongData, at
from doseswitch.analysis.outcomes.visits.reading import arm_courses, visits_of
from doseswitch.analysis.outcomes.visits.schedule_warnings import about_visit_order, about_visit_variants
from doseswitch.analysis.outcomes.visits.series import places_of
from doseswitch.analysis.result.amounts import difference_in_words
from doseswitch.analysis.result.visits import Visit
from doseswitch.analysis.result.warnings import AnalysisWarning
from doseswitch.analysis.study.study import Study
from doseswitch.analysis.thresholds import SELDOM_OBSERVED
from doseswitch.columns.levels import spell
from doseswitch.errors import count, listing, row_numbers
from doseswitch.stats.outcomes.sequential import dropout_model
from doseswitch.stats.recipes import RECIPES


def about_visits(primary: Fitted, visits: Sequence[Visit]) -> Found:
    """Every warning about the visits' results, their labels, their rows and the sequential regressions."""
    study = primary.study
    long = visits_of(study).long
    yield from _about_results(visits, study.plan.request.outcome)
    yield from about_visit_order(study, long)
    yield from about_visit_variants(study, long)
    yield from _about_flag(study, long)
    yield from _about_rows(study, long)
    yield from _about_history(study)
    yield from _about_staying(primary)
    yield from _about_steps(primary)
    yield from _about_impossible_visits(visits[:-1], study.plan.request.outcome)


def visit_warnings(fitted: Fitted) -> list[AnalysisWarning]:
    """The warnings about the fits of one visit, which its entry in the result carries."""
    study = fitted.study
    found = [
        *about_impossible_effect(fitted),
        *about_outcome_fits(study, fitted.models),
        *about_few_events(fitted.models),
        *_about_staying(fitted),
        *_about_steps(fitted),
    ]
    if study.switched is not None and not study.outcomes.before_switching:
        found += about_few_switchers(int(study.switched[study.cohort.in_target_arm].sum()))
    return as_warnings(found)


def switch_flag_doubts(study: Study) -> Iterator[str]:
    """Switchers only grow in number, so a level that everybody starts with and some lose marks those who stayed."""
    switched = study.plan.request.switched
    assert switched is not None
    long = visits_of(study).long
    flag = long.table[switched.column]
    yes = flag.find(switched.yes)
    by_visit = at(places_of(long, study.cohort)[:, study.cohort.in_target_arm], flag.values)
    if yes is not None and all_have(by_visit[0], yes) and not all_have(by_visit[-1], yes):
        yield "which every patient of the target arm has at the first visit, and some lose later"


def _about_impossible_visits(visits: Sequence[Visit], outcome: Outcome) -> Found:
    """Early switchers are those who did badly, so their risk is near the end of its range, and chance alone often
    carries its estimate past that. The visit says so, but the whole result only if the whole interval lies outside.
    """
    least, most = possible_range(outcome) or (-np.inf, np.inf)
    impossible = []
    for visit in visits:
        if visit.effect and visit.effect.switchers:
            interval = visit.effect.switchers.had_they_stayed.ci
            if interval.upper < least or interval.lower > most:
                impossible.append(spell(visit.visit))
    if impossible:
        yield (
            "impossible_counterfactual",
            f"At the visit {listing(impossible)}, the whole interval of the switchers' mean had they stayed is "
            f"{out_of_range(outcome)}. The trials may not be exchangeable.",
        )


def _about_history(study: Study) -> Found:
    for name, values in visits_of(study).series.measures.items():
        for side, arm in study.cohort.arms.items():
            if len(values) > 1 and np.isnan(values[:-1, arm]).all():
                yield (
                    "empty_history",
                    f"In the {side} arm, {name} has no value at any listed visit before the last. So dropout that "
                    "follows it is not corrected there. Check the column, or name another.",
                )


def _about_results(visits: Sequence[Visit], outcome: Outcome) -> Found:
    for visit in visits:
        gap = visit.tested_gap
        if gap and gap.ci.excludes_zero:
            yield (
                "early_gap",
                f"At the visit {spell(visit.visit)} nobody has switched yet, but the two arms differ by "
                f"{difference_in_words(outcome, gap.estimate)} after transport (p = {gap.p_value:.2g}). The trials may "
                "not be exchangeable, and the effect would then be biased too. Look for a missing covariate, and at "
                "a tipping point.",
            )
    failed = [spell(visit.visit) for visit in visits if visit.error]
    if failed:
        yield "failed_visits", f"There is no estimate at {listing(failed)}. Each visit says why in `error`."


def _about_flag(study: Study, long: LongData) -> Found:
    switched = study.plan.request.switched
    if switched is None:
        return
    flag = long.table[switched.column]
    flags = at(places_of(long, study.cohort), flag.values)
    value = flag.find(switched.yes)
    reverts = (np.logical_or.accumulate(flags == value) & (flags != value) & ~np.isnan(flags)).any(axis=0)
    if reverts.any():
        yield (
            "switch_flag_reverts",
            f"{flag.name} goes from yes back to no for {study.cohort.describe(reverts)}, and is taken to stay yes. "
            "Check the order of the visits, and that the flag marks every visit after a switch, not only the first.",
        )
    rows = long.rows_of(study.cohort, study.cohort.in_target_arm)
    if len(flag.distinct) > 1:  # beside a lone yes, a blank is no
        rows &= ~flag.missing
    yes = np.bincount(long.owners, rows & (flag.values == value))
    known = np.bincount(long.owners, rows)
    if (yes > 1).any() and not ((yes > 0) & (yes < known)).any():
        yield (
            "constant_switch_flag",
            f"{flag.name} never changes within a patient, so it probably says who switched at any time. Here it must "
            "say who switched before each visit, or it leaks the future into the earlier ones. Derive it from the "
            "dosing records.",
        )


def _about_rows(study: Study, long: LongData) -> Found:
    request = study.plan.request
    assert request.visits is not None
    outcome = long.table[request.outcome.column]
    used = long.measured_rows_of(study.cohort, study.cohort.compared)
    for name in dict.fromkeys([outcome.name, *visits_of(study).plan.measures]):
        yield from about_suspect(study.dataset[name], long.table[name], used, np.arange(long.table.rows), "visit")
    visit = long.table[request.visits.column]
    compared = long.rows_of(study.cohort, study.cohort.compared)
    unplaced = compared & visit.missing & ~outcome.missing
    if unplaced.any():
        yield (
            "rows_left_out",
            f"Left out {count(unplaced.sum(), 'outcome')} where {visit.name} is missing "
            f"({row_numbers(np.flatnonzero(unplaced).tolist())}). If they belong to a listed visit, fill it in.",
        )


def _about_staying(primary: Fitted) -> Found:
    for side, arm in arm_courses(primary.study).items():
        course = arm.course
        block = dropout_model(primary.models, course)
        if block is None or block.owners is None:
            continue
        separated = int(np.isinf(block.fit.eta[0]).sum())
        if separated:
            yield (
                "dropout_separation",
                f"In the {side} arm, observed is separated: it takes staying or leaving to be certain at "
                f"{count(separated, 'visit')} of its patients, and the limit is used. Few dropouts often cause that. "
                "Use fewer terms in observed.",
            )
        staying = np.ones(len(primary.study.cohort.rows))
        np.multiply.at(staying, block.owners, block.fit.mean[0])
        rare = int((staying[course.presence.present[-1]] < SELDOM_OBSERVED).sum())
        if rare:
            yield (
                "extreme_dropout_weights",
                f"In the {side} arm, the probability of staying to the last visit is below {SELDOM_OBSERVED} for "
                f"{count(rare, 'patient')} who did, so a few outcomes stand for many. Use fewer terms in observed.",
            )


def _about_steps(primary: Fitted) -> Found:
    """The step on baseline covariates alone is checked as any outcome model is."""
    models = primary.models
    recipe = RECIPES[primary.study.plan.request.estimators[0]]
    cure = "Use fewer terms, history columns or visits."
    _, *target_steps = models.target_outcome.steps
    _, *source_steps = models.source_outcome_of(recipe).steps
    for predictor, _ in models.trials.outcome.low_dose_regression(models, recipe).on_data.imputed_by:
        source_steps += predictor.steps
    for name, steps in (("target_outcome", target_steps), ("source_outcome", source_steps)):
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
