"""A covariate that is the outcome in another form is warned of, and a strong baseline is not."""

import numpy as np
import pytest

from doseswitch.stats.determination import find_determinations
from tests.support.data import read_frame, run, warnings
from tests.unit.statistics.test_assumptions import patients, request
from tests.unit.statistics.test_events import asking


@pytest.fixture
def scores():
    """Synthetic. The columns from A on are results under names that say nothing."""
    frame = patients(300)
    rng = np.random.default_rng(1)
    base = rng.integers(20, 45, len(frame))
    change = rng.normal(-0.4 * base, 6).round(1)
    percent = (100 * change / base).round(1)
    return frame.assign(
        BASE=base,
        CHG=change,
        AVAL=base + change,
        PCHG=percent,
        GOOD=(percent <= -50) * 1,
        A=base + change,
        B=percent,
        C=np.exp(change / 4),
        D=np.where(percent <= -50, "Better", "Same"),
        E=np.where(change < -12, "Low", "High"),
        F=change - frame.AGE / 3 - frame.X,
    )


def blamed(frame, asking):
    messages = [warning.message for warning in run(frame, asking).warnings if warning.code == "outcome_as_covariate"]
    return {message.split()[2] for message in messages}


def of(outcome, model):
    family = "binomial" if outcome == "GOOD" else "gaussian"
    return request(model, outcome={"column": outcome, "family": family}, estimators=["regression"])


@pytest.mark.parametrize(
    ("outcome", "model", "culprits"),
    [
        ("CHG", "BASE + AGE + A", {"A"}),
        ("CHG", "BASE + SEX + B", {"B"}),
        ("CHG", "B", {"B"}),
        ("CHG", "AVAL", {"AVAL"}),
        ("CHG", "log(C) + AGE", {"C"}),
        ("CHG", "BASE + E", {"E"}),
        ("CHG", "F + AGE + X + SEX", {"F", "AGE", "X"}),
        ("PCHG", "BASE + A", {"A"}),
        ("AVAL", "BASE + B", {"B"}),
        ("GOOD", "D + AGE", {"D"}),
        ("GOOD", "B + BASE", {"B"}),
        ("GOOD", "A + BASE", {"A"}),
    ],
)
def test_the_outcome_in_another_form_is_blamed_and_its_baseline_is_not(scores, outcome, model, culprits):
    assert blamed(scores, of(outcome, model)) == culprits


@pytest.mark.parametrize(("name", "correlation"), [("WEIGHT", 0.98), ("BASE", 0.999), ("HEIGHTBL", 0.999)])
def test_a_strong_baseline_is_honest(name, correlation):
    frame = patients(300)
    baseline, noise = np.random.default_rng(2).normal(size=(2, len(frame)))
    frame[name] = 80 + 15 * baseline
    frame["Y"] = 78 + 15 * (correlation * baseline + np.sqrt(1 - correlation**2) * noise)
    assert blamed(frame, request(f"{name} + AGE + SEX")) == set()


def test_groups_that_lie_far_apart_and_one_vast_patient_are_honest():
    frame = patients(300)
    apart = frame.assign(Y=frame.Y + 30 * (frame.SEX == "M"))
    assert blamed(apart, request("SEX")) == set()
    frame.loc[0, ["Y", "AGE"]] = 100_000
    assert blamed(frame, request("AGE + SEX")) == set()


def test_a_copy_of_an_events_time_or_flag_is_blamed():
    frame = read_frame("relapse.csv")
    frame = frame.assign(STAY=7 * frame.AVAL, ENDED=1 - frame.CNSR)
    for name in ("STAY", "ENDED"):
        models = {"target_outcome": f"BASE + {name}", "source_outcome": "BASE", "selection": "BASE"}
        assert blamed(frame, asking(models, measure="restricted_mean")) == {name}


def test_a_copy_of_a_rare_event_is_found_in_a_large_trial():
    frame = patients(40_000)
    frame["GOOD"] = (np.random.default_rng(3).random(len(frame)) < 0.002) * 1
    assert "outcome_as_covariate" in warnings(run(frame.assign(D=frame.GOOD), of("GOOD", "D")))


@pytest.mark.parametrize("size", [25, 60])
def test_small_trials_with_strong_covariates_seldom_look_determined(size):
    rng = np.random.default_rng(4)
    alarms = 0
    for _ in range(200):
        x = rng.normal(size=(size, 4))
        score = 2 * x[:, 0] + x[:, 1]
        for y in (score + rng.normal(size=size), 1.0 * (score + rng.logistic(size=size) > 0)):
            alarms += any(find_determinations(y, x))
    assert alarms <= 4
