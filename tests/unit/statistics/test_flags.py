"""A flag that is read the wrong way round is warned of, and a list of levels may hold codes that nobody has."""

import numpy as np
import pytest

from tests.support.data import figures, read_frame, refused, run, warnings
from tests.unit.statistics.test_assumptions import patients, request
from tests.unit.statistics.test_events import asking
from tests.unit.statistics.test_visits import asked

HORIZON = 10


@pytest.fixture
def relapse():
    """Nobody reaches the end of follow-up, so the times alone do not show which way round the flag is."""
    frame = read_frame("relapse.csv")
    # The times stay whole, or the curve would be fitted at fifty horizons in place of ten.
    return frame.assign(AVAL=frame.AVAL.where(frame.AVAL <= HORIZON, 1000 * frame.AVAL + frame.index))


def censoring(column, yes, no=None):
    return asking(censored={"column": column, "yes": yes, "no": no}, horizon=HORIZON)


def with_levels(relapse, name, censorings, events):
    """Each kind of time takes its levels in turn."""
    frame = relapse.drop(columns="CNSR")
    frame[name] = [
        (censorings if lost else events)[row % len(censorings if lost else events)]
        for row, lost in enumerate(relapse.CNSR)
    ]
    return frame


@pytest.mark.parametrize(
    ("name", "switched", "stayed"),
    [
        ("SWITCHFL", "Y", "N"),
        ("uptitrated", 1, 0),
        ("FLAG", True, False),
        ("GROUP", "Switched", "Not switched"),
        ("COURSE", "Raised", "Stayed on low dose"),
        ("STAYED", "No", "Yes"),
        ("NOSWITCH", 0, 1),
        ("LOWDOSE", "N", "Y"),
    ],
)
def test_a_reversed_switch_flag_is_warned_of_and_the_right_one_is_not(name, switched, stayed):
    frame = patients()
    frame[name] = frame.SW.map({"Y": switched, "N": stayed}).where(frame.TRIAL == "FLEX")

    def raised(level):
        return warnings(run(frame, request(switched={"column": name, "yes": level})))

    assert "switch_flag" in raised(stayed)
    assert "switch_flag" not in raised(switched)


def test_the_source_arm_shows_which_way_round_a_switch_flag_is():
    frame = patients()
    coded = frame.assign(G=frame.SW.map({"Y": "B", "N": "A"}), H=frame.SW.map({"Y": "N", "N": "Y"}))
    assert "source arm" in warnings(run(coded, request(switched={"column": "G", "yes": "A"})))["switch_flag"]
    assert "switch_flag" not in warnings(run(coded, request(switched={"column": "H", "yes": "N"})))


def test_the_visits_show_which_way_round_a_switch_flag_is():
    long = read_frame("visits.csv")
    coded = long.assign(G=long.SWITCHFL.map({"Y": 2, "N": 1}))
    assert "first visit" in warnings(run(coded, asked(switched={"column": "G", "yes": 1})))["switch_flag"]
    assert warnings(run(coded, asked(switched={"column": "G", "yes": 2}))) == warnings(run(long, asked()))
    assert "switch_flag" not in warnings(run(long, asked()))


@pytest.mark.parametrize(
    ("name", "censored", "event"),
    [
        *((name, 0, 1) for name in ("OS_EVENT", "pfsEvent", "PFSEVENT", "event_os", "os_status", "NOT_CENSORED")),
        *((name, 1, 0) for name in ("OS_CNSR", "PFSCNSR", "is_censored", "EVENT_FREE", "NO_EVENT", "alive")),
        ("DTHFL", "N", "Y"),
        ("END", "0:LIVING", "1:DECEASED"),
        ("END", "No relapse", "Relapse"),
        ("END", "Censored", "Hospitalised"),
    ],
)
def test_a_reversed_censoring_flag_is_warned_of_and_the_right_one_is_not(relapse, name, censored, event):
    frame = with_levels(relapse, name, [censored], [event])
    assert "censoring_flag" in warnings(run(frame, censoring(name, event)))
    assert "censoring_flag" not in warnings(run(frame, censoring(name, censored)))


@pytest.mark.parametrize(
    ("name", "censorings", "events", "is_warned_of"),
    [
        ("CNSR", [1], [0, 2], True),
        ("CNSR", [1, 2], [0], False),
        ("status", [0], [1, 2], False),
        ("status", [0, 1], [2], False),
        ("status", [1], [2], False),
        ("END", ["Lost"], ["Relapse", "Censored at end"], True),
        ("END", ["Completed"], ["Withdrew", "Lost to follow-up"], False),
    ],
)
def test_flags_with_several_codes(relapse, name, censorings, events, is_warned_of):
    result = run(with_levels(relapse, name, censorings, events), censoring(name, censorings, events))
    assert ("censoring_flag" in warnings(result)) == is_warned_of


@pytest.mark.parametrize(("yes", "no"), [([0], [1, 2]), ([1], [0, 2])])
def test_codings_that_differ_between_the_trials(relapse, yes, no):
    frame = relapse.assign(D=1 - relapse.CNSR + (relapse.STUDYID == "FIXED"))
    assert "code D differently" in warnings(run(frame, censoring("D", yes, no)))["censoring_flag"]


def test_each_trial_may_have_its_own_reason_for_censoring(relapse):
    frame = relapse.assign(CNSR=relapse.CNSR * (1 + (relapse.STUDYID == "FIXED")))
    assert "censoring_flag" not in warnings(run(frame, censoring("CNSR", [1, 2])))


def test_events_at_the_end_of_follow_up_show_a_flag_that_one_trial_reverses():
    frame = read_frame("relapse.csv")
    frame = frame.assign(AVAL=frame.AVAL.clip(upper=30), CNSR=np.where(frame.AVAL >= 30, 1, frame.CNSR))
    assert "censoring_flag" not in warnings(run(frame, censoring("CNSR", 1)))
    frame["CNSR"] = frame.CNSR.where(frame.STUDYID == "FLEX", 1 - frame.CNSR)
    assert "In the source arm" in warnings(run(frame, censoring("CNSR", 1)))["censoring_flag"]


@pytest.mark.parametrize("censorings", [["Censored", "Death"], ["Died of another cause"]])
def test_death_that_is_censored_on_purpose_makes_the_risk_hypothetical(relapse, censorings):
    frame = with_levels(relapse, "STATUS", censorings, ["Relapse"])
    found = warnings(run(frame, censoring("STATUS", censorings)))
    assert "censoring_flag" not in found
    assert "hypothetical" in found["competing_event"]


def test_death_as_part_of_the_event_raises_nothing(relapse):
    frame = with_levels(relapse, "STATUS", ["Censored"], ["Relapse", "Death"])
    found = warnings(run(frame, censoring("STATUS", "Censored", ["Relapse", "Death"])))
    assert not {"censoring_flag", "competing_event"} & set(found)


@pytest.mark.parametrize(
    ("censorings", "events", "yes", "no"),
    [
        ([1, 2], [0], [4, 1, 2, 3], None),
        (["Lost"], ["Relapse"], ["Lost", "Withdrew", "No relapse"], ["Relapse", "Death"]),
        (["Reason 1"], ["Reason 0"], ["Reason 1", "Reason 2"], None),
    ],
)
def test_a_listed_code_that_nobody_has_changes_nothing(relapse, censorings, events, yes, no):
    frame = with_levels(relapse, "END", censorings, events)
    assert figures(run(frame, censoring("END", yes, no))) == figures(run(relapse, censoring("CNSR", 1)))


@pytest.mark.parametrize(
    ("censorings", "events", "yes", "no", "pointer"),
    [
        ([1], [0], [2, 3], None, "yes/0"),
        ([1], [0], [1, "Lost"], None, "yes/1"),
        ([1], [0], [1], [5], "no/0"),
        (["Lost", "Withdrew"], ["Relapse"], ["Lost", "Withdrwe"], None, "yes/1"),
    ],
)
def test_a_misspelling_or_a_list_with_no_known_level_is_refused(relapse, censorings, events, yes, no, pointer):
    error = refused(with_levels(relapse, "END", censorings, events), censoring("END", yes, no))
    assert error.code == "unknown_level"
    assert error.errors[0].pointer == f"/outcome/censored/{pointer}"


def test_a_listed_level_for_staying_that_nobody_has_changes_nothing():
    listed = request(switched={"column": "SW", "yes": "Y", "no": ["N", "Reduced"]})
    assert figures(run(patients(), listed)) == figures(run(patients(), request()))
