"""What a report says of flexible models."""

import pytest

import doseswitch
from doseswitch.reports.plots.analysis import analysis_plots
from tests.support.data import CASES, data_path
from tests.support.reports import page_of, table_of, text_of


@pytest.fixture(scope="module")
def result():
    request = CASES["review_subgroups"]["request"]
    models = request["models"] | {"source_outcome": {"flexible": "BASE + AGE + SEX"}}
    return doseswitch.analyze(data_path("sites.csv"), request | {"models": models, "subgroups": None})


def test_only_the_penalised_fit_loses_its_p_values_and_it_says_what_it_spent(result):
    page = page_of(result)
    assert "p" in table_of(page, ".*\\(h\\): coefficients")[0]
    assert table_of(page, ".*\\(m\\): coefficients")[0] == ["Term", "Estimate", "Std. error", "Weighted fit"]
    _, *rows = table_of(page, ".*what the flexible part spent")
    assert [row[0] for row in rows] == ["Curve in BASE", "Curve in AGE", "Products of 3 pairs"]
    spent = [group.effective_df for group in result.models.source_outcome.flexible]
    assert [row[1] for row in rows] == [f"{df:.1f}" for df in spent]
    assert f"degrees of freedom were {sum(spent):.1f} in the source arm's outcome model." in text_of(page)
    assert "chosen by marginal likelihood" in text_of(page)


def test_each_curve_has_a_panel_with_its_band(result):
    plots = analysis_plots(result.request, result)
    assert [name for name in plots if name.endswith("_curves")] == ["source_outcome_curves"]
    panels = plots["source_outcome_curves"]()["concat"]
    for panel, group in zip(panels, result.models.source_outcome.flexible[:2], strict=True):
        band = panel["layer"][0]
        assert band["encoding"]["y2"] == {"field": "upper"}
        assert band["data"]["values"] == [point.model_dump() for point in group.curve]
