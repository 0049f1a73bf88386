"""What a report says of the estimators that use what was seen before the switch."""

import pytest

import doseswitch
from doseswitch.reports.plots.analysis import analysis_plots
from tests.support.data import CASES, data_path
from tests.support.reports import page_of, text_of


@pytest.fixture(scope="module")
def with_gaps():
    return doseswitch.analyze(data_path("history_gaps.csv"), CASES["history_gaps"]["request"])


def test_the_report_calls_them_an_extension_and_sets_the_papers_estimate_beside_them(with_gaps):
    text = text_of(page_of(with_gaps))
    assert "history-adjusted estimator, doseswitch's extension of the method of Van Lancker" in text
    assert "This estimator is not doubly robust." in text
    assert "only those who tolerate the drug go up" in text
    assert "Doubly robust" in text
    assert "Some diagnostics are absent" not in text


def test_a_share_below_one_is_no_reassurance(with_gaps):
    assert with_gaps.diagnostics.switching.reproduced_share < 1
    assert "Only 100% would support" in " ".join(str(with_gaps).split())


def test_the_switchers_two_courses_part_at_the_switch(with_gaps):
    points = analysis_plots(with_gaps.request, with_gaps)["switchers"]()["layer"][0]["data"]["values"]
    pairs = zip(points[::2], points[1::2], strict=True)
    same = [(actual["series"], actual["place"]) for actual, stayed in pairs if actual["mean"] == stayed["mean"]]
    assert same == [("Group 1", 0), ("Group 2", 0), ("Group 2", 1)]
