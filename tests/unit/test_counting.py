"""Counts before running are those of the finished analysis."""

import numpy as np
import pandas as pd
import pytest

from doseswitch.analysis.counting import CountsRequest, count_before_running
from doseswitch.tables.reading import read_table
from tests.support.data import CASES, read_frame, request_with, rows_of, run, to_csv


def counted(frame, request):
    return count_before_running(CountsRequest(**{"dataset": "test", **request}), read_table(to_csv(frame))[0])


def with_gaps():
    frame = read_frame("two_trials.csv")
    frame.loc[rows_of(frame, "Flexible dose", 3), "AGE"] = np.nan
    frame.loc[rows_of(frame, "Low dose", 2), "AGE"] = np.nan
    frame.loc[rows_of(frame, "Placebo", 4), ["AGE", "CHG"]] = np.nan
    frame.loc[rows_of(frame, "Low dose")[-5:], "CHG"] = np.nan
    return frame


@pytest.mark.parametrize("name", ["core_binary", "core_no_switch", "visits_gaps", "event_risk", "sources_two"])
def test_the_counts_are_those_of_the_result(name):
    frame = read_frame(CASES[name]["data"])
    result = run(frame, CASES[name]["request"])
    before = counted(frame, CASES[name]["request"])
    assert before.counts == result.diagnostics.counts
    assert [(visit.visit, visit.counts) for visit in before.visits] == [(v.visit, v.counts) for v in result.visits]
    assert before.problems == []


@pytest.mark.parametrize("covariates", ["drop", "impute"])
def test_those_who_are_dropped_or_imputed_are_counted_as_in_the_result(covariates):
    request = request_with(missing={"outcome": "drop", "covariates": covariates})
    if covariates == "impute":
        request["imputation"] = {"count": 2, "seed": 1}
    assert counted(with_gaps(), request).counts == run(with_gaps(), request).diagnostics.counts


def test_stacked_copies_are_counted_once():
    trials = read_frame("two_trials.csv")
    frame = pd.concat([trials.assign(COPY=copy, AGE=trials.AGE + copy * (trials.index == 0)) for copy in range(3)])
    request = request_with(imputation={"column": "COPY"})
    assert counted(frame, request).counts == run(frame, request).diagnostics.counts


@pytest.mark.parametrize("missing", ["refuse", "drop"])
def test_gaps_are_counted_before_anybody_is_refused_or_dropped(missing):
    before = counted(with_gaps(), request_with(missing={"outcome": missing, "covariates": missing}))
    assert [gaps.model_dump() for gaps in before.gaps] == [
        {"column": "CHG", "role": "outcome", "target_arm": 0, "source_arm": 5, "other_arms": 0},
        {"column": "AGE", "role": "covariate", "target_arm": 3, "source_arm": 2, "other_arms": 4},
    ]
    assert [problem.code for problem in before.problems] == (["missing_values"] if missing == "refuse" else [])


@pytest.mark.parametrize("missing", ["refuse", "drop"])
@pytest.mark.parametrize(
    ("arm", "changes"),
    [
        ("Flexible dose", {"subgroups": ["SEX"]}),
        ("Flexible dose", {"describe": ["SEX"]}),
        ("Flexible dose", {"target_outcome": "YBL + is.na(SEX)"}),
        ("High dose", {"source_outcome": "YBL + SEX"}),
    ],
)
def test_a_gap_that_no_model_needs_is_not_listed(arm, changes, missing):
    frame = read_frame("two_trials.csv")
    frame.loc[rows_of(frame, arm, 15), "SEX"] = np.nan
    models = dict.fromkeys(("target_outcome", "source_outcome", "selection"), "YBL")
    request = request_with(**models | changes, missing={"covariates": missing})
    assert counted(frame, request).gaps == []
    assert run(frame, request).diagnostics.counts.left_out == []


def test_a_gap_in_the_cluster_column_is_a_problem():
    frame = read_frame("two_trials.csv")
    frame.loc[rows_of(frame, "Low dose", 3), "COUNTRY"] = np.nan
    [problem] = counted(frame, request_with(inference={"cluster": "COUNTRY"})).problems
    assert (problem.code, problem.pointer) == ("missing_values", "/inference/cluster")


def test_a_fault_that_stops_the_counting_is_named():
    request = CASES["event_risk"]["request"]
    request = request | {"outcome": request["outcome"] | {"horizon": 1e6}}
    before = counted(read_frame(CASES["event_risk"]["data"]), request)
    assert before.counts is None
    assert {problem.pointer for problem in before.problems} == {"/outcome/horizon"}
