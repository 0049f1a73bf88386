"""`diagnostics.switching`, and the warnings about the estimators that use what was seen before the switch."""

import numpy as np

from doseswitch.analysis.describe.found import Found
from doseswitch.analysis.fit.fits import Fits, Fitted
from doseswitch.analysis.outcomes.visits.reading import until_visit, visits_of
from doseswitch.analysis.result.amounts import incomplete_share_in_words
from doseswitch.analysis.result.switching import SwitchersAtVisit, SwitchersCourse, SwitchingRecord
from doseswitch.analysis.study.study import Study
from doseswitch.analysis.thresholds import TINY_ARM
from doseswitch.arrays import Bools, Floats
from doseswitch.errors import count
from doseswitch.stats.outcomes.pre_switch import PreSwitchHistory, low_dose_predictors, reproduced_share
from doseswitch.stats.outcomes.visits import MeasuredAtVisits

_OUR_EXTENSION = "It is our extension of the paper's method, so compare it with doubly_robust."


def report_switching_record(fits: Fits) -> SwitchingRecord | None:
    """None unless the request has such an estimator."""
    study = fits.primary.study
    outcome = _outcome_of(study)
    record = outcome.pre_switch
    if record is None:
        return None
    last_unswitched = record.last_unswitched_visit
    return SwitchingRecord.explained(
        "No switcher has an outcome after their switch.",
        last_unswitched_visit=last_unswitched,
        patients_setting_it=int((record.unswitched_visits == last_unswitched).sum()),
        reproduced_share=reproduced_share(outcome, study.trials.target_design),
        filled_before_switch=int(_filled_before_switch(study, record).sum()),
        courses=_courses(fits.primary, record) if "history_adjusted" in fits.estimates else [],
    )


def about_switching_record(fits: Fits, record: SwitchingRecord | None) -> Found:
    """What speaks against the assumptions of `early_adjusted` and `history_adjusted`."""
    if record is None:
        return
    if "early_adjusted" in fits.estimates and record.last_unswitched_visit == 0:
        yield (
            "no_early_visit",
            f"{count(record.patients_setting_it, 'patient')} switched before the first listed visit, so there is no "
            "visit at which everybody was still on the low dose, and early_adjusted gains nothing over doubly_robust. "
            "List an earlier visit if there is one, and check those patients' flags.",
        )
    if "history_adjusted" not in fits.estimates:
        return
    if record.filled_before_switch:
        yield (
            "filled_before_switch",
            f"{count(record.filled_before_switch, 'switcher')} missed the visit before their switch, or lack a history "
            "value there. The filled value does not show why they switched, so history_adjusted shrinks towards 0. "
            f"{_OUR_EXTENSION}",
        )
    if record.reproduced_share is not None and record.reproduced_share < 1:
        share = incomplete_share_in_words(record.reproduced_share)
        yield (
            "unexplained_switches",
            "history_adjusted assumes that who switches depends only on baseline and visits.history, but those "
            f"reproduce {share} of the decisions. If the rest followed anything that bears on the outcome, such as "
            f"tolerability or a clinician's judgement, it is biased. Add those to the history. {_OUR_EXTENSION}",
        )


def _outcome_of(study: Study) -> MeasuredAtVisits:
    assert isinstance(study.trials.outcome, MeasuredAtVisits)
    return study.trials.outcome


def _filled_before_switch(study: Study, record: PreSwitchHistory) -> Bools:
    outcomes = visits_of(study)
    filled = ~study.cohort.everyone
    for visit, switchers in record.switchers_by_visit().items():
        for name in outcomes.plan.history if visit else ():
            values = outcomes.series.measures[name][visit - 1]
            is_recorded_then = not np.isnan(values[study.cohort.in_target_arm]).all()
            filled |= switchers & np.isnan(values) & is_recorded_then
    return filled


def _courses(primary: Fitted, record: PreSwitchHistory) -> list[SwitchersCourse]:
    series = visits_of(primary.study).series
    predictors = {
        visit: _predictors_of(visit, primary) for visit in range(record.last_unswitched_visit + 1, record.visits + 1)
    }
    courses = []
    for unswitched, switchers in record.switchers_by_visit().items():
        means = []
        for number, (visit, actual) in enumerate(zip(series.visits, series.outcome, strict=True), 1):
            stayed = (
                actual if number <= unswitched else predictors[number].get(unswitched, np.full(len(actual), np.nan))
            )
            seen = ~np.isnan(actual)
            is_withheld = unswitched == _group_to_withhold(record, number, seen)
            means.append(_at_visit(visit, switchers & seen, actual, stayed, is_withheld=is_withheld))
        courses.append(
            SwitchersCourse(switched_before=series.visits[unswitched], patients=int(switchers.sum()), visits=means)
        )
    return courses


def _group_to_withhold(record: PreSwitchHistory, visit: int, seen: Bools) -> int | None:
    """The u of the group whose mean at this visit must not be shown, though it is large enough. None if all may be.

    The result also has the mean of all who have switched by then, so the tiny groups would follow by subtraction.
    """
    sizes = {
        unswitched: int((switchers & seen).sum())
        for unswitched, switchers in record.switchers_by_visit().items()
        if unswitched < visit
    }
    in_tiny_groups = sum(size for size in sizes.values() if size < TINY_ARM)
    if not 0 < in_tiny_groups < TINY_ARM:
        return None
    large = {unswitched: size for unswitched, size in sizes.items() if size >= TINY_ARM}
    return min(large, key=large.__getitem__, default=None)


def _predictors_of(visit: int, primary: Fitted) -> dict[int, Floats]:
    """For each j, every patient's prediction of this visit's outcome from their history through j; or NaN."""
    study = primary.study
    series = visits_of(study).series
    if not series.seen[visit - 1, study.cohort.in_source_arm].any():
        return {}
    if visit < len(series.visits):
        study = until_visit(study, visit)
    with np.errstate(all="ignore"):
        blocks = low_dose_predictors(primary.models.of(study.trials), _outcome_of(study))
    predictions = {}
    all_converged = True
    for through in sorted(blocks, reverse=True):  # each step rests on the later ones
        fit = blocks[through].fit
        all_converged &= bool(fit.converged[0])
        predictions[through] = np.where(fit.estimable[0] & all_converged, fit.mean[0], np.nan)
    return predictions


def _at_visit(visit: str, seen: Bools, actual: Floats, stayed: Floats, *, is_withheld: bool) -> SwitchersAtVisit:
    patients = int(seen.sum())
    if patients < TINY_ARM or is_withheld:
        reason = f"With fewer than {TINY_ARM} outcomes in this group or another, a mean could give them away."
        return SwitchersAtVisit.explained(reason, visit=visit, patients=patients, actual=None, had_they_stayed=None)
    return SwitchersAtVisit.explained(
        "The source arm gives no prediction for some of them.",
        visit=visit,
        patients=patients,
        actual=float(actual[seen].mean()),
        had_they_stayed=float(stayed[seen].mean()),
    )
