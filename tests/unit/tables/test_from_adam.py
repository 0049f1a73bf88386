"""From ADaM files to a table with a switch flag."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from doseswitch.errors import RefusalError
from doseswitch.tables.adam.request import AdamRequest
from doseswitch.tables.derive.request import Step
from doseswitch.tables.lineage import lineage_of
from doseswitch.tables.packed import pack_adam, pack_derived, pack_file
from tests.support.data import public_path, to_csv

EXAMPLES = sorted((Path(__file__).parents[3] / "examples" / "adam").glob("*.xpt"))
VISIT_DAYS = {"Baseline": 1, "Week 2": 15, "Week 4": 29}
START = pd.Timestamp("2024-02-20")


def stored(files):
    contents = [to_csv(file) if isinstance(file, pd.DataFrame) else file.read_bytes() for file in files]
    return {f"file{number}": pack_file(content).parquet for number, content in enumerate(contents)}


def build(*files, **fields):
    """The packed table, once its steps have been shown to make the same table as an ordinary derivation."""
    parquets = stored(files)
    request = AdamRequest(datasets=list(parquets), **{"dose_changes": "after_assessment"} | fields)
    packed = pack_adam(parquets, request)
    lineage = lineage_of(packed, None, dict.fromkeys(parquets, ""))
    copied = [Step.model_validate(record["step"]) for record in packed.steps]
    assert pack_derived(parquets, lineage.source, copied).sha256 == packed.sha256
    return packed


def refusal(*files, **fields):
    with pytest.raises(RefusalError) as caught:
        build(*files, **fields)
    return caught.value.problems[0]


def frame_of(packed):
    return pd.read_parquet(io.BytesIO(packed.parquet))


def flags(packed):
    """Each patient's flags as one word, with ? for a blank."""
    return frame_of(packed).fillna({"SWITCHFL": "?"}).groupby("USUBJID").SWITCHFL.agg("".join).to_dict()


def study(histories, name="A"):
    """The three files of a study, from each patient's doses as (day, dose)."""
    keys = {"STUDYID": name}
    subjects = pd.DataFrame(keys | {"USUBJID": list(histories), "TRT01P": "Flexible", "FASFL": "Y", "AGE": 50})
    doses = pd.DataFrame(
        keys | {"USUBJID": patient, "EXDOSE": dose, "ASTDY": day}
        for patient, records in histories.items()
        for day, dose in records
    )
    outcomes = pd.DataFrame(
        keys | {"USUBJID": patient, "PARAMCD": "SCORE", "AVISIT": visit, "ADY": day, "AVAL": 10}
        for patient in histories
        for visit, day in VISIT_DAYS.items()
    )
    return subjects, doses, outcomes


def dates(days):
    """There is no day 0."""
    return (START + pd.to_timedelta(days - (days > 0), "D")).dt.strftime("%Y-%m-%d")


ORDINARY = {"stays": [(1, 20)], "up": [(1, 20), (15, 40)]}
ORDINARY_FLAGS = {"stays": "NNN", "up": "NNY"}


@pytest.mark.parametrize(
    ("records", "wanted", "counted"),
    [
        ([(1, 20), (14, 40)], "NYY", {"switched"}),
        ([(29, 60), (14, 40), (1, 20)], "NYY", {"switched"}),
        ([(1, 20), (40, 40)], "NNN", {"switched"}),
        ([(-7, 0), (1, 20)], "NNN", set()),
        ([(1, None), (3, 20)], "NNN", set()),
        ([(1, 20), (8, 0), (10, 20)], "NNN", set()),
        ([(1, 0)], "NNN", set()),
        ([(1, 20), (8, 0), (10, None), (16, 40)], "NNY", {"switched"}),
        ([(1, 20), (8, 10), (12, 20)], "NNN", {"stepped_down"}),
        ([(1, 20), (8, 10), (16, 40)], "NNY", {"stepped_down", "switched"}),
        ([(1, 20), (8, 40), (12, 20)], "NYY", {"stepped_back", "switched"}),
        ([(1, 20), (8, 60), (12, 40)], "NYY", {"stepped_down", "switched"}),
        ([(1, 20), (8, 40), (12, 0), (14, 40)], "NYY", {"switched"}),
        ([(1, 20), (1, 20), (None, 20)], "NNN", set()),
        ([(None, 20)], "NNN", set()),
        ([(1, 20), (None, 40)], "???", {"undated"}),
        ([(1, 20), (None, 40), (20, 40)], "???", {"undated"}),
        ([(None, 20), (15, 40)], "???", {"undated", "stepped_down"}),
        ([(None, 20), (None, 40)], "???", {"undated"}),
        ([(1, 20), (1, 40)], "???", {"undated"}),
        ([(1, 40), (None, 20)], "NNN", {"stepped_down"}),
        ([], "???", {"no_record"}),
        ([(1, None)], "???", {"no_record"}),
    ],
)
def test_a_dose_history_gives_its_flags_and_is_counted(records, wanted, counted):
    packed = build(*study({"stays": [(1, 20)], "odd": records}))
    assert flags(packed) == {"stays": "NNN", "odd": wanted}
    (counts,) = packed.adam["doses"]
    assert {name for name, number in counts.items() if number == 1} == counted


def test_a_dose_on_the_day_of_a_visit_follows_dose_changes():
    assert flags(build(*study(ORDINARY), dose_changes="after_assessment"))["up"] == "NNY"
    assert flags(build(*study(ORDINARY), dose_changes="before_assessment"))["up"] == "NYY"


def as_days(subjects, doses, outcomes):
    return subjects, doses, outcomes


def as_dose_dates(subjects, doses, outcomes):
    doses = doses.assign(ASTDT=dates(doses.ASTDY)).drop(columns="ASTDY")
    return subjects.assign(TRTSDT=f"{START:%Y-%m-%d}"), doses, outcomes


def as_visit_dates(subjects, doses, outcomes):
    outcomes = outcomes.assign(ADT=dates(outcomes.ADY)).drop(columns="ADY")
    return subjects.assign(TRTSDT=f"{START:%Y-%m-%d}"), doses, outcomes


def as_sdtm_times(subjects, doses, outcomes):
    subjects, doses, outcomes = as_visit_dates(subjects, doses, outcomes)
    return subjects, doses.assign(EXSTDTC=dates(doses.ASTDY) + "T18:30").drop(columns="ASTDY"), outcomes


def with_dates_against_days_from_randomisation(subjects, doses, outcomes):
    """The first dose came three days after day 1."""
    subjects, doses, outcomes = as_dose_dates(subjects, doses, outcomes)
    return subjects.assign(TRTSDT="2024-02-23"), doses, outcomes.assign(ADT=dates(outcomes.ADY))


def as_a_parameter(subjects, doses, outcomes):
    doses = doses.rename(columns={"EXDOSE": "AVAL"}).assign(PARAMCD="DOSE", DOSEA=20)
    return subjects, pd.concat([doses, doses.assign(PARAMCD="DURD", AVAL=doses.ASTDY + 50)]), outcomes


def repeated_under_each_parameter(subjects, doses, outcomes):
    return subjects, pd.concat([doses.assign(PARAMCD=code, AVAL=1) for code in ("DURD", "ADJ")]), outcomes


def with_zeros_as_pandas_reads_them(subjects, doses, outcomes):
    return subjects, doses.replace({"EXDOSE": {0: 5.397605e-79}}), outcomes


def as_a_daily_total(subjects, doses, outcomes):
    return subjects, doses.assign(EXDOSTOT=doses.EXDOSE, EXDOSE=doses.EXDOSE.clip(upper=10)), outcomes


def with_scheduled_and_missed_doses(subjects, doses, outcomes):
    taken = doses.rename(columns={"EXDOSE": "ECDOSE"}).assign(ECMOOD="PERFORMED", ECOCCUR="Y")
    untaken = [taken.assign(ECDOSE=80, ECMOOD="SCHEDULED"), taken.assign(ECDOSE=80, ECOCCUR="N")]
    return subjects, pd.concat([taken, *untaken]), outcomes


def with_doses_beside_the_outcomes(subjects, doses, outcomes):
    return subjects, doses, outcomes.assign(DOSEA=20, ASTDT="2024-02-20")


def with_some_days_missing(subjects, doses, outcomes):
    first_of_each = ~doses.USUBJID.duplicated()
    return subjects, doses.assign(ASTDT=dates(doses.ASTDY), ASTDY=doses.ASTDY.where(first_of_each)), outcomes


def in_lower_case(*files):
    return [file.rename(columns={"ASTDY": "EXSTDY"}).rename(columns=str.lower) for file in files]


@pytest.mark.parametrize(
    "saved",
    [
        as_days,
        as_dose_dates,
        as_visit_dates,
        as_sdtm_times,
        with_dates_against_days_from_randomisation,
        as_a_parameter,
        repeated_under_each_parameter,
        as_a_daily_total,
        with_zeros_as_pandas_reads_them,
        with_scheduled_and_missed_doses,
        with_doses_beside_the_outcomes,
        with_some_days_missing,
        in_lower_case,
    ],
)
def test_random_histories_agree_with_a_walk_through_the_records(saved):
    rng = np.random.default_rng(26)
    studies = {}
    for name in "AB":
        days = [sorted(rng.choice([-7, -1, *range(1, 35)], 5, replace=False)) for _ in range(60)]
        studies[name] = {
            f"{name}{number}": list(zip(starts, rng.choice([0, np.nan, 10, 20, 40], 5), strict=True))
            for number, starts in enumerate(days)
        }
    wanted_days = {}
    for patient, records in (studies["A"] | studies["B"]).items():
        taken = [(day, dose) for day, dose in records if dose > 0]
        wanted_days[patient] = next((day for day, dose in taken if dose > taken[0][1]), np.nan)

    built = frame_of(build(*study(studies["A"], "A"), *saved(*study(studies["B"], "B"))))
    switch_days = built.USUBJID.map(wanted_days)
    assert built.SWITCHDY.tolist() == pytest.approx(switch_days.tolist(), nan_ok=True)
    assert built.SWITCHFL.tolist() == np.where(switch_days < built.AVISIT.map(VISIT_DAYS), "Y", "N").tolist()


def test_with_dates_alone_day_one_is_the_first_dose():
    subjects, doses, outcomes = as_dose_dates(*study(ORDINARY))
    packed = build(subjects.drop(columns="TRTSDT"), doses, outcomes)
    assert flags(packed) == ORDINARY_FLAGS
    assert any("day 1 is the day of the first dose" in note for note in packed.notes)


@pytest.mark.parametrize("other_has_visit_dates", [True, False])
def test_each_study_keeps_its_own_day_one(other_has_visit_dates):
    """The days count from randomisation, and the first dose came a day later."""
    subjects, doses, outcomes = study({"up": [(2, 20), (15, 40)]})
    files = subjects.assign(TRTSDT="2024-02-21"), doses.assign(ASTDT=dates(doses.ASTDY)), outcomes
    other = study({"b": [(1, 20)]}, "B")
    assert flags(build(*files, *(as_visit_dates(*other) if other_has_visit_dates else other)))["up"] == "NNY"


@pytest.mark.parametrize("dose_changes", ["after_assessment", "before_assessment"])
def test_dates_decide_even_if_a_study_has_a_day_zero(dose_changes):
    subjects, doses, outcomes = with_dates_against_days_from_randomisation(*study(ORDINARY))
    built = build(subjects, doses, outcomes.assign(ADY=outcomes.ADY - 1), dose_changes=dose_changes)
    assert flags(built) == flags(build(*study(ORDINARY), dose_changes=dose_changes))


def test_one_partial_date_moves_nobody_elses_switch():
    files = study(ORDINARY | {"vague": [(1, 0)]})
    subjects, doses, outcomes = with_dates_against_days_from_randomisation(*files)
    doses.loc[doses.index[-1], "ASTDT"] = "2024-02"
    assert flags(build(subjects, doses, outcomes)) == ORDINARY_FLAGS | {"vague": "NNN"}


def test_one_studys_name_for_the_dose_does_not_fill_anothers_blanks():
    subjects, doses, outcomes = study({"blank": [(1, 20), (8, None)]})
    other = study({"b": [(1, 20)]}, "B")
    files = subjects, doses.assign(DOSE=40), outcomes, other[0], other[1].rename(columns={"EXDOSE": "DOSE"}), other[2]
    assert flags(build(*files))["blank"] == "NNN"


@pytest.mark.parametrize(("starts", "ends"), [([1, 15, 15], [14, 56, 56]), ([1, 15, 30], [56, 29, 56])])
def test_a_higher_dose_that_may_be_two_records_is_refused(starts, ends):
    subjects, doses, outcomes = study({"two": [(day, 20) for day in starts]})
    files = subjects, doses.assign(AENDY=ends), outcomes
    assert "overlap" in refusal(*files).detail
    assert flags(build(*files, doses_are_comparable=True)) == {"two": "NNN"}


def with_times(doses):
    return doses.assign(ASTDTM=dates(doses.ASTDY) + "T08:00", AENDTM=dates(doses.AENDY) + "T08:00")


def with_one_partial_end(doses):
    return doses.assign(EXSTDTC=dates(doses.ASTDY), EXENDTC=dates(doses.AENDY).where(doses.USUBJID == "two", "2024-04"))


@pytest.mark.parametrize(
    "saved",
    [
        lambda doses: doses.assign(ECSTDY=doses.ASTDY, ECENDY=doses.AENDY),
        with_times,
        with_one_partial_end,
    ],
)
def test_a_second_record_beside_the_first_is_found_however_its_end_is_written(saved):
    """A placebo's record, as in a double dummy, begins between the two."""
    subjects, doses, outcomes = study({"two": [(1, 20), (2, 0), (15, 20)], "other": [(1, 20)]})
    doses["EXTRT"] = np.where(doses.EXDOSE > 0, "Drug", "Placebo")
    overlapping = saved(doses.assign(AENDY=[56, 14, 56, 56])).drop(columns=["ASTDY", "AENDY"])
    assert "1 patient overlap" in refusal(subjects, overlapping, outcomes).detail
    in_turn = saved(doses.assign(AENDY=[15, 14, 56, 56])).drop(columns=["ASTDY", "AENDY"])
    assert flags(build(subjects, in_turn, outcomes)) == {"two": "NNN", "other": "NNN"}


def test_a_dose_that_resumes_after_a_pause_within_its_record_is_no_overlap():
    subjects, doses, outcomes = study({"paused": [(1, 20), (10, 0), (13, 20)]})
    assert flags(build(subjects, doses.assign(AENDY=[56, 12, 56], EXTRT="Drug"), outcomes)) == {"paused": "NNN"}


def test_a_first_dose_in_two_records_makes_no_false_switch():
    assert "overlap" in refusal(*study({"halves": [(1, 10), (1, 10), (15, 20)]})).detail
    assert flags(build(*study({"halves": [(1, 10), (1, 10), (15, 40)]}))) == {"halves": "NNY"}


STRENGTHS = ["Drug 20 mg", "Drug 20 mg", "Drug 40 mg"]


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"EXDOSE": 1, "EXTRT": STRENGTHS}, "EXTRT changes"),
        (
            {"EXDOSE": [2, 2, 1], "EXTRT": ["Drug 1 mg", "Drug 1 mg", "Drug 0.5 mg"], "EXDOSU": "TABLET"},
            "EXTRT changes",
        ),
        ({"EXDOSE": 1, "EXTRT": ["Low dose", "Low dose", "High dose"]}, "EXTRT changes"),
        ({"EXDOSE": 1, "ECPSTRG": [20, 20, 40]}, "ECPSTRG changes"),
        ({"EXDOSE": 20, "DOSFRQ": ["QD", "QD", "BID"]}, "DOSFRQ changes"),
        ({"EXDOSE": 20, "EXDOSTOT": [None, 20, 40]}, "fill in its blanks"),
        ({"EXDOSE": [20, 20, None], "EXDOSTXT": [None, None, "40-60"]}, "gives one as text"),
        ({"AVAL": [500, 500, 1], "PARAMCD": "DOSE", "AVALU": ["mg", "mg", "g"]}, "AVALU changes"),
        ({"AVAL": [1120, 280, 840], "PARAM": "Total dose in the interval"}, "seems to be a total"),
    ],
)
def test_amounts_that_do_not_show_the_dose_are_refused(columns, words):
    subjects, doses, outcomes = study(ORDINARY)
    files = subjects, doses.drop(columns="EXDOSE").assign(**columns), outcomes
    assert words in refusal(*files).detail
    assert build(*files, doses_are_comparable=True).rows == 6


@pytest.mark.parametrize(
    "columns",
    [
        {"EXDOSE": [1, 1, 2], "EXTRT": "Drug 20 mg", "EXDOSU": "TABLET"},
        {"EXDOSE": [20, 20, 40], "EXTRT": ["Low dose", "Low dose", "High dose"]},
        {"EXDOSE": [20, 20, 40], "ECPSTRG": [10, 10, 40], "EXDOSU": "mg"},
        {"EXDOSE": [10, 10, 20], "EXDOSTOT": [None, 20, 40]},
        {"EXDOSE": [10, 10, 20], "EXTRT": STRENGTHS, "EXDOSU": "mg"},
        {"DOSE": [20, 20, 40], "EXDOSTOT": [20, 20, None]},
        {"EXDOSTOT": [20, 20, 40]},
        {"AVAL": [20, 20, 40], "PARAM": "Total daily dose"},
    ],
)
def test_amounts_that_show_the_dose_are_not_refused(columns):
    subjects, doses, outcomes = study(ORDINARY)
    assert flags(build(subjects, doses.drop(columns="EXDOSE").assign(**columns), outcomes)) == ORDINARY_FLAGS


def test_a_start_that_the_study_imputed_is_noted():
    subjects, doses, outcomes = study(ORDINARY)
    notes = build(subjects, doses.assign(ASTDTF=[None, None, "D"]), outcomes).notes
    assert any("start of 1 dose record as imputed" in note for note in notes)


def test_two_doses_every_day_or_a_shared_last_day_are_no_overlap():
    subjects, doses, outcomes = study({"twice": [(1, 20), (1, 20), (15, 20), (15, 20)]})
    assert flags(build(subjects, doses.assign(AENDY=[15, 15, 56, 56]), outcomes)) == {"twice": "NNN"}


def test_a_partial_date_is_not_guessed():
    subjects, doses, outcomes = as_dose_dates(*study(ORDINARY | {"vague": [(1, 20), (15, 40)]}))
    doses.loc[doses.index[-1], "ASTDT"] = "2024-03"
    assert flags(build(subjects, doses, outcomes)) == ORDINARY_FLAGS | {"vague": "???"}


def test_a_switchers_visit_with_no_day_is_unknown_unless_it_is_baseline():
    subjects, doses, outcomes = study(ORDINARY)
    outcomes["ADY"] = outcomes.ADY.where(outcomes.AVISIT == "Week 4")
    assert flags(build(subjects, doses, outcomes)) == {"stays": "NNN", "up": "N?Y"}


def test_a_flag_in_the_files_does_not_take_the_place_of_the_new_one():
    subjects, doses, outcomes = study(ORDINARY)
    packed = build(subjects.assign(SWITCHFL="Y", SWITCHDY=2), doses, outcomes)
    assert flags(packed) == ORDINARY_FLAGS
    assert set(frame_of(packed).SWITCHFL_FILE) == {"Y"}


def test_a_dose_record_of_nobody_is_noted():
    subjects, doses, outcomes = study(ORDINARY)
    notes = build(subjects, doses.assign(USUBJID=["stays", "up", "pu"]), outcomes).notes
    assert any("no patient for 1 dose record" in note for note in notes)


def test_two_studies_may_number_their_patients_alike():
    packed = build(*study({"1": [(1, 20), (8, 40)]}, "A"), *study({"1": [(1, 20)]}, "B"))
    assert frame_of(packed).groupby("STUDYID").SWITCHFL.agg("".join).to_dict() == {"A": "NYY", "B": "NNN"}


def test_a_covariate_that_one_outcome_file_repeats_is_known_in_both_studies():
    subjects, doses, outcomes = study(ORDINARY)
    built = frame_of(build(subjects, doses, outcomes.assign(AGE=50), *study({"b": [(1, 20)]}, "B")))
    assert set(built.AGE) == {50}


def test_imputed_and_unflagged_rows_go_but_baseline_and_an_unflagging_study_stay():
    subjects, doses, outcomes = study(ORDINARY)
    outcomes["DTYPE"] = ["", "AVERAGE", "LOCF", "", "", ""]
    outcomes["ANL01FL"] = ["", "Y", "Y", "", "", "Y"]
    files = (subjects, doses, outcomes, *study({"b": [(1, 20)]}, "B"))
    visits = frame_of(build(*files)).groupby("USUBJID").AVISIT.agg(list).to_dict()
    assert visits == {"stays": ["Baseline", "Week 2"], "up": ["Baseline", "Week 4"], "b": list(VISIT_DAYS)}
    assert build(*files, imputed_rows="keep", unflagged_rows="keep").rows == 9


def event_study(**columns):
    histories = {name: [(1, 20), (day, 40)] for name, day in {"early": 10, "same": 70, "late": 90}.items()}
    subjects, doses, _ = study(histories)
    events = subjects[["STUDYID", "USUBJID"]].assign(PARAMCD="RELAPSE", CNSR=[0, 0, 1], **columns)
    return subjects.assign(TRTSDT=f"{START:%Y-%m-%d}"), doses, events


@pytest.mark.parametrize(
    ("columns", "fields"),
    [
        ({"AVAL": 70}, {}),
        ({"AVAL": 10, "AVALU": "WEEKS"}, {}),
        ({"AVAL": 2.3, "PARAM": "Time to relapse (months)"}, {}),
        ({"AVAL": 10, "PARAM": "Weeks to relapse"}, {}),
        ({"AVAL": 70, "PARAM": "Time to relapse in week 4 responders"}, {}),
        ({"AVAL": 70, "PARAM": "Time from 4 weeks to relapse"}, {}),
        ({"AVAL": 10}, {"time_unit": "weeks"}),
        ({"AVAL": 2.3, "ADY": 70}, {}),
        ({"AVAL": 75, "STARTDT": "2024-02-15"}, {}),
        ({"AVAL": 2.3, "ADT": "2024-04-29"}, {}),
    ],
)
def test_only_a_switch_before_the_event_counts(columns, fields):
    packed = build(*event_study(**columns), **fields)
    assert flags(packed) == {"early": "Y", "same": "N", "late": "N"}
    assert "2 patients switched only after their event or censoring, so their flag is N." in packed.notes
    assert flags(build(*event_study(**columns), **fields, dose_changes="before_assessment"))["same"] == "Y"


def test_a_time_that_cannot_be_in_days_needs_its_unit():
    assert refusal(*event_study(AVAL=2.3)).pointer == "/time_unit"


def test_a_second_drug_needs_a_dose_filter_but_two_strengths_do_not():
    subjects, doses, outcomes = study(ORDINARY)
    assert (
        flags(build(subjects, doses.assign(EXTRT=["Drug 20 mg", "Drug 20 mg", "DRUG 40MG"]), outcomes))
        == ORDINARY_FLAGS
    )
    rescued = doses.assign(EXTRT=["Drug", "Drug", "Rescue"])
    assert refusal(subjects, rescued, outcomes).pointer == "/dose_filter"
    assert flags(build(subjects, rescued, outcomes, dose_filter="EXTRT == 'Drug'"))["up"] == "NNN"


A = study(ORDINARY)
B = study({"b": [(1, 20)]}, "B")


@pytest.mark.parametrize(
    ("files", "fields", "pointer", "words"),
    [
        (A[:2], {}, "/datasets", "There is no outcome file"),
        ((*A, B[0], B[2]), {}, "/datasets", "No dosing file has a patient of the study 'B'"),
        ((*A, *B[1:]), {}, "/datasets", "No subject-level file has a patient of the study 'B'"),
        ((*A, *B[:2], B[2].assign(PARAMCD="BP")), {"parameter": "SCORE"}, "/datasets", "No outcome file with this"),
        ((*A, A[1]), {}, "/datasets/3", "are both dosing files for the same 2 patients"),
        ((*A, A[1].drop(columns="EXDOSE")), {}, "/datasets/3", "none of the three kinds"),
        ((*A, A[0].drop(columns="USUBJID")), {}, "/datasets/3", "has no USUBJID"),
        ((pd.concat([A[0], A[0]]), *A[1:]), {}, "/datasets/0", "4 rows for 2 patients"),
        (
            (A[0], A[1].assign(EXDOSU=["mg", "mg", "g"]), A[2]),
            {},
            "/doses_are_comparable",
            "EXDOSU changes within 1 patient",
        ),
        ((A[0], A[1].assign(EXDOSFRQ=["QD", "QD", "BID"]), A[2]), {}, "/doses_are_comparable", "EXDOSFRQ changes"),
        (
            (A[0], A[1].assign(EXTRT=["MK-3475", "MK-3475", "MK-7902"]), A[2]),
            {"dose_filter": "ASTDY > 0"},
            "/dose_filter",
            "more than one treatment",
        ),
        ((A[0], A[1].assign(PARAM=["Daily", "Daily", "Cumulative"]), A[2]), {}, "/dose_filter", "several parameters"),
        ((A[0], A[1].assign(EXDOSE=["20", "20", "high"]), A[2]), {}, "/datasets", "text in place of a dose"),
        ((A[0], A[1].assign(EXDOSE=[20, 20, np.inf]), A[2]), {}, "/datasets", "is infinite"),
        ((*A[:2], A[2].drop(columns="ADY")), {}, "/datasets", "no day of the assessment"),
        ((*A[:2], A[2].assign(PARAMCD=list("XYXYXY"))), {}, "/parameter", "several parameters: X, Y"),
        (A, {"parameter": "SCOER"}, "/parameter", "Did you mean 'SCORE'?"),
        (A, {"population": "FASL"}, "/population", "Did you mean 'FASFL'?"),
        (A, {"population": "AGE"}, "/population", "never Y"),
        ((*A, B[0].drop(columns="FASFL"), *B[1:]), {"population": "FASFL"}, "/population", "marks no patient of B"),
        ((*A[:2], A[2].assign(AVAL=[20, 10, 5] * 2)), {"filter": "AGE < 75 and AVAL > 15"}, "/filter", "use BASE"),
        (A, {"filter": "AGES < 75"}, "/filter", "Did you mean 'AGE'?"),
    ],
)
def test_files_that_do_not_fit_are_refused_with_the_cause(files, fields, pointer, words):
    problem = refusal(*files, **fields)
    assert problem.pointer == pointer
    assert words in problem.detail


def test_a_filter_that_takes_some_of_a_patients_rows_is_noted():
    notes = build(*A, filter="AVISIT != 'Week 2'").notes
    assert any("only some of the rows of 2 patients" in note for note in notes)


def test_a_parameter_stays_text():
    subjects, doses, outcomes = study(ORDINARY)
    hostile = 'X" or TRUE or "\\'
    outcomes["PARAMCD"] = [hostile, "SCORE", "SCORE"] * 2
    assert build(subjects, doses, outcomes, parameter=hostile).rows == 2


def test_the_example_files_give_the_same_rows_in_any_order():
    fields = {"parameter": "SCORE", "population": "FASFL", "filter": "AGE < 75"}
    forwards, backwards = (frame_of(build(*files, **fields)) for files in (EXAMPLES, EXAMPLES[::-1]))
    assert len(forwards) == 2159
    in_order = [frame.sort_values(["USUBJID", "ADY"], ignore_index=True) for frame in (forwards, backwards)]
    pd.testing.assert_frame_equal(*in_order)


def test_the_cdisc_pilot_agrees_with_pandas():
    files = [public_path(f"cdisc/{name}") for name in ("adsl.xpt", "ex.xpt", "adadas.json", "adcibc.xpt")]
    packed = build(*files, parameter="ACTOT", population="EFFFL", imputed_rows="keep")
    built = frame_of(packed)
    # The pilot's Table 14-3.01 has these patients at Week 24.
    assert built[built.AVISIT == "Week 24"].TRT01P.value_counts().sort_index().tolist() == [79, 74, 81]

    records = pd.read_sas(files[1], encoding="ascii").query("EXDOSE > 1").sort_values("EXSTDY")
    higher = records[records.groupby("USUBJID").EXDOSE.transform("first") < records.EXDOSE]
    switch_days = built.USUBJID.map(higher.groupby("USUBJID").EXSTDY.min())
    assert built.SWITCHDY.tolist() == pytest.approx(switch_days.tolist(), nan_ok=True)
    assert (built.SWITCHFL == "Y").tolist() == (switch_days < built.ADY).tolist()
    assert [file["role"] for file in packed.adam["files"]] == ["subjects", "doses", "outcomes", "unused"]
