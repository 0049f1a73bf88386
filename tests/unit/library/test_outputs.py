"""A result's tables, plots and files."""

import copy
import json
import pickle
from xml.etree import ElementTree as ET

import numpy as np
import polars as pl
import pyarrow as pa
import pytest

import doseswitch
from doseswitch.library.tidy import analysis_tables
from doseswitch.reports.plots.renderer import Renderer
from doseswitch.reports.tables.patients import as_text
from tests.support.data import CASES, ROOT, WITH_ADDONS, data_path, request_with
from tests.support.processes import doseswitch as run_command

DATA = data_path("two_trials.csv")


def analyze_case(name):
    return doseswitch.analyze(data_path(CASES[name]["data"]), CASES[name]["request"])


@pytest.fixture(scope="module")
def result():
    return doseswitch.analyze(DATA, WITH_ADDONS, estimators=["regression", "doubly_robust"], patient_id="USUBJID")


@pytest.fixture(scope="module")
def simulated():
    return doseswitch.simulate(preset={"setting": 1, "arm_size": [100, 60]}, replicates=30, seed=1)


def test_the_table_has_each_estimate_with_the_primary_first(result):
    table = result.table()
    assert table.column_names[:6] == ["estimator", "estimate", "std_error", "lower", "upper", "p_value"]
    assert table["estimator"].to_pylist() == ["regression", "doubly_robust"]
    assert table["primary"].to_pylist() == [True, False]
    for row in table.to_pylist():
        effect = result.estimates[row["estimator"]]
        assert row["estimate"] == effect.estimate
        assert row["std_error"] == effect.std_error
        assert [row["lower"], row["upper"]] == [effect.ci.lower, effect.ci.upper]
        assert row["p_value"] == effect.p_value
        assert row["fieller_lower"] == effect.fieller.lower
        assert row["bca_upper"] == effect.bootstrap.bca.upper


@pytest.mark.parametrize(
    "case", ["core_no_switch", "event_risk", "imputed_copies", "more_missing_weight", "review_sites", "visits_gaps"]
)
def test_each_table_has_the_same_columns_in_every_result(result, case):
    other = analyze_case(case)
    for name in analysis_tables(result.request, result):
        assert other.table(name).schema == result.table(name).schema
        assert pl.DataFrame(other.table(name)).height == len(other.table(name).to_pandas())
    assert other.patients().num_rows == other.diagnostics.counts.analysed


def test_the_last_visit_is_the_estimate_and_an_early_one_has_none():
    result = analyze_case("visits_regression")
    visits = result.table("visits").to_pylist()
    assert len(visits) == len(result.request.visits.order)
    assert visits[-1]["estimate"] == result.table()["estimate"][0].as_py()
    assert visits[0]["estimate"] is None
    assert visits[0]["difference_estimate"] == result.visits[0].components.difference.estimate


def test_subgroups_and_sources_have_a_row_each():
    result = analyze_case("review_subgroups")
    levels = [(group.by, level.level, level.estimate) for group in result.subgroups for level in group.levels]
    assert [(row["by"], row["level"], row["estimate"]) for row in result.table("subgroups").to_pylist()] == levels
    result = analyze_case("sources_two")
    sources = result.table("sources").to_pydict()
    assert sources["trial"] == ["OLDER", "YOUNGER"]
    assert sources["upper"] == [trial.ci.upper for trial in result.sources.trials]
    assert sources["heterogeneity_p_value"] == [result.sources.heterogeneity.p_value] * 2


def test_coefficients_tell_the_weighted_fit_from_the_plain_one():
    result = doseswitch.analyze(DATA, request_with())
    fits = result.table("coefficients").to_pandas().query("model == 'source_outcome'").groupby("weighted").estimate
    model = result.models.source_outcome
    assert list(fits.get_group(False)) == [coefficient.estimate for coefficient in model.coefficients]
    assert list(fits.get_group(True)) == [coefficient.estimate for coefficient in model.weighted.coefficients]


def test_each_check_has_a_row(result):
    assert result.checks
    assert result.table("checks").to_pylist() == [check.model_dump() for check in result.checks]


def test_a_cell_of_the_grid_that_failed_keeps_its_row(result):
    grid = result.table("grid").to_pandas().set_index("source_outcome")
    assert np.isnan(grid.estimate["COUNTRY"])
    assert "COUNTRY" in grid.error["COUNTRY"]


def test_a_simulation_has_a_row_for_each_estimator_and_size(simulated):
    first = simulated.table().to_pylist()[0]
    figures = simulated.estimators[first["estimator"]]
    assert simulated.table().num_rows == len(simulated.estimators)
    assert first["coverage"] == figures.coverage.hc3
    assert first["mc_error_power"] == figures.monte_carlo_error.power
    power = simulated.table("power").to_pandas().query("estimator == 'doubly_robust'")
    assert list(power.arm_size_flexible) == [60, 100]
    assert list(power.power) == [point.estimators["doubly_robust"].power for point in simulated.power_curve.points]


def test_the_patients_rebuild_the_estimate(result):
    patients = result.patients().to_pandas()
    difference = (patients.averaging_share * (patients.target_prediction - patients.source_prediction)).sum()
    primary = result.estimates["regression"]
    assert difference / patients.switched.mean() == pytest.approx(primary.estimate)
    assert (patients.influence**2).sum() == pytest.approx(primary.variance)
    assert result.patients().schema.field("row").type == pa.int64()
    assert result.patients()["switched"].null_count == len(patients) - result.diagnostics.counts.target_arm


def test_the_file_of_patients_keeps_two_ids_apart():
    assert len({as_text(cell) for cell in ("=A1", "'=A1", "''=A1")}) == 3
    assert as_text("'t Hooft") == "'t Hooft"


@pytest.mark.parametrize(
    "duplicate",
    [copy.copy, copy.deepcopy, lambda made: made.model_copy(), lambda made: pickle.loads(pickle.dumps(made))],
)
def test_a_copy_can_do_all_that_its_result_can(result, simulated, duplicate):
    assert duplicate(result) == result
    assert duplicate(result).patients() == result.patients()
    assert duplicate(result).headline == result.headline
    assert duplicate(simulated).table() == simulated.table()


def test_a_pickle_from_before_a_field_was_added_opens_with_its_default(result):
    earlier = copy.deepcopy(result)
    del vars(earlier)["visits"]
    del vars(earlier.estimates["regression"])["degrees_of_freedom"]
    del earlier.__pydantic_private__["_patients"]
    opened = pickle.loads(pickle.dumps(earlier))
    assert opened == result
    assert str(opened) == str(result)
    with pytest.raises(doseswitch.RefusalError, match="Run the analysis again"):
        opened.patients()


def test_the_headline_opens_the_summary(result, simulated):
    for shown in (result, simulated):
        assert shown.headline in " ".join(str(shown).split())


def test_a_plot_shows_and_saves_itself(result, tmp_path):
    plot = result.plot("forest")
    assert ET.fromstring(plot._repr_svg_()).tag == "{http://www.w3.org/2000/svg}svg"
    assert plot.save(tmp_path / "a.SVG").read_text() == plot._repr_svg_()
    assert plot.save(str(tmp_path / "a.png")).read_bytes().startswith(b"\x89PNG")
    assert "vega-lite" in json.loads(plot.save(tmp_path / "a.vl.json").read_text())["$schema"]


@pytest.mark.parametrize("name", ["a.pdf", "a.html", "a"])
def test_a_plot_is_saved_under_no_other_formats_name(result, tmp_path, name):
    with pytest.raises(doseswitch.RefusalError, match=r"\.svg or \.png"):
        result.plot().save(tmp_path / name)
    assert list(tmp_path.iterdir()) == []


def test_an_unknown_name_lists_those_that_there_are(result, simulated):
    with pytest.raises(doseswitch.RefusalError, match=r"Did you mean 'forest'\? It has forest, .*bootstrap"):
        result.plot("forrest")
    with pytest.raises(doseswitch.RefusalError, match="It has bias, coverage, power"):
        simulated.plot("forest")
    with pytest.raises(doseswitch.RefusalError, match=r"Did you mean 'visits'\? The tables are estimates"):
        result.table("visit")
    assert [simulated.plot(name).name for name in simulated.plots] == ["bias", "coverage", "power"]


@pytest.mark.parametrize("name", ["x.pdf", "x.PDF", "x.html.pdf", ".pdf", "x.doc", "x.rtf", "x.odt", "x.xlsx", "x.png"])
def test_a_report_is_saved_under_no_other_formats_name(result, simulated, tmp_path, name):
    (tmp_path / name).write_text("earlier")
    for saved in (result, simulated):
        with pytest.raises(doseswitch.RefusalError, match=r"\.html, or in \.docx"):
            saved.save_report(tmp_path / name)
    assert (tmp_path / name).read_text() == "earlier"


@pytest.mark.parametrize("name", ["pdf", "x.htm", "x.pdf.html", "x.v2"])
def test_a_name_of_no_other_format_gets_html(simulated, tmp_path, name, monkeypatch):
    monkeypatch.setattr(Renderer, "svg", lambda *_: "<svg/>")  # Vega takes seconds to start, and other tests draw
    assert simulated.save_report(tmp_path / name).read_text().lower().startswith("<!doctype html")


@pytest.mark.parametrize("command", [["demo"], ["analyze", str(DATA), str(ROOT / "examples/analysis.json")]])
def test_the_command_refuses_a_pdf_before_any_work(command, tmp_path):
    run = run_command(*command, "--report", tmp_path / "x.pdf")
    assert run.returncode == 3
    assert run.stdout == ""
    assert "print it to PDF" in run.stderr
    assert list(tmp_path.iterdir()) == []
