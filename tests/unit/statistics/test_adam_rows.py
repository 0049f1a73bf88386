"""ADaM's columns say what a row is, and which visit it belongs to. All the data here are synthetic, or CDISC's."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from doseswitch.analysis.study.cohort import needed_columns
from tests.support.data import figures, public_path, read_frame, refused, run, to_csv, warnings
from tests.support.files import read
from tests.unit.statistics.test_assumptions import on_table, patients, request
from tests.unit.statistics.test_visits import ORDER, asked, opened
from tests.unit.tables.test_derive import apply

DAYS = {"Baseline": 1, "Day 8": 8, "Day 15": 15, "Day 22": 22, "Day 28": 28}


@pytest.fixture
def long():
    frame = read_frame("visits.csv")
    jitter = np.random.default_rng(0).integers(-2, 3, len(frame))
    return frame.assign(ADY=frame.AVISIT.map(DAYS) + jitter, AVISITN=frame.AVISIT.map(list(DAYS).index))


def by_trial(name, target, source):
    frame = patients()
    return frame.assign(**{name: np.where(frame.TRIAL == "FLEX", target, source)})


def warnings_of_rows(result):
    """All but `curved_outcome`. By chance, the source arm of visits.csv shows an interaction of AGE and BASE."""
    return {code: message for code, message in warnings(result).items() if code != "curved_outcome"}


def codes(frame, asking=None):
    return warnings_of_rows(run(frame, asking or request()))


@pytest.mark.parametrize(
    ("name", "target", "source"),
    [
        ("PARAMCD", "HAMD17", "HAMD21"),
        ("param", "Weight (kg)", "Weight (lb)"),
        ("PARAMN", "1", "2"),
        ("AVALU", "mg/dL", "mmol/L"),
        ("Y_UNIT", "weeks", "days"),
        ("LBSTRESU", "g/L", "g/dL"),
        ("Unit", "kg", "lb"),
    ],
)
def test_different_parameters_or_units_are_named_with_their_rows(name, target, source):
    message = codes(by_trial(name, target, source))["mixed_measures"]
    assert f"'{target}' for 60 rows" in message
    assert f"'{source}' for 60 rows" in message


@pytest.mark.parametrize(
    ("name", "target", "source"),
    [
        ("PARAM", "HAM-D Total", " hamd  total"),
        ("AVALU", "WEEKS", "wk"),
        ("PARAMCD", "SCORE", ""),
        ("UNIT", "Intensive care", "Ward"),
        ("AGEU", "YEARS", "MONTHS"),
    ],
)
def test_spellings_blanks_wards_and_unused_columns_are_no_mixture(name, target, source):
    assert "mixed_measures" not in codes(by_trial(name, target, source))


def test_a_covariate_in_two_units_is_a_mixture():
    assert "covariate AGE" in codes(by_trial("AGEU", "YEARS", "MONTHS"), request("AGE"))["mixed_measures"]


def test_only_the_rows_that_give_an_outcome_count(long):
    unused = (long.ARM == "Placebo") | (long.AVISIT == "Baseline")
    frame = long.assign(
        PARAMCD=np.where(unused, "OTHER", "SCORE"),
        DTYPE=np.where(unused, "LOCF", ""),
        ANL01FL=np.where(unused, "", "Y"),
    )
    assert codes(frame, asked()) == {}
    with_placebo = codes(frame, asked(sensitivity={"placebo": {"arm": "Placebo"}}))
    assert {"mixed_measures", "imputed_rows", "unflagged_rows"} <= set(with_placebo)


@pytest.mark.parametrize(
    ("derivation", "is_imputed"),
    [("LOCF", True), ("wocf", True), ("MI", True), ("AVERAGE", False), ("Geometric mean", False), ("HALFLLOQ", False)],
)
def test_a_summary_of_the_visits_own_values_is_no_carried_value(long, derivation, is_imputed):
    for frame, asking in ((patients(), request()), (long, asked())):
        marked = frame.assign(DTYPE=np.where(frame.index % 7, "", derivation))
        assert ("imputed_rows" in codes(marked, asking)) == is_imputed


def test_the_advised_filter_drops_the_carried_values_and_keeps_the_averages():
    frame = patients().assign(DTYPE=["", "", "AVERAGE", "LOCF"] * 30)
    advice = codes(frame)["imputed_rows"].split("filter with ")[1].split(". Then")[0]
    table, _ = apply({"filter": advice}, table=read(to_csv(frame))[0])
    assert table.rows == 90
    assert "imputed_rows" not in warnings(on_table(table, request()))


def test_a_flag_that_one_trial_lacks_or_that_is_of_another_analysis_raises_nothing():
    partly = patients().assign(ANL01FL=["Y", "Y", "Y", ""] * 30)
    assert "30 outcomes" in codes(partly)["unflagged_rows"]
    assert "unflagged_rows" not in codes(partly.assign(ANL02FL="Y"))
    assert "unflagged_rows" not in codes(by_trial("ANL01FL", "Y", ""))
    assert "60 outcomes" in codes(by_trial("ANL01FL", "Y", "N"))["unflagged_rows"]


def test_the_columns_that_a_worker_keeps_give_the_same_warnings(long):
    frame = relabelled(long, "Final").assign(PARAMCD=long.STUDYID, DTYPE="LOCF", ANL01FL="N")
    frame.loc[frame.index > 20, "DTYPE"] = ""
    analysis = opened(frame, asked())
    result = analysis.finish([])
    narrow = replace(analysis, table=needed_columns(analysis.fits.primary.study.plan, analysis.table))
    assert {"mixed_measures", "imputed_rows", "unflagged_rows", "similar_levels"} <= set(warnings(result))
    assert narrow.finish([]) == result


@pytest.mark.parametrize("clock", ["ADY", "AVISITN"])
def test_days_or_numbers_show_the_order_of_labels_that_do_not(long, clock):
    names = dict(zip(ORDER, ["Start", "Middle", "Late", "End"], strict=True))
    frame = long.replace({"AVISIT": names}).drop(columns={"ADY", "AVISITN"} - {clock})
    assert codes(frame, asked(["Start", "Middle", "Late", "End"])) == {}
    message = codes(frame, asked(["Start", "Late", "Middle", "End"], switched=None))["visit_order"]
    assert f"'Middle' after 'Late', but by {clock}" in message


def test_labels_in_different_units_show_their_order(long):
    names = dict(zip(ORDER, ["Day 8", "Wk 2", "3 weeks", "Month 1"], strict=True))
    frame = long.replace({"AVISIT": names}).drop(columns=["ADY", "AVISITN"])
    assert codes(frame, asked(["Day 8", "Wk 2", "3 weeks", "Month 1"])) == {}
    assert "visit_order" in codes(frame, asked(["Day 8", "Wk 2", "Month 1", "3 weeks"]))


def test_days_outrank_a_visit_number_that_is_only_a_code(long):
    assert codes(long.replace({"AVISITN": {3: 99}}), asked()) == {}


def relabelled(long, label):
    """Twelve completers of the source arm have their last visit under another label."""
    frame = long.copy()
    frame.loc[frame.index[(frame.AVISIT == "Day 28") & (frame.ARM == "Low dose")][:12], "AVISIT"] = label
    return frame


@pytest.mark.parametrize(
    ("label", "kept"),
    [
        *((label, None) for label in ("Day 028", "D28", "Day 28/EOT", "Week 4", "Wk 04", "Visit 5 (Day 28)")),
        ("End of treatment", "ADY"),
        ("End of treatment", "AVISITN"),
    ],
)
def test_a_listed_visit_under_another_label_is_warned_of_once(long, label, kept):
    result = run(relabelled(long, label).drop(columns={"ADY", "AVISITN"} - {kept}), asked())
    (warning,) = (warning for warning in result.warnings if warning.code != "curved_outcome")
    assert warning.code == "similar_levels"
    assert f"'{label}' for 12 outcomes" in warning.message
    assert "none at 'Day 28'" in warning.message


def test_other_visits_are_no_variants(long):
    last = long[long.CHG.notna()].groupby("USUBJID").tail(1)
    left = last[last.AVISIT != "Day 28"]
    others = [
        last.assign(AVISIT="Day 28/EOT", AVISITN=4),
        left.assign(AVISIT="Early termination", ADY=left.ADY + 1, AVISITN=4),
        left.assign(AVISIT="Day 28 LOCF", ADY=28, AVISITN=4, DTYPE="LOCF"),
        left.assign(AVISIT="Day 35", ADY=30),
        left.assign(AVISIT="Early discontinuation", ADY=27, AVISITN=99),
        last.assign(AVISIT="Unscheduled"),
    ]
    result = run(pd.concat([long, *others]), asked())
    assert warnings_of_rows(result) == {}
    assert figures(result) == figures(run(long, asked()))


def test_the_visits_that_were_not_used_are_named_with_their_rows(long):
    counts = run(relabelled(long, "Final"), asked()).diagnostics.counts.visits
    baselines = (long.AVISIT == "Baseline").sum()
    assert [dict(other) for other in counts.other_visits] == [
        {"visit": "Final", "rows": 12, "outcomes": 12},
        {"visit": "Baseline", "rows": baselines, "outcomes": 0},
    ]
    assert counts.rows_at_other_visits == baselines + 12


def test_an_arm_with_nobody_at_a_visit_is_told_where_it_has_outcomes(long):
    def renamed(visit):
        rows = (visit == long.AVISIT) & (long.ARM == "Low dose")
        return long.assign(AVISIT=long.AVISIT.mask(rows, "Other")), f"'Other' ({rows.sum()} rows)"

    frame, other = renamed("Day 28")
    error = refused(frame, asked())
    assert error.code == "missing_values"
    assert "source arm has an outcome at the visit 'Day 28'" in error.detail
    assert other in error.detail

    frame, other = renamed("Day 15")
    assert other in run(frame, asked()).visits[1].error.detail


@pytest.mark.parametrize("with_visits", [False, True])
def test_cdiscs_pilot_is_quiet_once_it_is_filtered_as_its_columns_say(with_visits):
    groups = {"column": "TRTP", "target": "Xanomeline High Dose", "source": "Placebo"}
    asking = request("BASE + AGE + SEX", outcome={"column": "CHG"}, trial=groups, arm=groups, switched=None)
    kept = "PARAMCD == 'ACTOT' and ANL01FL == 'Y'"
    if with_visits:
        visits = {"column": "AVISIT", "order": ["Week 8", "Week 16", "Week 24"]}
        asking |= {"patient_id": "USUBJID", "visits": visits, "missing": {"outcome": "sequential"}}
    else:
        kept += " and AVISIT == 'Week 24'"

    pilot, _ = read(public_path("cdisc/adadas.json").read_bytes())

    def raised(rows):
        table, _ = apply({"filter": rows}, table=pilot)
        return set(warnings(on_table(table, asking))) - {"rows_left_out", "unused_sites", "curved_outcome"}

    assert raised(kept) == {"imputed_rows"}
    assert raised(f"{kept} and is.na(DTYPE)") == set()
