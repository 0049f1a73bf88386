"""Competing events, which give the cumulative incidence."""

import numpy as np
import pytest
from statsmodels.duration.survfunc import CumIncidenceRight

import doseswitch
from tests.support.data import CASES, figures, read_frame, refused, run, warnings
from tests.support.reports import page_of, text_of

REQUEST = CASES["competing_risk"]["request"]
HORIZON = REQUEST["outcome"]["horizon"]


@pytest.fixture
def deaths():
    return read_frame("competing.csv")


def with_outcome(**changes):
    return REQUEST | {"outcome": {key: value for key, value in (REQUEST["outcome"] | changes).items() if value}}


def test_with_intercepts_alone_the_risk_and_its_error_are_aalen_and_johansens(deaths):
    arm = deaths[deaths.ARM == "Low dose"]
    curve = CumIncidenceRight(arm.AVAL, arm.EVNTDESC.map({"Censored": 0, "Relapse": 1, "Death": 2}))
    place = np.flatnonzero(curve.times <= HORIZON)[-1]
    intercepts = {"models": dict.fromkeys(REQUEST["models"], "1"), "inference": {"variance": "sandwich"}}
    result = run(deaths, REQUEST | intercepts)
    risk = result.estimates["doubly_robust"].components.transported_mean
    assert risk.estimate == pytest.approx(curve.cinc[0][place])
    assert risk.std_error == pytest.approx(curve.cinc_se[0][place])
    assert result.curve[-1].transported_mean.estimate == pytest.approx(risk.estimate)

    counts = result.curve[-1].source_arm
    assert counts.competing == len(arm.query("EVNTDESC == 'Death' and AVAL <= @HORIZON"))
    assert counts.at_risk == len(arm.query("AVAL > @HORIZON or (AVAL == @HORIZON and EVNTDESC == 'Censored')"))


def test_however_the_deaths_are_coded_the_result_is_the_same(deaths):
    expected = figures(run(deaths, REQUEST))
    died = deaths.EVNTDESC == "Death"
    one_column = with_outcome(censored={"column": "EVNTDESC", "yes": "Censored"})
    flag_or_blank = with_outcome(competing={"column": "DTHFL", "yes": ["Y"]})
    for frame, request in (
        (deaths.assign(CNSR=deaths.CNSR.mask(died, 0)), REQUEST),
        (deaths.assign(CNSR=deaths.CNSR.mask(died, 1)), REQUEST),
        (deaths.assign(CNSR=deaths.CNSR.mask(died, 2)), REQUEST),
        (deaths, one_column),
        (deaths.assign(DTHFL=np.where(died, "Y", "")), flag_or_blank),
    ):
        result = run(frame, request)
        assert figures(result) == pytest.approx(expected)
        assert warnings(result).keys().isdisjoint({"censoring_flag", "competing_event"})


def test_a_blank_beside_other_levels_is_not_guessed(deaths):
    deaths.loc[0, "EVNTDESC"] = np.nan
    error = refused(deaths, REQUEST).errors[0]
    assert error.code == "missing_values"
    assert error.pointer == "/outcome/competing/column"


def test_a_misspelt_level_and_another_family_are_refused(deaths):
    assert (
        "Did you mean 'Death'"
        in refused(deaths, with_outcome(competing={"column": "EVNTDESC", "yes": "Deaths"})).detail
    )
    plain = with_outcome(family="gaussian", censored=None, horizon=None, measure=None)
    assert "`competing` belongs to the time_to_event family" in refused(deaths, plain).detail


def test_the_report_names_the_estimand(deaths):
    text = text_of(page_of(doseswitch.analyze(deaths, REQUEST)))
    assert "the cumulative incidence of the event by time 26" in text
    assert "EVNTDESC = Death, counts as never having the event" in text
