"""Row order, labels and units must not matter, in ordinary data or sparse."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.data import figures, read_frame, request_with, run

REQUESTS = {
    "interactions": request_with(target_outcome="COUNTRY * AGE + WEIGHTBL * YBL", source_outcome="ETHNIC * YBL * AGE"),
    "source-only level": request_with(source_outcome="YBL + REGION", selection="ETHNIC + REGION + AGE"),
    "curves": request_with(
        outcome={"column": "EVENTS", "family": "poisson", "exposure": "WEEKS"},
        target_outcome="ns(AGE, 3) + SEX",
        source_outcome="AGE + I(AGE^2) + poly(YBL, 2)",
    ),
    "no margins": request_with(source_outcome="ETHNIC:SEX + AGE:PRIOR + PRIOR + YBL"),
    "separated": request_with(outcome={"column": "CUT", "family": "binomial"}),
}
requests = st.sampled_from(list(REQUESTS))


def frame():
    trials = read_frame("two_trials.csv")
    return trials.assign(CUT=(trials.YBL + trials.AGE / 3 > 52.1).astype(int))


@cache
def expected(name):
    return figures(run(frame(), REQUESTS[name]))


@given(requests, st.integers(0, 2**32 - 1))
def test_row_and_column_order(name, seed):
    shuffled = frame().sample(frac=1, random_state=seed).sample(frac=1, axis=1, random_state=seed)
    assert figures(run(shuffled, REQUESTS[name])) == pytest.approx(expected(name), rel=1e-9)


@given(requests, st.randoms(use_true_random=False))
def test_labels_and_so_reference_levels(name, random):
    trials = frame()
    for column in ("COUNTRY", "REGION", "ETHNIC", "SEX", "PRIOR"):
        levels = sorted(trials[column].unique())
        labels = random.sample(["a", "B", "None", 'é,"', "1st", "[x]:y", "NA", "z z", "`", "=1+1"], len(levels))
        trials[column] = trials[column].map(dict(zip(levels, labels, strict=True)))
    assert figures(run(trials, REQUESTS[name])) == pytest.approx(expected(name), rel=1e-9)


@given(requests, st.integers(-9, 9), st.sampled_from([0, -3e3, 2e4]), st.integers(-9, 9), st.sampled_from([1, -1]))
def test_units_of_covariates(name, age_power, age_origin, baseline_power, sign):
    trials = frame()
    trials["AGE"] = (trials.AGE + age_origin) * 10.0**age_power
    trials["YBL"] = sign * trials.YBL * 10.0**baseline_power
    assert figures(run(trials, REQUESTS[name])) == pytest.approx(expected(name), rel=1e-7)


@pytest.mark.parametrize(("origin", "step"), [(1.7e9, 86400), (1.7e18, 8.64e13), (20240000, 1), (1e9, 1)])
def test_dates_as_numbers(origin, step):
    trials = frame()
    trials["AGE"] = origin + step * trials.AGE.astype(float)
    for name in ("interactions", "source-only level"):
        assert figures(run(trials, REQUESTS[name])) == pytest.approx(expected(name), rel=1e-6)


@given(st.integers(-12, 12), st.sampled_from([0, 1e4]))
def test_the_effect_is_in_the_outcomes_unit(power, origin):
    trials = frame()
    trials["CHG"] = (trials.CHG + origin) * 10.0**power
    found = figures(run(trials, REQUESTS["interactions"]))
    wanted = expected("interactions")
    assert np.array(list(found.values())) / 10.0**power == pytest.approx(list(wanted.values()), rel=1e-8)
